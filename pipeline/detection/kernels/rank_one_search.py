"""The compiled search of the rank-one GLRT (Coluccia, Ricci and Besson, 2019, Propositions 1 and 2).

The statistic is 1 + q times the largest s^(-1/(K+1)) (s + y2) / ((s + y1)(1 + y2)), over s = 1 + b and over a
segment of amplitudes. In whitened space, let c^2 be the squared cosine between u and v. Split the CUT's power outside
v into g, in their plane, and r, outside it. At a fraction x of the segment,

    y1 = r + g + x^2 g c^2 / (1 - c^2)        y2 = r + (1 - x)^2 g c^2

The best s is 1, or a root of a quadratic. Write w = x / (1 - x). The likelihood rises with w wherever w is less than

    T(w) = (1 - c^2)(s - 1)(s + y1) / ((1 + y2)(s + y2))

T grows with w, so no maximum lies between w and T(w), and a scan may leap from one to the other.
"""

import numpy as np

from pipeline.detection.kernels.compiling import compiled
from pipeline.detection.kernels.whitening import inner, normalise, reject, whiten
from pipeline.model.arrays import Complexes, Floats

Plane = tuple[float, float, float, float]
"""r, g, c^2 and 1 - c^2, the last of which is too small to be found by subtraction."""

_STEP = 1.3
_BISECTIONS = 18
_SMALLEST_ODDS = 1e-14
_PARALLEL = 1e-24


@compiled()
def _point(odds: float, plane: Plane, k: int, s_max: float) -> tuple[float, float, float, float]:
    """Return T, s, y1 and y2 at w = `odds`."""
    r, g, cos2, sin2 = plane
    rest = 1 / (1 + odds)
    y1, y2 = r + g + (odds * rest) ** 2 * g * cos2 / sin2, r + rest**2 * g * cos2
    half = 0.5 * (k * y1 - (k + 2) * y2)
    discriminant = half * half - y1 * y2
    s = min(max(half + np.sqrt(discriminant), 1.0), s_max) if half > 0 and discriminant >= 0 else 1.0
    return sin2 * (s - 1) * (s + y1) / ((1 + y2) * (s + y2)), s, y1, y2


@compiled()
def _likelihood(odds: float, plane: Plane, k: int, s_max: float) -> float:
    _, s, y1, y2 = _point(odds, plane, k, s_max)
    return s ** (-1 / (k + 1)) * (s + y2) / ((s + y1) * (1 + y2))


@compiled()
def _largest(plane: Plane, k: int, s_max: float) -> float:
    """Scan w downwards from the far end of the segment, and refine every maximum on the way."""
    best = max(1 / (1 + plane[0] + plane[1]), _likelihood(0.0, plane, k, s_max))
    floor = max(_point(0.0, plane, k, s_max)[0], _SMALLEST_ODDS)
    odds = min(_STEP * _point(1e100, plane, k, s_max)[0], 1e100)
    target = _point(odds, plane, k, s_max)[0]
    while odds >= floor and target > 0:
        above, falling = odds, target <= odds
        odds = min(target, odds / _STEP)
        target = _point(odds, plane, k, s_max)[0]
        if falling and target > odds:
            below = odds
            for _ in range(_BISECTIONS):
                middle = np.sqrt(below * above)
                if _point(middle, plane, k, s_max)[0] > middle:
                    below = middle
                else:
                    above = middle
            best = max(best, _likelihood(below, plane, k, s_max))
    return best


@compiled()
def rank_one(factors: Complexes, q: Floats, bank: Complexes, partners: Complexes, k: int, b_max: float) -> Floats:
    """Return the statistic (B, M) for each steering vector of `bank` (M, N) with its u in `partners` (M, N)."""
    n = bank.shape[1]
    statistic = np.full((len(q), len(bank)), np.nan)
    v, u, z = np.empty(n, np.complex128), np.empty(n, np.complex128), np.empty(n, np.complex128)
    for cell in range(len(q)):
        if np.isnan(q[cell]):
            continue
        factor = factors[cell]
        for vector in range(len(bank)):
            whiten(factor, bank[vector], v)
            whiten(factor, partners[vector], u)
            normalise(v)
            normalise(u)
            reject(factor[n], v, z)
            cos2 = abs(reject(u, v, u)) ** 2
            sin2 = normalise(u)
            if sin2 > _PARALLEL:
                g = abs(reject(z, u, z)) ** 2
                largest = _largest((inner(z, z).real, g, cos2, sin2), k, 1 + b_max)
            else:
                largest = 1 / (1 + inner(z, z).real)
            statistic[cell, vector] = (1 + q[cell]) * largest
    return statistic
