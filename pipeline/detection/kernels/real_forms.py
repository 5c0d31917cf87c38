"""m and q for a persymmetric covariance, in real arithmetic. Importing this module compiles or loads it.

`fold` takes sums and differences of mirrored elements, which makes the covariance and the steering vectors real. The
real part of the folded snapshots' scatter matrix is then half of S, with each snapshot's twin included.
"""

from typing import Any

from numba import types

from pipeline.detection.kernels.cholesky import SINGULAR, factorise, whiten_rows
from pipeline.detection.kernels.compiling import compiled, inlined
from pipeline.detection.kernels.lanes import address_of, highest, hold, lesser, spread
from pipeline.detection.kernels.outcomes import (
    BATCH,
    MATRIX,
    TABLE,
    Outcomes,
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
    Columns,
    RealTriangle,
    Rows,
    Shared,
    assign,
    entry,
    even,
    room,
    squared_length,
    start_of,
)
from pipeline.detection.kernels.transfers import fold, gather_column, pair_at
from pipeline.model.arrays import Complexes, Floats, Indices


@inlined
def _two_beams(work: Rows, n: int, cuts: int, pair: int, out: Outcomes) -> Any:
    """Find m for the two whitened vectors that are the parts of one row. Return NaN where either is bad."""
    first = second = zero = spread(0.0)
    for i in range(n):
        u, v = entry(work, cuts + pair, i)
        first, second = first + u * u, second + v * v
    first_scale, second_scale = spread(0.5) / first, spread(0.5) / second
    for cut in range(cuts):
        a = b = c = d = zero
        for i in range(n):
            (u, v), (x, y) = entry(work, cuts + pair, i), entry(work, cut, i)
            a, b, c, d = a + u * x, b + u * y, c + v * x, d + v * y
        q = entry(out.q, cut, 0)[0]
        assign(out.m, cut, 2 * pair, lesser(a * first_scale * a + b * first_scale * b, q), zero)
        assign(out.m, cut, 2 * pair + 1, lesser(c * second_scale * c + d * second_scale * d, q), zero)
    return zero * (first + second + first_scale + second_scale)


@inlined
def _solve(factor: Any, work: Rows, cells: Any, cuts: int, bank: Shared, out: Outcomes) -> None:
    """Write the m and q of the `cuts` in `work`."""
    n, spoiled = bank.pitch, spread(0.0)
    for done in range(0, out.vectors, BATCH):
        count = min(out.vectors - done, BATCH)
        pairs = even(count) // 2
        load_vectors(bank, done // 2, pairs, work, cuts)
        whiten_rows(factor, even(n), work, cuts if done else 0, cuts + pairs, False)
        for cut in range(0 if done else cuts):
            assign(out.q, cut, 0, squared_length(work, cut, n) * spread(0.5), spread(0.0))
        for pair in range(pairs):
            spoiled = spoiled + _two_beams(work, n, cuts, pair, out)
        write_batch(out, cells, cuts, done, count)
    write_q(out, cells, cuts, spoiled)


@compiled([(MATRIX, MATRIX, TABLE, MATRIX, types.float64[:, ::1], types.float64[::1])])
def real_forms(cut: Complexes, rows: Complexes, windows: Indices, pairs: Complexes, m: Floats, q: Floats) -> None:
    """Do what quadratic_forms does, for snapshots whose mirror image is their reverse.

    Each row of `pairs` has two of the folded steering vectors, as its real and its imaginary part.
    """
    n, most, kind = cut.shape[1], 1, RealTriangle(0)
    for window in range(len(windows)):
        most = max(most, windows[window, 5] - windows[window, 4])
    slider, pitch = make_slider(rows, windows, kind), even(n) + 1
    entries = (most + BATCH) * pitch
    memory = room(entries + outcome_entries(most), entries + outcome_entries(most))
    work, bank = Rows(start_of(memory), pitch), Shared(address_of(pairs), n)
    out, cuts_down = make_outcomes(work.address + entries * ENTRY, m, q), Columns(work.address, pitch)
    for first in range(0, len(slider.blocks), LANES):
        ends = blocks_from(slider, first)
        for step in range(begin(slider, ends)):
            start, stop = pair_at(windows, 6, window_at(ends, step), 4)
            cells, cuts = (start, stop - spread(1.0)), int(highest(stop - start))
            for place in range(cuts):
                gather_column(cut, n, cell_at(cells, place), 0, cuts_down, place)
                fold(kind, cuts_down, n, place)
            matrix = scatter_at(slider, ends, step)
            factorise(matrix, even(n), SINGULAR)
            _solve(matrix, work, cells, cuts, bank, out)
    spread_nan(m, q)
    hold(memory, slider)
