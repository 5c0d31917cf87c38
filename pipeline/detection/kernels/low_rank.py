"""The compiled kernel for large N, which factors once for a group of windows. Importing this compiles or loads it.

The snapshots that all of a group's windows hold are its core. Whitened by the core's factor, a cell's other snapshots
are the columns of U, and by the Woodbury identity

    x^H S^-1 y = x^H y - x^H U (I + U^H U)^-1 U^H y

Snapshots are only ever added, and a cell's results come from its own window alone. The difference cancels where a
strong return is both in U and along x. Such a cell gets a q of NaN, as does one whose core is singular, and the caller
tests it again with forms.py.
"""

from typing import Any

import numpy as np
from numba import types

from pipeline.detection.kernels.cholesky import SINGULAR, factorise, whiten_rows
from pipeline.detection.kernels.compiling import compiled, plain_part
from pipeline.detection.kernels.lanes import address_of, hold, if_above, spread
from pipeline.detection.kernels.outcomes import (
    BATCH,
    MATRIX,
    TABLE,
    Outcomes,
    along,
    make_outcomes,
    outcome_entries,
    write_batch,
    write_q,
)
from pipeline.detection.kernels.primitives import LANES
from pipeline.detection.kernels.scatter import (
    ENTERING,
    Slider,
    begin,
    blocks_from,
    make_slider,
    runs_between,
    scatter_at,
    snapshot_in,
    split_blocks,
    window_at,
)
from pipeline.detection.kernels.tiles import (
    ENTRY,
    TALL,
    Rows,
    Shared,
    Triangle,
    add_products,
    assign,
    entry,
    even,
    plus,
    put,
    room,
    single,
    squared_length,
    start_of,
    subtract_products,
    tall,
    triangle_entries,
)
from pipeline.detection.kernels.transfers import gather_row, pair_at
from pipeline.model.arrays import Complexes, Floats, Indices

# What a difference or a pivot must keep of its first term. That leaves about ten digits.
_LEAST_KEPT = 1e-5
# A snapshot this far above the core is near to making S singular, which forms.py is to judge.
_STRONGEST = 1e9


@plain_part
def _load_changes(slider: Slider, windows: Indices, ends: Any, length: int, turnover: int, work: Rows) -> None:
    """Put in `work` the snapshots that leave at each step, and then those that enter: `turnover` rows for a step.

    The others of a group's cell number i are then one run of rows, from i times `turnover` on.
    """
    row = 0
    for kind in range(ENTERING + 1):
        for step in range(length - 1):
            runs = runs_between(windows, ends, step, step + 1, kind)
            for place in range(turnover):
                gather_row(slider.rows, slider.n, snapshot_in(runs, place), start_of(slider.chunk), work, row)
                row += 1


@plain_part
def _correct(
    gram: Rows, start: int, rank: int, own: int, bank: int, small: Triangle, rows: Rows, out: Outcomes, cell: Any
) -> None:
    """Write one cell's results. In the `gram` matrix U begins at `start`, the CUT is `own`, and the `bank` is last."""
    zero, one, nan, least = spread(0.0), spread(1.0), spread(np.nan), spread(_LEAST_KEPT)
    vectors, spoiled = out.vectors, zero
    for i in range(rank):
        for j in range(i):
            put(plus(single(), gram, start + i, start + j), small, i, j)
        power = entry(gram, start + i, start + i)[0]
        assign(small, i, i, power + one, zero)
        spoiled = if_above(power, spread(_STRONGEST), nan, spoiled)
    factorise(small, rank, _LEAST_KEPT)
    for row in range(even(vectors + 1)):
        for j in range(rank):
            put(plus(single(), gram, bank + min(row, vectors) - 1 if row else own, start + j), rows, row, j)
    whiten_rows(small, rank, rows, 0, vectors + 1, False)
    whole = entry(gram, own, own)[0]
    q = whole - squared_length(rows, 0, rank)
    assign(out.q, 0, 0, if_above(whole * least, q, nan, q), zero)
    for vector in range(vectors):
        whole = entry(gram, bank + vector, bank)[0]
        gain = whole - squared_length(rows, 1 + vector, rank)
        scale = if_above(gain, whole * least, one, nan) / gain
        product = subtract_products(plus(single(), gram, bank + vector, own), rows, 1 + vector, rows, 0, 0, rank)
        assign(out.m, 0, vector % BATCH, along(product[0][0], scale, q), zero)
        spoiled = spoiled + zero * scale
        if vector % BATCH == BATCH - 1 or vector == vectors - 1:
            write_batch(out, (cell, cell), 1, vector - vector % BATCH, vector % BATCH + 1)
    write_q(out, (cell, cell), 1, spoiled)


@plain_part
def _inner_products(work: Rows, n: int, rank: int, bank: int, count: int, gram: Rows) -> None:
    """Fill the lower triangle of `gram` before column `bank`, as far as cells need it. That column gets the gains."""
    for row in range(0, count, TALL):
        first = max(row - rank, 0) if row + TALL <= 2 * rank else 0
        for column in range(first, min(row + TALL, bank), 2):
            put(add_products(tall(), work, row, work, column, 0, n), gram, row, column)
    for row in range(bank, count):
        assign(gram, row, bank, squared_length(work, row, n), spread(0.0))


@compiled([(MATRIX, MATRIX, TABLE, MATRIX, types.int64, types.int64, types.float64[:, ::1], types.float64[::1])])
def corrected_forms(
    cut: Complexes,
    rows: Complexes,
    windows: Indices,
    conjugates: Complexes,
    length: int,
    turnover: int,
    m: Floats,
    q: Floats,
) -> None:
    """Do what quadratic_forms does, for windows of one CUT each, in groups of up to `length`.

    At most `turnover` snapshots leave at a step of a group, and as many enter. (length - 1) turnover must be even.
    """
    n, vectors, rank = cut.shape[1], m.shape[1], (length - 1) * turnover
    groups = np.empty((len(windows), 2), np.int64)
    groups = groups[: split_blocks(windows, length, turnover, groups)]
    cores = np.empty((len(groups), 4), np.int64)
    for group in range(len(groups)):
        for edge in range(4):
            cores[group, edge] = windows[groups[group, 1 - edge % 2], edge]
    slider, bank = make_slider(rows, cores, Triangle(0)), 2 * rank + length
    count, pitches = bank + vectors, (even(n) + 1, even(bank) + 1, rank + 1)
    sizes = (count + TALL) * pitches[0], (count + TALL) * pitches[1], (vectors + 2) * pitches[2]
    entries = sizes[0] + sizes[1] + sizes[2] + triangle_entries(rank) + outcome_entries(1)
    memory = room(entries, entries)
    work = Rows(start_of(memory), pitches[0])
    gram = Rows(work.address + sizes[0] * ENTRY, pitches[1])
    projected = Rows(gram.address + sizes[1] * ENTRY, pitches[2])
    small = Triangle(projected.address + sizes[2] * ENTRY)
    out = make_outcomes(small.address + triangle_entries(rank) * ENTRY, m, q)
    for first in range(0, len(slider.blocks), LANES):
        blocks = blocks_from(slider, first)
        for step in range(begin(slider, blocks)):
            factor, ends = scatter_at(slider, blocks, step), pair_at(groups, 2, window_at(blocks, step), 0)
            factorise(factor, even(n), SINGULAR)
            _load_changes(slider, windows, ends, length, turnover, work)
            for place in range(length):
                gather_row(cut, n, pair_at(windows, 6, window_at(ends, place), 4)[0], 0, work, 2 * rank + place)
            for vector in range(vectors + 1):
                for j in range(n):
                    put(
                        plus(single(), Shared(address_of(conjugates), n), min(vector, vectors - 1), j),
                        work,
                        bank + vector,
                        j,
                    )
                assign(work, bank + vector, n, spread(0.0), spread(0.0))
            whiten_rows(factor, even(n), work, 0, count, False)
            _inner_products(work, n, rank, bank, count, gram)
            for place in range(length):
                cell = pair_at(windows, 6, window_at(ends, place), 4)[0]
                _correct(gram, place * turnover, rank, 2 * rank + place, bank, small, projected, out, cell)
    hold(memory, slider)
