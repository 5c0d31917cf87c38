"""The kernel's three routes to m and q, and the choice among them.

- **Whitening** factors every window's S, and whitens each steering vector.
- **Lags** does the same, but takes a large bank from the sums of S^-1 over each lag: see kernels/lag_sums.py.
- **Low rank** factors once for a group of windows, which pays at large N: see kernels/low_rank.py.

The choice follows from the sizes alone, by counts of complex multiplications, so every worker makes the same one.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pipeline.detection.training.windows import Batch
from pipeline.model.arrays import Complexes, Floats, Indices

# Two products of a bank's elements are the same lag if they differ by no more than N times this in any vector.
_SAME_LAG = 2e-15
_MOST_LAG_VALUES, _MOST_LOW_RANK_VECTORS = 1 << 22, 256
_NO_LAGS = np.empty((0, 0), np.int64), np.empty((0, 0), np.complex128)


class Sliding(NamedTuple):
    """Windows of `k` snapshots, each for `hop` cells. So many, the `turnover`, change from one window to the next."""

    k: int
    turnover: int
    hop: int = 1


class Route(NamedTuple):
    """How to test against a bank, and the `cost` of a cell in complex multiplications.

    `conjugates` are the bank's, with the last repeated to fill a batch. The lags are empty, and the `group` is 1,
    unless their routes are taken.
    """

    conjugates: Complexes
    lag_numbers: Indices
    lag_weights: Complexes
    group: int
    turnover: int
    loading: float
    cost: float

    def run(self, batch: Batch, m: Floats, q: Floats, factors: Complexes) -> None:
        """Fill `m` (B, M), `q` (B,), and `factors` unless that is empty."""
        from pipeline.detection.kernels.forms import quadratic_forms

        cut, rows, windows = batch
        if self.group > 1:
            from pipeline.detection.kernels.low_rank import corrected_forms

            corrected_forms(cut, rows, windows, self.conjugates, self.group, self.turnover, m, q)
            windows = windows[np.isnan(q[windows[:, 4]])]
        if len(windows):
            quadratic_forms(
                cut, rows, windows, self.conjugates, self.lag_numbers, self.lag_weights, self.loading, m, q, factors
            )


def choose_route(bank: Complexes, sliding: Sliding, loading: float = 0.0, needs_factors: bool = False) -> Route:
    """Return the cheapest route for `bank` (M, N). Loading and factors each need every window's own S."""
    return _choose(bank.tobytes(), bank.shape[1], sliding, loading, needs_factors)


@lru_cache(maxsize=16)
def _choose(data: bytes, n: int, sliding: Sliding, loading: float, needs_factors: bool) -> Route:
    bank = np.frombuffer(data, np.complex128).reshape(-1, n)
    vectors, (k, turnover, hop) = len(bank), sliding
    padded = bank[np.minimum(np.arange(-(-vectors // 8) * 8), vectors - 1)]
    # The sums count double, since they wait on memory.
    shared = (n**3 / 6 + min(2 * turnover, k) * n**2) / hop + n**2 / 2 + vectors * n
    whitening = shared + vectors * (n**2 / 2 + 2 * n) / hop
    routes = [Route(padded.conj(), *_NO_LAGS, 1, turnover, loading, whitening)]
    inverting = shared + (n**3 / 3 + 4 * n**2) / hop + n**2 / 2
    if inverting + vectors * n / hop < whitening and (lags := _lags(padded)):
        cost = inverting + vectors * lags[1].shape[1] / 2 / hop
        routes.append(routes[0]._replace(lag_numbers=lags[0], lag_weights=lags[1], cost=cost))
    if hop == 1 and not (loading or needs_factors) and vectors <= _MOST_LOW_RANK_VECTORS:
        # The core keeps half of the snapshots that the window has to spare, so that it is well conditioned.
        for group in range(2, min((k - n) // 2, n) // turnover + 2):
            if (rank := (group - 1) * turnover) % 2 == 0:
                rows = 2 * rank + group + vectors
                core = n**3 / 6 + rows * n**2 / 2 + (1.5 * rank**2 + (group + vectors) * (2 * rank + group)) * n
                cost = core / group + 1.5 * turnover * n**2 + rank**3 / 6 + (vectors + 6) * (rank + 4) ** 2 / 2 + 500
                routes.append(routes[0]._replace(group=group, cost=cost))
    return min(routes, key=lambda route: route.cost)


def _lags(bank: Complexes) -> tuple[Indices, Complexes] | None:
    """Return the lag of each entry of S^-1, made even in size, and each vector's weights for their sums (M, lags).

    Entries above the diagonal go to a spare lag. Return None if few pairs of elements have a lag in common.
    """
    vectors, n = bank.shape
    # A mix of each pair's products over the bank sorts the pairs. Then each is checked against the first of its lag.
    mix = np.random.default_rng(0).standard_normal(vectors) / np.sqrt(vectors)
    rows, columns = np.tril_indices(n)
    sums = ((bank.T * mix) @ bank.conj())[rows, columns]
    keys = sums.real + np.e * sums.imag + 100 * (rows == columns)
    order = np.argsort(keys, kind="stable")
    starts = np.diff(keys[order], prepend=-np.inf) > 1e-10
    count, firsts = int(starts.sum()), order[starts]
    if count > n * n / 4 or count * vectors > _MOST_LAG_VALUES:
        return None
    numbers = np.full((n + n % 2, n + n % 2), count)
    numbers[rows[order], columns[order]] = np.cumsum(starts) - 1
    products = bank[:, rows[firsts]] * bank[:, columns[firsts]].conj()
    for row in range(n):
        own = bank[:, row, None] * bank[:, : row + 1].conj()
        if np.abs(own - products[:, numbers[row, : row + 1]]).max() > _SAME_LAG * n:
            return None
    return numbers, np.ascontiguousarray(products * np.where(rows[firsts] == columns[firsts], 1, 2))
