"""Compiled Cholesky factorisation and whitening, for LANES cells side by side.

A factor is the C of S = C C^H, of even size, with its diagonal inverted. Vectors are whitened as conjugated rows: a row
conj(x) becomes conj(C^-1 x). The rows of C come from those of S in just that way.
"""

from typing import Any

import numpy as np

from pipeline.detection.kernels.compiling import inlined, plain_part
from pipeline.detection.kernels.lanes import if_above, root, spread
from pipeline.detection.kernels.tiles import (
    TALL,
    Rows,
    Triangle,
    assign,
    divided,
    entry,
    plus,
    put,
    square,
    subtract_products,
    tall,
)

SINGULAR = 1e-12
"""A pivot this small against its diagonal entry is mostly rounding error, and the matrix counts as singular."""


@inlined
def _inverse_root(pivot: Any, least: Any) -> Any:
    # The square root and the division run side by side, where 1 / root(pivot) would wait for both in turn.
    return root(pivot) * (if_above(pivot, least, spread(1.0), spread(np.nan)) / pivot)


@inlined
def _eliminate(blank: Any, factor: Triangle, rows: Any, row: int, first: int, start: int, stop: int) -> None:
    """Whiten columns `start` to `stop` of as many rows as the `blank` tile has. They are zero before column `first`."""
    for column in range(start, stop, 2):
        tile = subtract_products(plus(blank, rows, row, column), rows, row, factor, column, first, column)
        put(divided(tile, factor, column), rows, row, column)


@plain_part
def factorise(matrix: Triangle, size: int, singular: float) -> None:
    """Replace S by its factor. From a pivot on that is `singular` times its diagonal entry or less, that is NaN."""
    zero = spread(0.0)
    for row in range(0, size, 2):
        done = row - row % TALL
        if row == done and row + TALL <= size:
            _eliminate(tall(), matrix, matrix, row, 0, 0, row)
        else:
            _eliminate(square(), matrix, matrix, row, 0, done if row > done else 0, row)
        least = entry(matrix, row, row)[0] * spread(singular), entry(matrix, row + 1, row + 1)[0] * spread(singular)
        corner = subtract_products(plus(square(), matrix, row, row), matrix, row, matrix, row, 0, row)
        inverse = _inverse_root(corner[0][0][0], least[0])
        assign(matrix, row, row, inverse, zero)
        assign(matrix, row + 1, row, corner[1][0][0] * inverse, corner[1][0][1] * inverse)
        real, imag = entry(matrix, row + 1, row)
        assign(matrix, row + 1, row + 1, _inverse_root(corner[1][1][0] - real * real - imag * imag, least[1]), zero)


@plain_part
def whiten_rows(factor: Triangle, size: int, rows: Rows, start: int, stop: int, upper: bool) -> None:
    """Whiten rows `start` to `stop`, and one more if they are odd in number. If `upper`, row i begins at column i."""
    row = start
    while row < stop:
        first = row if upper else 0
        if row + TALL <= stop + 1:
            _eliminate(tall(), factor, rows, row, first, first, size)
            row += TALL
        else:
            _eliminate(square(), factor, rows, row, first, first, size)
            row += 2
