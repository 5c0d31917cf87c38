"""Order statistics of the beams round a cell, for the pooled window.

`kept` is m / q of every test, as strongest_beams leaves it, but with its last two axes as one.
`places` (range, 2) has each cell's chunk and its place in that.
"""

import numpy as np
from llvmlite import ir
from numba import types

from pipeline.detection.kernels.compiling import compiled, inlined, plain_part
from pipeline.detection.kernels.primitives import Value, primitive
from pipeline.detection.kernels.shared_beams import CHUNK
from pipeline.model.arrays import Array, Floats, Indices

# A target fills so many cells of those round about it.
_OWN_CELLS = 3
_BEAMS = types.uint16[:, :, ::1], types.int64[:, ::1], types.float64[:, ::1], types.int64[:, ::1]


@primitive(types.float64)
def _widened(half: Value) -> Value:
    single = (half * (1 << 16)).apply("trunc", ir.IntType(32)).apply("bitcast", ir.FloatType())
    return single.apply("fpext", ir.DoubleType())


@inlined
def _m(kept: Array, places: Indices, q: Floats, line: int, cell: int, vector: int) -> float:
    column = np.uintp(cell)
    half = kept[np.uintp(places[column, 0]), np.uintp(vector), np.uintp(line * CHUNK + places[column, 1])]
    return _widened(half) * q[np.uintp(line), column]


@plain_part
def _ranked(values: Floats, count: int, rank: int) -> float:
    """Return the value that has `rank` of the first `count` below it, and reorder those. None may be NaN."""
    low, high = 0, count - 1
    while low < high:
        pivot, split = values[(low + high) // 2], low
        values[(low + high) // 2] = values[high]
        for i in range(low, high):
            value = values[i]
            values[i], values[split] = values[split], value
            split += value < pivot
        values[high], values[split] = values[split], pivot
        if split == rank:
            break
        low, high = (split + 1, high) if split < rank else (low, split - 1)
    return values[rank]


@inlined
def _median_above(values: Floats, count: int, level: float) -> float:
    """Return the median of those that are not a target's own, or a `level` if that is higher."""
    middle, below = max(count - _OWN_CELLS, 0) // 2, 0
    for i in range(count):
        below += values[i] <= level
    return level if below > middle else _ranked(values, count, middle)


@compiled(
    [(*_BEAMS, types.float64[:, ::1], types.int64[::1], types.int64, types.boolean, types.float64, types.float64)]
)
def levels_round(
    kept: Array,
    places: Indices,
    q: Floats,
    best: Indices,
    power: Floats,
    candidates: Indices,
    span: int,
    along_lines: bool,
    usual_beam: float,
    usual_power: float,
) -> Floats:
    """Return the highest of 1 and three medians round each of the flat `candidates`, each over its usual value.

    They are of the `best` beam, and of the `power`, over a `span` of range that moves inwards at an end; and of that
    beam `along_lines`.
    """
    (lines, cells), levels = q.shape, np.empty(len(candidates))
    values = np.empty(max(lines, span))
    for index in range(len(candidates)):
        line, cell = divmod(candidates[index], cells)
        vector, first = best[line, cell], min(max(cell - span // 2, 0), cells - span)
        for i in range(span):
            values[i] = power[line, first + i]
        level = _median_above(values, span, usual_power) / usual_power
        for i in range(span):
            values[i] = _m(kept, places, q, line, first + i, vector)
        level = _median_above(values, span, level * usual_beam) / usual_beam
        if along_lines:
            for i in range(lines):
                values[i] = _m(kept, places, q, i, cell, vector)
            level = _median_above(values, lines, level * usual_beam) / usual_beam
        levels[index] = level
    return levels


@compiled([(*_BEAMS, types.int64, types.int64, types.float64)])
def low_ranks(kept: Array, places: Indices, q: Floats, best: Indices, span: int, guard: int, share: float) -> Floats:
    """Return three arrays (line, range): the count of cells round each, a rank among them, and the beam's m there.

    The cells lie within the `span` and beyond the `guard`, and have a q. The rank, from 1, is this `share` of them.
    """
    (lines, cells), values = q.shape, np.empty(span)
    found = np.empty((3, lines, cells))
    for line in range(lines):
        for cell in range(cells):
            first, count = min(max(cell - span // 2, 0), cells - span), 0
            for other in range(first, first + span):
                values[count] = _m(kept, places, q, line, other, best[line, cell])
                count += (q[line, other] > 0) & (abs(other - cell) > guard)
            rank = max(int(share * count), 1)
            found[0, line, cell], found[1, line, cell] = count, rank
            found[2, line, cell] = _ranked(values, count, rank - 1) if count else np.inf
    return found
