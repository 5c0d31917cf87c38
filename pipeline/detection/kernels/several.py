"""The compiled kernel for a subspace of several steering vectors, and for a target in several cells.

It slides and factors windows as forms.py does. `work` holds a window's whitened CUTs, and after them those of a batch
of steering vectors.
"""

from typing import Any

from numba import types

from pipeline.detection.kernels.cholesky import SINGULAR, factorise, whiten_rows
from pipeline.detection.kernels.compiling import compiled, inlined, plain_part
from pipeline.detection.kernels.forms import load_diagonal
from pipeline.detection.kernels.lanes import address_of, highest, hold, if_above, lesser, root, spread
from pipeline.detection.kernels.outcomes import BATCH, MATRIX, TABLE, cell_at, load_vectors
from pipeline.detection.kernels.primitives import LANES
from pipeline.detection.kernels.scatter import begin, blocks_from, make_slider, scatter_at, window_at
from pipeline.detection.kernels.tiles import (
    ENTRY,
    Rows,
    Shared,
    Triangle,
    add_products,
    assign,
    entry,
    even,
    room,
    single,
    squared_length,
    start_of,
)
from pipeline.detection.kernels.transfers import deal, gather_row, pair_at
from pipeline.model.arrays import Complexes, Floats, Indices

_MOST_SWEEPS, _MOST_STEPS = 30, 100
# Two CUTs count as orthogonal at this squared cosine. The statistic is stationary in x, so x needs half the digits.
_ORTHOGONAL, _LAST_STEP = 1e-24, 1e-6


@inlined
def _inner(work: Rows, one: int, other: int, n: int) -> Any:
    return add_products(single(), work, one, work, other, 0, n)[0][0]


@plain_part
def _project(work: Rows, n: int, cuts: int, first: int, rank: int, out: Rows, place: int) -> None:
    """Put each CUT's m / (1 + q) in column `place` of `out`, for the subspace of the `rank` rows from `first` on."""
    zero, one = spread(0.0), spread(1.0)
    for cut in range(cuts):
        assign(out, cut, place, zero, zero)
    for row in range(first, first + rank):
        scale = one / squared_length(work, row, n)
        for later in range(row + 1, first + rank):
            a, b = _inner(work, later, row, n)
            a, b = a * scale, b * scale
            for j in range(n):
                (c, d), (real, imag) = entry(work, row, j), entry(work, later, j)
                assign(work, later, j, real - a * c + b * d, imag - a * d - b * c)
        for cut in range(cuts):
            a, b = _inner(work, row, cut, n)
            assign(out, cut, place, entry(out, cut, place)[0] + a * scale * a + b * scale * b, zero)
    for cut in range(cuts):
        q = entry(out, cut, BATCH)[0]
        assign(out, cut, place, lesser(entry(out, cut, place)[0], q) / (one + q) + zero * q, zero)


@plain_part
def _orthogonalise(work: Rows, n: int, cuts: int) -> None:
    """Rotate the CUTs in pairs until they are orthogonal (Hestenes). Their squared lengths are then eigenvalues."""
    zero, one = spread(0.0), spread(1.0)
    for _ in range(_MOST_SWEEPS):
        turned = False
        for i in range(cuts):
            for j in range(i):
                (a, b), first, second = _inner(work, i, j, n), squared_length(work, i, n), squared_length(work, j, n)
                # Adding 1 lets lengths be that are too small to matter, as with more CUTs than samples.
                size, least = a * a + b * b, spread(_ORTHOGONAL) * (one + first) * (one + second)
                if not highest(if_above(size, least, one, zero)):
                    continue
                turned, half = True, spread(0.5) * (second - first)
                length = root(half * half + size)
                slope = if_above(size, least, one / (half + if_above(zero, half, zero - length, length)), zero)
                cosine = one / root(one + slope * slope * size)
                a, b = a * slope * cosine, b * slope * cosine
                for column in range(n):
                    (c, d), (e, f) = entry(work, i, column), entry(work, j, column)
                    assign(work, i, column, cosine * c - a * e + b * f, cosine * d - a * f - b * e)
                    assign(work, j, column, cosine * e + a * c + b * d, cosine * f + a * d - b * c)
        if not turned:
            return


@plain_part
def _spread_ratio(work: Rows, n: int, cuts: int, row: int, c: float, out: Rows, place: int) -> None:
    """Put the range-spread statistic times x^c in row 0 of `out`, and x in row 1, for the vector in a `row` of `work`.

    With g the eigenvalues of Z^H S^-1 Z, and u the parts of m along its eigenvectors, the product of (x + lambda) is
    that of (x + g) times D = 1 - sum(u / (x + g)). Newton's method on 1 / sum(lambda / (lambda + x)) rises to the root.
    """
    zero, one = spread(0.0), spread(1.0)
    scale, x, q, rest = one / squared_length(work, row, n), one, zero, one
    for cut in range(cuts):
        (a, b), g = _inner(work, row, cut, n), entry(out, cut, BATCH)[0]
        assign(out, cut, BATCH, g, a * scale * a + b * scale * b)
        q = q + g
    for _ in range(_MOST_STEPS):
        rest, rise, bend, total, fall = one, zero, zero, zero, zero
        for cut in range(cuts):
            g, u = entry(out, cut, BATCH)
            inverse = one / (x + g)
            part, own = u * inverse, g * inverse
            rest, rise, bend = rest - part, rise + part * inverse, bend + part * inverse * inverse
            total, fall = total + own, fall + own * inverse
        rest = if_above(x, rest * (x + q), x / (x + q), rest)
        rise, bend = rise / rest, bend / rest
        total, fall = total - x * rise, fall + rise - x * (bend + bend + rise * rise)
        step = if_above(total, spread(c), (total * spread(1 / c) - one) * total / fall, zero)
        step = if_above(step, spread(_LAST_STEP) * x, step, zero)
        if not highest(step):
            break
        x = x + step
    ratio = one / rest + zero * q
    for cut in range(cuts):
        g = entry(out, cut, BATCH)[0]
        ratio = ratio * (x * (one + g) / (x + g))
    assign(out, 0, place, ratio, zero)
    assign(out, 1, place, x, zero)


@compiled([(MATRIX, MATRIX, TABLE, MATRIX, types.float64, types.float64, types.float64[:, ::1], types.float64[:, ::1])])
def several_forms(
    cut: Complexes,
    rows: Complexes,
    windows: Indices,
    conjugates: Complexes,
    loading: float,
    c: float,
    statistic: Floats,
    x: Floats,
) -> None:
    """Test `cut` (B, N), training on `windows` (W, 6) of `rows` (R, N). What is singular or not finite gets NaN.

    If `x` is empty, fill `statistic` (B, M) for subspaces, whose conjugated vectors are (M x rank, N). Otherwise each
    window's CUTs are one target: fill `x` (W, M), and `statistic` (W, M) with the range-spread statistic times x^c.
    """
    (n, vectors), most = (cut.shape[1], statistic.shape[1]), 2
    for window in range(len(windows)):
        most = max(most, windows[window, 5] - windows[window, 4])
    slider, pitch, rank = make_slider(rows, windows, Triangle(0)), even(n) + 1, len(conjugates) // vectors
    entries = (most + BATCH * rank + 2) * pitch
    memory = room(entries + most * (BATCH + 1), entries + most * (BATCH + 1))
    work, bank = Rows(start_of(memory), pitch), Shared(address_of(conjugates), n)
    out = Rows(work.address + entries * ENTRY, BATCH + 1)
    for first in range(0, len(slider.blocks), LANES):
        ends = blocks_from(slider, first)
        for step in range(begin(slider, ends)):
            own = window_at(ends, step)
            start, stop = pair_at(windows, 6, own, 4)
            cells, cuts = (start, stop - spread(1.0)), int(highest(stop - start))
            for place in range(cuts):
                gather_row(cut, n, cell_at(cells, place), 0, work, place)
            factor = scatter_at(slider, ends, step)
            if loading:
                load_diagonal(factor, n, loading)
            factorise(factor, even(n), SINGULAR)
            for done in range(0, vectors, BATCH):
                count = min(vectors - done, BATCH)
                load_vectors(bank, done * rank, count * rank, work, cuts)
                whiten_rows(factor, even(n), work, cuts if done else 0, cuts + count * rank, False)
                if len(x) and not done:
                    _orthogonalise(work, n, cuts)
                for place in range(0 if done else cuts):
                    assign(out, place, BATCH, squared_length(work, place, n), spread(0.0))
                for place in range(count):
                    if len(x):
                        _spread_ratio(work, n, cuts, cuts + place, c, out, place)
                    else:
                        _project(work, n, cuts, cuts + place * rank, rank, out, place)
                for place in range(2 if len(x) else cuts):
                    target = address_of(x) if len(x) and place else address_of(statistic)
                    deal(target, vectors, own if len(x) else cell_at(cells, place), done, out, place, count)
    hold(memory, slider)
