"""Compiled sliding sums of outer products, for LANES blocks of cells side by side.

A block is a run of cells, short enough that no snapshot both enters and leaves the window within it. A cell's scatter
matrix is then a suffix, the sum over those snapshots of the block's first window that are still there, plus a prefix,
the sum over those that have entered. Nothing is subtracted, so a snapshot leaves no trace once it is out, and a cell
costs four outer products whatever K is.

A matrix in `sums` is its lower triangle, row by row. `pair` (N, 2) holds two snapshots of each lane, and `spans`
(LANES, 4) two runs of row numbers for each lane. Complex numbers are laid out as lanes.py describes.
"""

import numpy as np

from pipeline.detection.kernels.compiling import compiled, inlined
from pipeline.detection.kernels.lanes import LANES, WIDTH, gather, load, store
from pipeline.model.arrays import Complexes, Floats, Indices

CORE, LEAVING, ENTERING = range(3)


@compiled()
def split_blocks(windows: Indices, longest: int) -> Indices:
    """Return the first and last cell of each block, (blocks, 2), with the long blocks first."""
    blocks = np.empty((len(windows), 2), np.int64)
    count = first = 0
    for cell in range(1, len(windows) + 1):
        joins = cell < len(windows) and cell - first < longest
        for side in range(0, 4 * joins, 2):
            start, stop = windows[cell, side], windows[cell, side + 1]
            joins &= (
                windows[cell - 1, side] <= start <= windows[first, side + 1] and windows[cell - 1, side + 1] <= stop
            )
        if not joins:
            blocks[count, 0], blocks[count, 1] = first, cell - 1
            count, first = count + 1, cell
    # A counting sort, which compiles in a fraction of the time that argsort does.
    places = np.zeros(longest + 1, np.int64)
    for block in range(count):
        places[longest - (blocks[block, 1] - blocks[block, 0])] += 1
    for length in range(longest):
        places[length + 1] += places[length]
    ordered = np.empty((count, 2), np.int64)
    for block in range(count):
        rank = longest - 1 - (blocks[block, 1] - blocks[block, 0])
        ordered[places[rank], 0], ordered[places[rank], 1] = blocks[block, 0], blocks[block, 1]
        places[rank] += 1
    return ordered


@inlined
def find_spans(windows: Indices, blocks: Indices, step: int, kind: int, spans: Indices) -> int:
    """Put in `spans` the rows that stay throughout each block, or that leave or enter at a step. Return the most."""
    most = 0
    for lane in range(LANES):
        first, last = blocks[lane, 0], blocks[lane, 1]
        before, cell = min(max(first + step - 1, first), last), min(first + step, last)
        for side in (0, 2):
            if kind == CORE:
                start, stop = windows[last, side], windows[first, side + 1]
            else:
                edge = side + (kind == ENTERING)
                start, stop = windows[before, edge], windows[cell, edge]
            spans[lane, side], spans[lane, side + 1] = start, stop
        most = max(most, spans[lane, 1] - spans[lane, 0] + spans[lane, 3] - spans[lane, 2])
    return most


@inlined
def _row(spans: Indices, lane: int, place: int) -> int:
    row = spans[lane, 0] + place
    if row < spans[lane, 1]:
        return row
    row += spans[lane, 2] - spans[lane, 1]
    return row if row < spans[lane, 3] else -1


@inlined
def fetch_pair(rows: Complexes, spans: Indices, place: int, pair: Floats) -> None:
    """Put each lane's snapshots number `place` and `place` + 1 of `spans` in `pair`; zeros where it has no more."""
    n = rows.shape[1]
    for half in range(2):
        a, b = _row(spans, 0, place + half), _row(spans, 1, place + half)
        c, d = _row(spans, 2, place + half), _row(spans, 3, place + half)
        starts = max(a, 0) * n, max(b, 0) * n, max(c, 0) * n, max(d, 0) * n
        for j in range(n):
            real, imag = gather(rows, starts, j)
            store(pair, (2 * j + half) * WIDTH, real)
            store(pair, (2 * j + half) * WIDTH + LANES, imag)
        if min(a, b, c, d) < 0:
            for lane in range(LANES):
                if _row(spans, lane, place + half) < 0:
                    for j in range(n):
                        at = (2 * j + half) * WIDTH + lane
                        pair[at] = pair[at + LANES] = 0.0


@inlined
def add_pair(
    sums: Floats, source: int, target: int, pair: Floats, n: int, suffix: int, work: Floats, pitch: int
) -> None:
    """Set the matrix at `target` to that at `source` plus the pair's outer products.

    Unless `suffix` is negative, also put the result plus the matrix at `suffix` in `work`, with rows `pitch` apart.
    """
    entry = 0
    for i in range(n):
        at = 2 * i * WIDTH
        a, b, c, d = load(pair, at), load(pair, at + LANES), load(pair, at + WIDTH), load(pair, at + WIDTH + LANES)
        for j in range(i + 1):
            at = 2 * j * WIDTH
            e, f, g, h = load(pair, at), load(pair, at + LANES), load(pair, at + WIDTH), load(pair, at + WIDTH + LANES)
            real = load(sums, source + entry) + a * e + b * f + c * g + d * h
            imag = load(sums, source + entry + LANES) + b * e - a * f + d * g - c * h
            store(sums, target + entry, real)
            store(sums, target + entry + LANES, imag)
            if suffix >= 0:
                store(work, i * pitch + j * WIDTH, real + load(sums, suffix + entry))
                store(work, i * pitch + j * WIDTH + LANES, imag + load(sums, suffix + entry + LANES))
            entry += WIDTH
