"""Compiled sliding sums of outer products, for LANES blocks of windows side by side.

A block is a run of windows, short enough that no snapshot both enters and leaves within it. A window's scatter matrix
is then a suffix, the sum over those snapshots of the block's first window that are still there, plus a prefix, the sum
over those that have entered. Nothing is subtracted, so a snapshot leaves no trace once it is out, and a step of one
cell costs four outer products whatever K is.
"""

from typing import Any, NamedTuple

import numpy as np

from pipeline.detection.kernels.compiling import inlined, part, plain_part
from pipeline.detection.kernels.lanes import address_of, highest, if_above, lesser, spread
from pipeline.detection.kernels.primitives import LANES
from pipeline.detection.kernels.tiles import (
    ENTRY,
    TALL,
    Rows,
    add_products,
    assign,
    even,
    moved,
    plus,
    put,
    room,
    square,
    start_of,
    tall,
    triangle_entries,
)
from pipeline.detection.kernels.transfers import counting, fold, gather_column, pair_at
from pipeline.model.arrays import Complexes, Floats, Indices

LEAVING, ENTERING, _CORE = range(3)
# The most bytes kept as suffixes. Past it blocks get shorter, and each pays for summing its whole first window.
_SUFFIX_BUDGET = 32 << 20
# Snapshots are added so many at a time.
_CHUNK = 16


class Slider(NamedTuple):
    """The sums over `windows` of the snapshots of `n` samples that begin at the address `rows`.

    `blocks` are as from split_blocks, with the long ones first. `sums` has the prefix, and then each step's suffix.
    `chunk` begins with a snapshot of zeros. The sums are of the `kind` of a Triangle or a RealTriangle; for the latter,
    the snapshots are folded.
    """

    rows: int
    n: int
    windows: Indices
    blocks: Indices
    sums: Floats
    chunk: Floats
    kind: Any


@plain_part
def split_blocks(windows: Indices, longest: int, turnover: int, blocks: Indices) -> int:
    """Put each block's first and last window in a row of `blocks`, and return how many there are.

    At most `turnover` snapshots leave, or enter, at a step of a block.
    """
    count = first = 0
    for one in range(1, len(windows)):
        before, now = windows[one - 1], windows[one]
        steps = now[0] - before[0], now[1] - before[1], now[2] - before[2], now[3] - before[3]
        joins = (one - first < longest) & ((steps[0] | steps[1] | steps[2] | steps[3]) >= 0)
        joins &= (now[0] <= windows[first, 1]) & (now[2] <= windows[first, 3])
        if not joins & (steps[0] + steps[2] <= turnover) & (steps[1] + steps[3] <= turnover):
            blocks[count, 0], blocks[count, 1] = first, one - 1
            count, first = count + 1, one
    blocks[count, 0], blocks[count, 1] = first, len(windows) - 1
    return count + 1


@part
def make_slider(rows: Complexes, windows: Indices, kind: Any) -> Slider:
    """Cut the windows into blocks that fill the lanes about evenly."""
    n, count = rows.shape[1], len(windows)
    entries = triangle_entries(n)
    longest = max(min(_SUFFIX_BUDGET // (entries * ENTRY), -(-count // LANES)), 1)
    spare = np.empty((count, 2), np.int64)
    blocks, longest = spare[: split_blocks(windows, longest, len(rows), spare)], 1
    for block in range(len(blocks)):
        longest = max(longest, blocks[block, 1] - blocks[block, 0] + 1)
    if len(blocks) < 8 * LANES:
        longest = -(-count // (LANES * -(-count // (LANES * longest))))
        blocks = spare[: split_blocks(windows, longest, len(rows), spare)]
    # A counting sort, which compiles in a fraction of the time that argsort does.
    places, ordered = np.zeros((1, longest + 1), np.int64), np.empty((len(blocks), 2), np.int64)
    for block in range(len(blocks)):
        places[0, longest - (blocks[block, 1] - blocks[block, 0])] += 1
    for length in range(longest):
        places[0, length + 1] += places[0, length]
    for block in range(len(blocks)):
        rank = longest - 1 - (blocks[block, 1] - blocks[block, 0])
        ordered[places[0, rank], 0], ordered[places[0, rank], 1] = blocks[block, 0], blocks[block, 1]
        places[0, rank] += 1
    chunk = (n + 1) * (_CHUNK + 1)
    sums = room((longest + 1) * entries, 0)
    return Slider(address_of(rows), n, windows, ordered, sums, room(chunk + n, n), kind)


@inlined
def blocks_from(slider: Slider, first: int) -> Any:
    """Return the first and last window of each lane's block. Lanes that have run out of blocks repeat the last."""
    return pair_at(slider.blocks, 2, lesser(counting(first), spread(len(slider.blocks) - 1)), 0)


@inlined
def window_at(ends: Any, step: int) -> Any:
    """Return each lane's window at a step of its block. Lanes that have run out of steps repeat the last."""
    return lesser(ends[0] + spread(step), ends[1])


@inlined
def runs_between(windows: Indices, ends: Any, before: int, after: int, kind: int) -> Any:
    """Return the two runs of snapshots that leave, enter or stay between two steps."""
    columns, earlier, later = windows.shape[1], window_at(ends, before), window_at(ends, after)
    (a, b), (c, d) = pair_at(windows, columns, earlier, 0), pair_at(windows, columns, earlier, 2)
    (e, f), (g, h) = pair_at(windows, columns, later, 0), pair_at(windows, columns, later, 2)
    return (a, e, c, g) if kind == LEAVING else (b, f, d, h) if kind == ENTERING else (e, b, g, d)


@inlined
def snapshot_in(runs: Any, place: int) -> Any:
    """Return each lane's snapshot number `place` of its two runs, or -1 if it has no more."""
    first = runs[0] + spread(place)
    second = first + runs[2] - runs[1]
    return if_above(runs[1], first, first, if_above(runs[3], second, second, spread(-1.0)))


@inlined
def _add_tiles(blank: Any, chunk: Rows, count: int, sums: tuple[Any, Any, Any], row: int, start: int) -> None:
    source, target, also = sums
    for column in range(start, row + 2, 2):
        tile = add_products(
            plus(blank, source, row, column) if source.address else blank, chunk, row, chunk, column, 0, count
        )
        put(tile, target, row, column)
        if also.address:
            put(plus(tile, also, row, column), also, row, column)


@plain_part
def add_chunk(chunk: Rows, size: int, count: int, sums: tuple[Any, Any, Any]) -> None:
    """Add the outer products of a chunk's first `count` columns. `sums` are the triangles that `_add` names."""
    for row in range(0, size, 2):
        if row % TALL == 0 and row + TALL <= size:
            _add_tiles(tall(), chunk, count, sums, row, 0)
        else:
            _add_tiles(square(), chunk, count, sums, row, row if row % TALL else 0)


@inlined
def _add(slider: Slider, ends: Any, before: int, after: int, kind: int, source: int, target: int, also: int) -> None:
    """Set the matrix at `target` to that at `source` plus some outer products, and add that to the one at `also`.

    An address of 0 is none. The snapshots are those of a `kind` between two steps of the blocks.
    """
    runs, zeros = runs_between(slider.windows, ends, before, after, kind), start_of(slider.chunk)
    most = int(highest(runs[1] - runs[0] + runs[3] - runs[2]))
    # An odd pitch keeps the rows out of each other's cache sets.
    chunk = Rows(zeros + slider.n * ENTRY, min(most, _CHUNK) | 1)
    for done in range(0, max(most, 1), _CHUNK):
        count = min(most - done, _CHUNK)
        for place in range(count):
            gather_column(slider.rows, slider.n, snapshot_in(runs, done + place), zeros, chunk, place)
            fold(slider.kind, chunk, slider.n, place)
        first, last = target if done else source, also if done + _CHUNK >= most else 0
        sums = moved(slider.kind, first), moved(slider.kind, target), moved(slider.kind, last)
        add_chunk(chunk, even(slider.n), count, sums)


@inlined
def _matrix(slider: Slider, index: int) -> int:
    return start_of(slider.sums) + index * triangle_entries(slider.n) * ENTRY


@inlined
def begin(slider: Slider, ends: Any) -> int:
    """Sum the suffixes of the lanes' blocks, and return their steps."""
    steps = int(highest(ends[1] - ends[0])) + 1
    for step in range(steps - 1, -1, -1):
        last = step == steps - 1
        before, after, kind = (0, step, _CORE) if last else (step, step + 1, LEAVING)
        _add(slider, ends, before, after, kind, 0 if last else _matrix(slider, step + 2), _matrix(slider, step + 1), 0)
    return steps


@inlined
def scatter_at(slider: Slider, ends: Any, step: int) -> Any:
    """Return S at the next step, which the caller may overwrite. An odd N is made even by a 1 on the diagonal."""
    prefix, matrix = _matrix(slider, 0), moved(slider.kind, _matrix(slider, step + 1))
    if step:
        _add(slider, ends, step - 1, step, ENTERING, prefix if step > 1 else 0, prefix, matrix.address)
    if slider.n % 2:
        assign(matrix, slider.n, slider.n, spread(1.0), spread(0.0))
    return matrix
