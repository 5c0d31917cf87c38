"""The distribution of m and a = q - m when the covariance is persymmetric, and is estimated as such.

In real coordinates the CUT is two columns, and S has 2K degrees of freedom. What the columns have outside the steering
vector makes a 2 x 2 matrix with eigenvalues λ1 and λ2, whose mean is a. With no target their density is proportional to

    |λ1 - λ2| ∏ λ^((N - 4) / 2) (1 + λ)^-(K + 1)

At N = 2 there is only λ1, and at N = 1 neither. Given them, with L = 2K - N + 1, P(m > x) is the mean over θ of

    (1 + 2x / (1 + λ1 cos²θ + λ2 sin²θ))^(-L / 2)

That is tabulated once for each N and K, so that a Pfa is one integral over a, as it is for the plain estimate.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.interpolate import RectBivariateSpline, make_interp_spline
from scipy.special import gammainc, gammaincinv, logsumexp, ndtri
from scipy.stats import qmc

from pipeline.detection.theory.distributions import PFA_DEPTH, Curve, bell_edges, mean_over_panels
from pipeline.model.arrays import Floats

# The integral over ln(λ1 / λ2) spans where its density is within exp(-depth) of its peak. Then come those over θ.
_RATIO_DEPTH, _RATIO_NODES, _ANGLES = 28.0, 64, 20
# The table's steps in ln t, and the least and the largest t L. Its quantity is constant below, and unneeded above.
_T_STEP, _LEAST_T, _LARGEST_T = 0.4, 1e-7, 1e18
_GAUSS = np.polynomial.legendre.leggauss(_RATIO_NODES)
_SOBOL_POWER = 14


class PersymmetricLaw:
    """For N samples and K snapshots. `edges` are evenly spaced values of ln a that span its density."""

    def __init__(self, n: int, k: int) -> None:
        self._n, self._k, self._half = n, k, (2 * k - n + 1) / 2
        self.edges = bell_edges(n - 1, self._half + 0.5, (n - 1) / 2, PFA_DEPTH) if n > 1 else np.zeros(0)
        if n == 1:
            return
        log_a = np.linspace(self.edges[0], self.edges[-1], 2 * len(self.edges) + 8)
        self._log_t = np.arange(math.log(_LEAST_T / self._half), math.log(_LARGEST_T), _T_STEP)
        log_density, exponents = zip(*map(self._given_a, np.exp(log_a)), strict=True)
        self._log_density = make_interp_spline(log_a, np.subtract(log_density, max(log_density)), k=5)
        self._exponents = RectBivariateSpline(log_a, self._log_t, exponents, kx=5, ky=5)

    def grid(self, pfa: float) -> tuple[Floats, Floats]:
        """Return values of t (2, 1) that bracket any statistic's threshold, and values of a that span its density."""
        t = math.expm1(-math.log(pfa) / self._half) / 2
        return np.array([[t / 4], [4 * t]]), np.exp(self.edges) if self._n > 1 else np.zeros(1)

    def pfa(self, boundary: Curve) -> float:
        """Return the probability that t passes its `boundary` at a, with no target."""
        if self._n == 1:
            return float(np.exp(-self._half * np.log1p(2 * boundary(np.zeros(1))[0])))

        def beyond(a: Floats) -> Floats:
            t = boundary(a)
            log_t = np.clip(np.log(np.maximum(t, 1e-300)), self._log_t[0], self._log_t[-1])
            return np.asarray(np.exp(-self._half * np.log1p(2 * t) * self._exponents.ev(np.log(a), log_t)))

        return mean_over_panels(beyond, self.edges, lambda log_a: np.exp(self._log_density(log_a)), 0.0)

    def pd(self, boundary: Curve, snr: float, cos2: float) -> float:
        """Return the same for a steady target whose signature is symmetric too, as one that is off in frequency is.

        Of the twelve variables that make m and a, the last is integrated exactly and the others over Sobol's points.
        """
        normal, chi = _points(self._n, self._k)
        length = np.hypot(normal[0] + math.sqrt(2 * snr * (1 - cos2)), chi[0])
        # B = L^-1 G: G is the triangular factor of the two columns, and L L^T is what S leaves in their plane.
        first = second = np.zeros((2, *length.shape))
        if self._n > 1:
            first = np.array([length, normal[1]]) / chi[2]
        if self._n > 2:
            second = (np.array([np.zeros_like(length), chi[1]]) - normal[2] * first) / chi[3]
        a = (first**2 + second**2).sum(axis=0) / 2
        along = normal[3:5] + first * normal[5] + second * normal[6]
        along[0] += math.sqrt(2 * snr * cos2)
        with np.errstate(divide="ignore"):
            return float(gammainc(self._half, (along**2).sum(axis=0) / (4 * boundary(a) * (1 + a))).mean())

    def _given_a(self, a: float) -> tuple[float, Floats]:
        """Return the log of the density of ln a; and at each t, ln P(t is exceeded) over what equal λ would give."""
        n, k = self._n, self._k
        if n == 2:
            log_weights, splits = np.array([math.log(a) - (k + 1) * math.log1p(2 * a)]), np.ones(1)
        else:
            log_ratios, log_weights = _nodes(lambda log_ratio: self._log_joint(a, log_ratio), max(math.log(a), 0))
            splits = np.tanh(log_ratios / 2)
        angles = np.cos(np.pi * (np.arange(_ANGLES) + 0.5) / _ANGLES)
        variances = (1 + a / (1 + a) * splits[:, None] * angles).ravel()
        total, t = float(logsumexp(log_weights)), np.exp(self._log_t)[:, None]
        # Each term is taken against the largest variance's, so that none underflows; expm1 keeps a small t's digits.
        logs = -self._half * np.log1p(2 * t / variances)
        weights, highest = np.exp(log_weights - total).repeat(_ANGLES) / _ANGLES, logs.max(axis=1)
        lack = np.expm1(logs - highest[:, None]) @ weights
        log_beyond = highest + np.log1p(np.maximum(lack, 1e-15 - 1))
        return total, log_beyond / (-self._half * np.log1p(2 * t[:, 0]))

    def _log_joint(self, a: float, log_ratio: Floats) -> Floats:
        """Return the log of the density of ln a and ln(λ1 / λ2), but for a constant."""
        root = 1 / np.cosh(log_ratio / 2)  # of λ1 λ2, over a
        own = np.log(np.tanh(log_ratio / 2)) + (self._n - 2) * np.log(root)
        return np.asarray((self._n - 1) * math.log(a) + own - (self._k + 1) * np.log1p(2 * a + (a * root) ** 2))


@lru_cache(maxsize=32)
def persymmetric_law(n: int, k: int) -> PersymmetricLaw:
    """Return it, since its table takes a moment to make."""
    return PersymmetricLaw(n, k)


def _nodes(log_density: Callable[[Floats], Floats], far: float) -> tuple[Floats, Floats]:
    """Return Gauss's nodes over the bulk of a density on the positive numbers, and the logs of their masses.

    Its peak lies no further out than about `far`.
    """
    probes = (far + 3 * _RATIO_DEPTH) * np.linspace(0, 1, 600) ** 2
    heights = log_density(probes[1:-1])
    inside = np.flatnonzero(heights > heights.max() - _RATIO_DEPTH)
    low, high = probes[inside[0]], probes[inside[-1] + 2]
    nodes = low + (high - low) * (_GAUSS[0] + 1) / 2
    return nodes, log_density(nodes) + np.log(_GAUSS[1] * (high - low) / 2)


@lru_cache(maxsize=8)
def _points(n: int, k: int) -> tuple[Floats, Floats]:
    """Return seven normal variables, and four of chi: two of the CUT's, and two of the scatter matrix's."""
    uniform = np.clip(qmc.Sobol(11, seed=0).random_base2(_SOBOL_POWER).T, 1e-12, 1 - 1e-12)
    freedom = 2 * k - n + 1 + min(n - 1, 2)
    freedoms = np.array([n - 2, n - 2, freedom, freedom - 1])[:, None]
    chi = np.sqrt(2 * gammaincinv(np.maximum(freedoms, 1) / 2, uniform[[2, 3, 1, 4]]))
    if n <= 2:
        chi[:2] = 0
    return ndtri(uniform[[7, 8, 10, 0, 9, 5, 6]]), chi
