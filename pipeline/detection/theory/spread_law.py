"""The law of the range-spread statistic, which is the same in any covariance.

The statistic is (1 + t) times a gain that depends on the eigenvalues lambda alone. With no target, and whatever those
are, 1 / (1 + t) is Beta(L, P). So only the eigenvalues are simulated, in seeded white noise, and each draw adds its
exact chance of a false alarm. Most draws use a smaller K, which makes large eigenvalues common, and weigh less.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, betaln, logsumexp, polygamma

from pipeline.detection.theory.distributions import miss_probability
from pipeline.model.arrays import Complexes, Floats

_LAWS, _MOST_DRAWS, _FEWEST_DRAWS, _PD_DRAWS = 10, 8192, 1024, 4096
# Draws whose chances differ by less than this, in their logarithm, are pooled.
_POOLED = 0.05


class SpreadLaw(NamedTuple):
    """For P `cells`, N, K, and the statistic's exponent `c`."""

    cells: int
    n: int
    k: int
    c: float

    @property
    def draws(self) -> int:
        """How many draws a Pfa rests on."""
        return _LAWS * min(max(_MOST_DRAWS * 16 // self.cells**2, _FEWEST_DRAWS), _MOST_DRAWS)

    def pfa(self, threshold: float) -> tuple[float, float]:
        """Return the Pfa and its standard error."""
        if threshold <= 1:
            return 1.0, 0.0
        log_gains, weights, squares = _pools(self)
        chances = betainc(self.k - self.n + 1, self.cells, np.exp(np.minimum(log_gains - math.log(threshold), 0)))
        pfa = float(weights @ chances)
        return pfa, math.sqrt(max(float(squares @ chances**2) - pfa**2 / self.draws, 0))

    def pd(self, threshold: float, snr: float, cos2: float) -> float:
        """Return Pd for a steady target whose `snr` is the sum over its cells. How they share it does not matter."""
        log_gains, loss = _with_target(self, snr * (1 - cos2))
        tau = np.expm1(np.maximum(math.log(threshold) - log_gains, 0))
        return 1 - float(miss_probability(tau, snr * cos2 * loss, self.k - self.n + 1, self.cells).mean())

    def log_gains(self, eigenvalues: Floats) -> Floats:
        """Return ln(the statistic over 1 + t) for each row of `eigenvalues`."""
        x = np.ones((len(eigenvalues), 1))
        for _ in range(200):
            parts = eigenvalues / (eigenvalues + x)
            total, fall = parts.sum(axis=1), (parts / (eigenvalues + x)).sum(axis=1)
            step = np.maximum(total / self.c - 1, 0) * total / np.maximum(fall, 1e-300)
            x += step[:, None]
            if (step < 1e-4 * x[:, 0]).all():
                break
        return np.asarray((np.log1p(eigenvalues) - np.log1p(eigenvalues / x)).sum(axis=1) - self.c * np.log(x[:, 0]))


def _roots(law: SpreadLaw, spare: float, count: int, leakage: float, seed: int) -> Complexes:
    """Return Y (count, r, P), for which Y^H Y is the matrix whose eigenvalues are lambda. `spare` is K - N + 2.

    Both the CUTs and the scatter matrix are drawn as triangles (Bartlett). `leakage` is a target's power outside the
    steering vector, in the first cell.
    """
    random, rank = np.random.default_rng([seed, law.cells]), min(law.cells, law.n - 1)
    index = np.arange(rank)

    def noise(*shape: int) -> Complexes:
        return random.standard_normal((count, *shape, 2)).view(np.complex128)[..., 0] / math.sqrt(2)

    cuts, factor = np.triu(noise(rank, law.cells)), np.tril(noise(rank, rank))
    first = np.abs(cuts[:, index, index] + math.sqrt(leakage) * (index == 0)) ** 2
    cuts[:, index, index] = np.sqrt(first + random.gamma(law.n - 2 - index, size=(count, rank)))
    factor[:, index, index] = np.sqrt(random.gamma(spare + rank - 1 - index, size=(count, rank)))
    for row in index:
        cuts[:, row] -= np.einsum("cj,cjp->cp", factor[:, row, :row], cuts[:, :row])
        cuts[:, row] /= factor[:, row, row, None]
    return cuts


@lru_cache(maxsize=32)
def _pools(law: SpreadLaw) -> tuple[Floats, Floats, Floats]:
    """Return each pool's ln(gain), and the sums of its weights and of their squares."""
    index, larger = np.arange(min(law.cells, law.n - 1)), max(law.cells, law.n - 1)
    spares = [law.k - law.n + 2.0]
    while len(spares) < _LAWS:  # each law lies a little over one standard deviation of ln det from the last
        variance = float(np.sum(polygamma(1, spares[-1] + index) - polygamma(1, spares[-1] + index + larger)))
        spares.append(max(spares[-1] - 1.2 / math.sqrt(variance + 1e-12), 0.7 * spares[-1], 0.5))
    roots = np.concatenate([_roots(law, spare, law.draws // _LAWS, 0.0, seed) for seed, spare in enumerate(spares)])
    eigenvalues = np.linalg.svd(roots, compute_uv=False) ** 2
    log_det = np.log1p(eigenvalues).sum(axis=1)
    densities = np.array([-spare * log_det - betaln(spare + index, larger).sum() for spare in spares])
    weights, gains = np.exp(densities[0] - logsumexp(densities, axis=0)), law.log_gains(eigenvalues)
    weights = np.maximum(weights / weights.sum(), 1e-300)
    pools = np.unique(np.floor(gains * (law.k - law.n + 1) / _POOLED), return_inverse=True)[1]
    total, weighted, squares = (
        np.bincount(pools, weights * factor).astype(np.float64) for factor in (1, gains, weights)
    )
    return weighted / total, total, squares


@lru_cache(maxsize=8)
def _with_target(law: SpreadLaw, leakage: float) -> tuple[Floats, Floats]:
    """Return each draw's ln(gain), and the fraction of the target's power that reaches t."""
    _, values, right = np.linalg.svd(_roots(law, law.k - law.n + 2, _PD_DRAWS, leakage, _LAWS))
    eigenvalues = np.pad(values**2, ((0, 0), (0, law.cells - values.shape[1])))
    return law.log_gains(eigenvalues), (np.abs(right[..., 0]) ** 2 / (1 + eigenvalues)).sum(axis=1)
