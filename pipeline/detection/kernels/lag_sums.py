"""The compiled route for large banks: v^H S^-1 v from the sums of S^-1 over each lag.

Pairs of elements have the same lag if conj(v_i) v_j is the same for them in every steering vector. An even array has N
lags, so once S^-1 is known a vector costs O(N), where whitening it costs O(N²). The sum cancels where the vector lies
in a deep null, and the caller whitens such vectors after all.
"""

from typing import Any, NamedTuple

from pipeline.detection.kernels.cholesky import whiten_rows
from pipeline.detection.kernels.compiling import plain_part
from pipeline.detection.kernels.lanes import spread
from pipeline.detection.kernels.tiles import Rows, Shared, Triangle, add_products, assign, entry, even, put, square
from pipeline.model.arrays import Indices

# Times N and the trace of S^-1. Above this the sum keeps about nine digits.
_LEAST_GAIN = 1e-6


class Lags(NamedTuple):
    """The lag `numbers` (N, N) of the lower triangle, and each vector's `weights` for the sums; and room to work in.

    `inverse` has the conjugated columns of C^-1, `sums` one row, and `solved` a row conj(S^-1 z) for each CUT.
    """

    numbers: Indices
    weights: Shared
    inverse: Rows
    sums: Rows
    solved: Rows


@plain_part
def sum_lags(lags: Lags, factor: Triangle, n: int, cuts: Rows, count: int) -> Any:
    """Fill `lags` for so many whitened `cuts`, and return the least v^H S^-1 v that the sums can be trusted with."""
    size, zero, inverse = even(n), spread(0.0), lags.inverse
    for row in range(size):
        for column in range(row - row % 4, size):
            assign(inverse, row, column, spread(1.0 if row == column else 0.0), zero)
    whiten_rows(factor, size, inverse, 0, size, True)
    for lag in range(lags.weights.pitch + 1):
        assign(lags.sums, 0, lag, zero, zero)
    trace = zero
    for row in range(0, size, 2):
        for column in range(0, row + 2, 2):
            tile = add_products(square(), inverse, row, inverse, column, row, n)
            for i in range(2):
                for j in range(2):
                    lag = lags.numbers[row + i, column + j]
                    real, imag = entry(lags.sums, 0, lag)
                    assign(lags.sums, 0, lag, real + tile[i][j][0], imag + tile[i][j][1])
            if column == row:
                trace = trace + tile[0][0][0] + tile[1][1][0]
        for cut in range(0, count, 2):
            put(add_products(square(), cuts, cut, inverse, row, row, n), lags.solved, cut, row)
    return trace * spread(_LEAST_GAIN * n)
