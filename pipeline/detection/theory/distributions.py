"""The laws of a = q - m and t = m / (1 + a), from which the threshold, Pfa and Pd of any (m, q) detector follow.

With L = K - N + 1, the loss factor b = 1 / (1 + a) is Beta(L + 1, N - 1) when there is no target, and independently
P(t > x) = (1 + x)^-L. A detector fires when t passes a boundary tau(a), so each probability is one integral. It is
taken over log a, where the density is a smooth bell at every N and K.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from numpy.polynomial import chebyshev
from scipy.optimize import brentq
from scipy.special import betaln, gammaln, logsumexp, xlogy

from pipeline.errors import InputError
from pipeline.model.arrays import Floats

Curve = Callable[[Floats], Floats]
Statistic = Callable[[Floats, Floats], Floats]
"""A function of m and q."""

# Integrals stop where the density has fallen by e to these powers: far below any Pfa, and any error of note in Pd.
PFA_DEPTH = 100.0
_PD_DEPTH = 30.0
_TOLERANCE = 1e-11
_PIECES = 8
_MOST_ROUNDS = 12
# Only a statistic that has drowned in rounding error is rough in so many panels, and splitting cannot help it.
_MOST_ROUGH_PANELS = 200
# Beyond this t, q = m + a no longer holds a.
_LARGEST_T = 1e16


def _clenshaw_curtis(nodes: Floats) -> Floats:
    moments = [2 / (1 - degree**2) if degree % 2 == 0 else 0 for degree in range(len(nodes))]
    return np.linalg.solve(chebyshev.chebvander(nodes, len(nodes) - 1).T, moments).astype(np.float64)


_NODES = chebyshev.chebpts2(17)
_FINE, _COARSE = _clenshaw_curtis(_NODES), _clenshaw_curtis(_NODES[::2])


def _panel_edges(n: int, k: int, leakage: float, depth: float) -> Floats:
    """Return evenly spaced values of log a that span its density.

    `leakage` is SNR sin^2(theta), the target's power outside the steering vector.
    """
    # a is a ratio of two gamma variables; one with the numerator's mean and variance locates the bell.
    mean = n - 1 + leakage
    return bell_edges(mean * (mean / (mean + leakage)), k - n + 2, mean, depth)


def bell_edges(shape: float, dof: float, mean: float, depth: float) -> Floats:
    """Return the same for a gamma variable of this `shape` and `mean`, over one of shape and mean `dof`."""
    offsets = min(1.5 * math.sqrt(1 / shape + 1 / dof), 1.0) * np.arange(-2 * depth, 2 * depth + 1)
    height = shape * offsets - (shape + dof) * np.log1p(shape / (shape + dof) * np.expm1(offsets))
    inside = np.flatnonzero(height > -depth)
    return math.log(mean / dof) + offsets[max(inside[0] - 1, 0) : inside[-1] + 2]


def _density(log_a: Floats, n: int, k: int, leakage: float) -> Floats:
    dof, a = k - n + 2, np.exp(log_a)
    log_density = (n - 1) * log_a - (k + 1) * np.log1p(a) - betaln(n - 1, dof)
    if leakage > 0:
        # Kummer's transformation turns the Poisson mixture of beta densities into L + 2 positive terms.
        j = np.arange(dof + 1)[:, None]
        log_factor = gammaln(dof + 1) - gammaln(dof + 1 - j) - gammaln(j + 1) + gammaln(n - 1) - gammaln(n - 1 + j)
        log_terms = log_factor + j * (math.log(leakage) + log_a - np.log1p(a))
        log_density += logsumexp(log_terms, axis=0) - leakage / (1 + a)
    return np.asarray(np.exp(log_density))


def _expectation(function: Curve, n: int, k: int, leakage: float, depth: float, floor: float) -> float:
    """Return the mean of `function` over a."""
    if n == 1:
        return float(function(np.zeros(1))[0])
    density = partial(_density, n=n, k=k, leakage=leakage)
    return mean_over_panels(function, _panel_edges(n, k, leakage, depth), density, floor)


def mean_over_panels(function: Curve, edges: Floats, density: Curve, floor: float) -> float:
    """Return the mean of a `function` of a, to _TOLERANCE of that mean plus `floor`. The others are of log a.

    Panels are split wherever two nested rules disagree. The rules sample a panel's ends, so no kink or cliff of a
    boundary can hide, and all panels are evaluated at once, which scipy.integrate.quad cannot do.
    """
    starts, width = edges[:-1], (edges[-1] - edges[0]) / (len(edges) - 1)
    settled = np.zeros(2)
    for _ in range(_MOST_ROUNDS):
        log_a = (starts[:, None] + width / 2 * (1 + _NODES)).ravel()
        mass = width / 2 * density(log_a)
        values = np.stack([mass * function(np.exp(log_a)), mass]).reshape(2, len(starts), -1)
        fine = values @ _FINE
        total, total_mass = settled + fine.sum(axis=1)
        rough = np.abs(fine[0] - values[0, :, ::2] @ _COARSE) > _TOLERANCE * (total + floor)
        if not 0 < rough.sum() <= _MOST_ROUGH_PANELS:
            break
        settled += fine[:, ~rough].sum(axis=1)
        width /= _PIECES
        starts = (starts[rough, None] + width * np.arange(_PIECES)).ravel()
    return min(float(total / total_mass), 1.0)


def probes_of_a(n: int, k: int, depth: float) -> Floats:
    """Return values of a that span its no-target law, down to exp(-depth) of the peak density."""
    return np.exp(_panel_edges(n, k, 0.0, depth)) if n > 1 else np.zeros(1)


def at_t(statistic: Statistic, t: Floats | float, a: Floats) -> Floats:
    """Return the statistic as a function of t and a."""
    m = t * (1 + a)
    return statistic(m, m + a)


def search_boundary(statistic: Statistic, threshold: float, a: Floats) -> Floats:
    """Return, for each a, the t above which a statistic that grows with t exceeds `threshold`, by bisection."""
    top = math.log1p(_LARGEST_T)
    low, step = np.zeros_like(a), top
    for _ in range(58):
        step /= 2
        low = np.where(at_t(statistic, np.expm1(low + step), a) > threshold, low, low + step)
    return np.where(low < top - 1e-9, np.expm1(low), np.inf)


def false_alarm_probability(boundary: Curve, n: int, k: int) -> float:
    """Return E[(1 + tau(a))^-L] with no target."""
    return _expectation(lambda a: np.exp((n - k - 1) * np.log1p(boundary(a))), n, k, 0.0, PFA_DEPTH, 0.0)


def solve_threshold(
    statistic: Statistic,
    pfa_at: Callable[[float], float],
    pfa: float,
    n: int,
    k: int,
    grid: tuple[Floats, Floats] | None = None,
) -> float:
    """Return the threshold at which `pfa_at` gives `pfa`.

    One t is exceeded with probability `pfa` whatever a is, so the statistic's values near that t bracket the threshold.
    Another distribution gives its own `grid` of t and a.
    """

    @cache
    def shortfall(threshold: float) -> float:
        gap = math.log(pfa) - math.log(max(pfa_at(threshold), 1e-300))
        return gap if abs(gap) > _TOLERANCE else 0.0

    if grid is None:
        t = math.expm1(-math.log(pfa) / (k - n + 1))
        grid = np.array([[t / 2], [2 * t]]), probes_of_a(n, k, PFA_DEPTH)
    values = at_t(statistic, *grid)
    candidates = np.unique(values[np.isfinite(values)]).tolist()
    above = bisect_left(candidates, 0.0, key=shortfall)
    if 0 < above < len(candidates):
        threshold = brentq(shortfall, *candidates[above - 1 : above + 1], xtol=1e-300, maxiter=300)
        if abs(shortfall(threshold)) < 0.01:
            return float(threshold)
    raise InputError(
        f"no threshold gives pfa {pfa!r} at n = {n}, k = {k}: the statistic is flat or lost in rounding there; "
        "give a pfa from 1e-12 to 0.1, or a larger k"
    )


def miss_probability(tau: Floats, signal: Floats, dof: int, rank: int = 1) -> Floats:
    """Return P(t <= tau), where t is |`rank` noise samples + a `signal` of this power|^2 over |`dof` others|^2.

    That is as often as a Poisson(signal / (1 + tau)) count, plus `rank`, is at most an independent
    Binomial(dof + rank - 1, tau / (1 + tau)) count, which is a finite sum.
    """
    trials, never = dof + rank - 1, np.isinf(tau)
    tau = np.where(never, 0.0, tau)
    largest_mean = trials * float(np.max(tau / (1 + tau)))
    j = np.arange(rank, min(trials, int(largest_mean + 10 * math.sqrt(largest_mean)) + 29 + rank) + 1)[:, None]
    log_choices = gammaln(trials + 1) - gammaln(trials + 1 - j) - gammaln(j + 1)
    binomial = np.exp(log_choices + xlogy(j, tau) - trials * np.log1p(tau))
    rate = signal / (1 + tau)
    poisson_below = np.cumsum(np.exp(xlogy(j - rank, rate) - rate - gammaln(j - rank + 1)), axis=0)
    return np.asarray((binomial * poisson_below).sum(axis=0) + never)


def detection_probability(boundary: Curve, n: int, k: int, snr: float, cos2: float, rank: int = 1) -> float:
    """Return P(t > tau(a)) for a steady target of linear `snr`. Given a, t is noncentral F, with SNR b cos^2(theta).

    For a subspace of a higher `rank`, a has the law that it has for one vector in N - rank + 1 dimensions.
    """

    def miss(a: Floats) -> Floats:
        return miss_probability(boundary(a), snr * cos2 / (1 + a), k - n + 1, rank)

    return 1 - _expectation(miss, n - rank + 1, k, snr * (1 - cos2), _PD_DEPTH, 100.0)
