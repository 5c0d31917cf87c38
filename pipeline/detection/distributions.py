"""The laws of a = q - m and t = m / (1 + a), from which the Pfa and Pd of any (m, q) detector follow.

With L = K - N + 1, the loss factor b = 1 / (1 + a) is Beta(L + 1, N - 1) when there is no target, and independently
P(t > x) = (1 + x)^-L. A detector fires when t passes a boundary tau(a), so each probability is one integral. It is
taken over log a, where the density is a smooth bell at every N and K, and in logarithms, so that nothing overflows.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.typing import NDArray
from scipy.special import betaln, gammaln, logsumexp, xlogy

Floats = NDArray[np.float64]
Boundary = Callable[[Floats], Floats]

_NODES, _WEIGHTS = leggauss(12)
# Integrals stop where the density has fallen by e to these powers: far below any Pfa, and any error of note in Pd.
_PFA_DEPTH = 100.0
_PD_DEPTH = 30.0


def _quadrature(n: int, k: int, leakage: float, kinks: Sequence[float], depth: float) -> tuple[Floats, Floats]:
    """Return nodes a and the logarithms of their probabilities.

    `leakage` is SNR sin^2(theta), the target's power outside the steering vector. Panels end at each kink of the
    boundary, and shrink towards it, because the integrand can fall steeply on one side.
    """
    if n == 1:
        return np.zeros(1), np.zeros(1)
    dof = k - n + 2
    # a is a ratio of two gamma variables; a gamma law with the numerator's mean and variance locates the bell.
    mean = n - 1 + leakage
    shape = mean * (mean / (mean + leakage))
    spread = math.sqrt(1 / shape + 1 / dof)
    width = min(1.5 * spread, 1.0)
    offsets = width * np.arange(-2 * depth, 2 * depth + 1)
    height = shape * offsets - (shape + dof) * np.log1p(shape / (shape + dof) * np.expm1(offsets))
    inside = np.flatnonzero(height > -depth)
    edges = math.log(mean / dof) + offsets[max(inside[0] - 1, 0) : inside[-1] + 2]
    steps = width * 0.5 ** np.arange(10)
    graded = [math.log(kink) + np.concatenate([-steps, [0.0], steps]) for kink in kinks]
    edges = np.unique(np.clip(np.concatenate([edges, *graded]), edges[0], edges[-1]))

    half = np.diff(edges)[:, None] / 2
    log_a = (edges[:-1, None] + half * (1 + _NODES)).ravel()
    a = np.exp(log_a)
    log_mass = np.log(half * _WEIGHTS).ravel() + (n - 1) * log_a - (k + 1) * np.log1p(a) - betaln(n - 1, dof)
    if leakage > 0:
        # Kummer's transformation turns the Poisson mixture of beta densities into L + 2 positive terms.
        j = np.arange(dof + 1)[:, None]
        log_factor = gammaln(dof + 1) - gammaln(dof + 1 - j) - gammaln(j + 1) + gammaln(n - 1) - gammaln(n - 1 + j)
        log_terms = log_factor + j * (math.log(leakage) + log_a - np.log1p(a))
        log_mass += logsumexp(log_terms, axis=0) - leakage / (1 + a)
    return a, log_mass


def log_pfa(boundary: Boundary, kinks: Sequence[float], n: int, k: int) -> float:
    """Return log E[(1 + tau(a))^-L] with no target."""
    a, log_mass = _quadrature(n, k, 0.0, kinks, _PFA_DEPTH)
    return float(logsumexp(log_mass - (k - n + 1) * np.log1p(boundary(a))) - logsumexp(log_mass))


def detection_probability(boundary: Boundary, kinks: Sequence[float], n: int, k: int, snr: float, cos2: float) -> float:
    """Return P(t > tau(a)) for a steady target of linear `snr`.

    Given a, t is noncentral F. It stays below tau as often as a Poisson(SNR b cos^2(theta) / (1 + tau)) count is less
    than an independent Binomial(L, tau / (1 + tau)) count, which is a finite sum.
    """
    a, log_mass = _quadrature(n, k, snr * (1 - cos2), kinks, _PD_DEPTH)
    tau = boundary(a)
    trials = k - n + 1
    largest_mean = trials * float(np.max(tau / (1 + tau)))
    j = np.arange(1, min(trials, int(largest_mean + 10 * math.sqrt(largest_mean)) + 30) + 1)[:, None]
    log_choices = gammaln(trials + 1) - gammaln(trials + 1 - j) - gammaln(j + 1)
    binomial = np.exp(log_choices + xlogy(j, tau) - trials * np.log1p(tau))
    rate = snr * cos2 / (1 + a) / (1 + tau)
    poisson_below = np.cumsum(np.exp(xlogy(j - 1, rate) - rate - gammaln(j)), axis=0)
    miss = np.average((binomial * poisson_below).sum(axis=0), weights=np.exp(log_mass))
    return float(np.clip(1 - miss, 0, 1))
