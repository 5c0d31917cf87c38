"""The compiled kernel that turns snapshots and windows into m and q. Importing this module compiles or loads it.

scatter.py slides the scatter matrices of LANES windows at a time, and cholesky.py factors them. `work` then holds each
window's CUTs, and after them a batch of steering vectors. An odd N is made even by a sample that is always zero.
"""

from typing import Any

import numpy as np
from numba import types

from pipeline.detection.kernels.cholesky import SINGULAR, factorise, whiten_rows
from pipeline.detection.kernels.compiling import compiled, inlined, plain_part
from pipeline.detection.kernels.lag_sums import Lags, sum_lags
from pipeline.detection.kernels.lanes import address_of, highest, hold, if_above, spread
from pipeline.detection.kernels.outcomes import (
    BATCH,
    MATRIX,
    TABLE,
    Outcomes,
    along,
    cell_at,
    load_vectors,
    make_outcomes,
    outcome_entries,
    spread_nan,
    write_batch,
    write_q,
)
from pipeline.detection.kernels.primitives import LANES
from pipeline.detection.kernels.scatter import begin, blocks_from, make_slider, scatter_at, window_at
from pipeline.detection.kernels.tiles import (
    ENTRY,
    STRIP,
    Rows,
    Shared,
    Triangle,
    add_products,
    assign,
    entry,
    even,
    one_lane,
    room,
    squared_length,
    start_of,
    strip,
)
from pipeline.detection.kernels.transfers import gather_row, pair_at
from pipeline.model.arrays import Complexes, Floats, Indices

_RESULTS = types.float64[:, ::1], types.float64[::1], types.complex128[:, :, ::1]


@plain_part
def load_diagonal(matrix: Triangle, n: int, loading: float) -> None:
    """Add `loading` times its mean to the diagonal of S."""
    trace = zero = spread(0.0)
    for i in range(n):
        trace = trace + entry(matrix, i, i)[0]
    for i in range(n):
        assign(matrix, i, i, entry(matrix, i, i)[0] + trace * spread(loading / n), zero)


@plain_part
def _copy_factors(factor: Triangle, work: Rows, cells: Any, count: int, out: Outcomes, factors: Complexes) -> None:
    n = factors.shape[2]
    for cut in range(count):
        assign(out.q, 0, 0, cell_at(cells, cut), spread(0.0))
        for lane in range(LANES):
            own = factors[int(one_lane(out.q, 0, 0, lane).real)]
            for i in range(n):
                for j in range(i + 1):
                    own[i, j] = one_lane(factor, i, j, lane)
                own[n, i] = one_lane(work, cut, i, lane).conjugate()


@inlined
def _by_whitening(work: Rows, n: int, cuts: int, count: int, out: Outcomes, limit: Any) -> Any:
    """Find m for the whitened vectors in `work`, where their gain so far is below `limit`. Return NaN for a bad one."""
    spoiled = zero = spread(0.0)
    for first in range(0, count, STRIP):
        for place in range(first, min(first + STRIP, count)):
            gain = squared_length(work, cuts + place, n)
            scale = spread(1.0) / gain
            assign(out.gains, 0, place, entry(out.gains, 0, place)[0], scale)
            spoiled = spoiled + zero * (gain + scale)
        for cut in range(cuts):
            tile, q = add_products(strip(), work, cuts + first, work, cut, 0, n), entry(out.q, cut, 0)[0]
            for i in range(STRIP):
                (gain, scale), known = entry(out.gains, 0, first + i), entry(out.m, cut, first + i)[0]
                assign(out.m, cut, first + i, if_above(gain, limit, known, along(tile[i][0], scale, q)), zero)
    return spoiled


@inlined
def _by_lags(lags: Lags, bank: Shared, done: int, cuts: int, out: Outcomes, limit: Any) -> bool:
    """Find m for a batch of vectors from number `done` on. Return whether any is in doubt."""
    doubt, zero, one = spread(0.0), spread(0.0), spread(1.0)
    for first in range(0, BATCH, STRIP):
        gains = add_products(strip(), lags.weights, done + first, lags.sums, 0, 0, lags.weights.pitch)
        for i in range(STRIP):
            gain = gains[i][0][0]
            assign(out.gains, 0, first + i, gain, one / gain)
            doubt = if_above(gain, limit, doubt, if_above(limit, zero, one, doubt))
        for cut in range(cuts):
            tile = add_products(strip(), bank, done + first, lags.solved, cut, 0, bank.pitch)
            q = entry(out.q, cut, 0)[0]
            for i in range(STRIP):
                assign(out.m, cut, first + i, along(tile[i][0], entry(out.gains, 0, first + i)[1], q), zero)
    return bool(highest(doubt) > 0)


@inlined
def _solve(factor: Triangle, work: Rows, cells: Any, cuts: int, bank: Shared, lags: Lags, out: Outcomes) -> None:
    """Write the m and q of the `cuts` in `work`."""
    n, vectors, zero = bank.pitch, out.vectors, spread(0.0)
    by_lags, spoiled, limit = lags.weights.pitch > 0, zero, spread(np.inf)
    for done in range(0, vectors, BATCH):
        count = min(vectors - done, BATCH)
        if not done:
            first = 0 if by_lags else count
            load_vectors(bank, 0, max(first, 1), work, cuts)
            whiten_rows(factor, even(n), work, 0, cuts + first, False)
            for cut in range(cuts):
                assign(out.q, cut, 0, squared_length(work, cut, n), zero)
            if by_lags:
                limit = sum_lags(lags, factor, n, work, cuts)
                spoiled = zero * (limit + spread(1.0) / limit)
        if not by_lags or _by_lags(lags, bank, done, cuts, out, limit):
            if done or by_lags:
                load_vectors(bank, done, count, work, cuts)
                whiten_rows(factor, even(n), work, cuts, cuts + count, False)
            spoiled = spoiled + _by_whitening(work, n, cuts, count, out, limit)
        write_batch(out, cells, cuts, done, count)
    write_q(out, cells, cuts, spoiled)


@compiled([(MATRIX, MATRIX, TABLE, MATRIX, TABLE, MATRIX, types.float64, *_RESULTS)])
def quadratic_forms(
    cut: Complexes,
    rows: Complexes,
    windows: Indices,
    conjugates: Complexes,
    lag_numbers: Indices,
    lag_weights: Complexes,
    loading: float,
    m: Floats,
    q: Floats,
    factors: Complexes,
) -> None:
    """Fill `m` (B, M) and `q` (B,) for `cut` (B, N), training on `windows` (W, 6) of `rows` (R, N).

    `conjugates` and the lags are a KernelBank's. A cell whose data are singular or not finite gets NaN. Unless it is
    empty, `factors` (B, N + 1, N) is filled as whitening.py describes.
    """
    n, most = cut.shape[1], 1
    for window in range(len(windows)):
        most = max(most, windows[window, 5] - windows[window, 4])
    slider, pitch, sums = make_slider(rows, windows, Triangle(0)), even(n) + 1, lag_weights.shape[1]
    entries = (most + BATCH + 2) * pitch
    extra = ((pitch + most) * pitch + sums + 1) * (sums > 0)
    memory = room(entries + extra + outcome_entries(most), entries + extra + outcome_entries(most))
    work, bank = Rows(start_of(memory), pitch), Shared(address_of(conjugates), n)
    inverse = Rows(work.address + entries * ENTRY, pitch)
    solved = Rows(inverse.address + (pitch - 1) * pitch * ENTRY, pitch)
    lag_sums = Rows(solved.address + (most + 1) * pitch * ENTRY, 0)
    lags, out = (
        Lags(lag_numbers, Shared(address_of(lag_weights), sums), inverse, lag_sums, solved),
        make_outcomes(work.address + (entries + extra) * ENTRY, m, q),
    )
    for first in range(0, len(slider.blocks), LANES):
        ends = blocks_from(slider, first)
        for step in range(begin(slider, ends)):
            start, stop = pair_at(windows, 6, window_at(ends, step), 4)
            cells, cuts = (start, stop - spread(1.0)), int(highest(stop - start))
            for place in range(cuts):
                gather_row(cut, n, cell_at(cells, place), 0, work, place)
            matrix = scatter_at(slider, ends, step)
            if loading:
                load_diagonal(matrix, n, loading)
            factorise(matrix, even(n), SINGULAR)
            _solve(matrix, work, cells, cuts, bank, lags, out)
            if len(factors):
                _copy_factors(matrix, work, cells, cuts, out, factors)
    spread_nan(m, q)
    hold(memory, slider)
