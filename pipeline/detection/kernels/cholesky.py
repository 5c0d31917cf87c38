"""Compiled Cholesky factorisation and whitening, for LANES cells side by side.

The rows of `work` are `pitch` doubles apart, with complex numbers laid out as lanes.py describes. Its first N rows,
for an even N, hold a lower triangle: S, and then the C of S = C C^H with its diagonal inverted. Each further row holds
a conjugated vector, which the same elimination whitens. Two rows and two columns are done at a time, which keeps eight
sums in registers.
"""

from typing import Any

import numpy as np

from pipeline.detection.kernels.compiling import inlined
from pipeline.detection.kernels.lanes import LANES, WIDTH, if_above, load, root, spread, store
from pipeline.model.arrays import Floats

# A pivot this small against its diagonal entry is mostly rounding error, and the matrix counts as singular.
_SINGULAR = 1e-12


@inlined
def _inverse_root(pivot: Any, diagonal: Any) -> Any:
    # The square root and the division run side by side, where 1 / root(pivot) would wait for both in turn.
    return root(pivot) * (if_above(pivot, spread(_SINGULAR) * diagonal, spread(1.0), spread(np.nan)) / pivot)


@inlined
def _factor_corner(work: Floats, pitch: int, column: int) -> None:
    """Finish the two by two block on the diagonal at `column`. A singular matrix gets NaN there."""
    upper, lower, at = column * pitch, (column + 1) * pitch, column * WIDTH
    first, second = load(work, upper + at), load(work, lower + at + WIDTH)
    real, imag = load(work, lower + at), load(work, lower + at + LANES)
    aa = bb = cc = dd = db = cb = spread(0.0)
    for k in range(0, at, WIDTH):
        a, b = load(work, upper + k), load(work, upper + k + LANES)
        c, d = load(work, lower + k), load(work, lower + k + LANES)
        aa, bb, cc, dd = aa + a * a, bb + b * b, cc + c * c, dd + d * d
        real, db, imag, cb = real - c * a, db + d * b, imag - d * a, cb + c * b
    inverse = _inverse_root(first - (aa + bb), first)
    real, imag = (real - db) * inverse, (imag + cb) * inverse
    store(work, upper + at, inverse)
    store(work, lower + at, real)
    store(work, lower + at + LANES, imag)
    store(work, lower + at + WIDTH, _inverse_root(second - (cc + dd) - real * real - imag * imag, second))


@inlined
def eliminate(work: Floats, pitch: int, n: int, first: int, stop: int, factor: bool) -> None:
    """Whiten rows `first` to `stop`, both even. If `factor`, rows 0 to `n` still hold S, and `first` is `n`."""
    for column in range(0, n, 2):
        if factor:
            _factor_corner(work, pitch, column)
        left, right, at = column * pitch, (column + 1) * pitch, column * WIDTH
        for row in range(column + 2 if factor else first, stop, 2):
            top, bottom = row * pitch, (row + 1) * pitch
            r00, i00 = load(work, top + at), load(work, top + at + LANES)
            r01, i01 = load(work, top + at + WIDTH), load(work, top + at + WIDTH + LANES)
            r10, i10 = load(work, bottom + at), load(work, bottom + at + LANES)
            r11, i11 = load(work, bottom + at + WIDTH), load(work, bottom + at + WIDTH + LANES)
            for k in range(0, at, WIDTH):
                a, b = load(work, top + k), load(work, top + k + LANES)
                c, d = load(work, bottom + k), load(work, bottom + k + LANES)
                e, g = load(work, left + k), load(work, right + k)
                r00, i00, r10, i10 = r00 - a * e, i00 - b * e, r10 - c * e, i10 - d * e
                r01, i01, r11, i11 = r01 - a * g, i01 - b * g, r11 - c * g, i11 - d * g
                f, h = load(work, left + k + LANES), load(work, right + k + LANES)
                r00, i00, r10, i10 = r00 - b * f, i00 + a * f, r10 - d * f, i10 + c * f
                r01, i01, r11, i11 = r01 - b * h, i01 + a * h, r11 - d * h, i11 + c * h
            inverse = load(work, left + at)
            a, b, c, d = r00 * inverse, i00 * inverse, r10 * inverse, i10 * inverse
            g, h, inverse = load(work, right + at), load(work, right + at + LANES), load(work, right + at + WIDTH)
            store(work, top + at, a)
            store(work, top + at + LANES, b)
            store(work, top + at + WIDTH, (r01 - a * g - b * h) * inverse)
            store(work, top + at + WIDTH + LANES, (i01 - b * g + a * h) * inverse)
            store(work, bottom + at, c)
            store(work, bottom + at + LANES, d)
            store(work, bottom + at + WIDTH, (r11 - c * g - d * h) * inverse)
            store(work, bottom + at + WIDTH + LANES, (i11 - d * g + c * h) * inverse)
