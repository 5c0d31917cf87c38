"""The pooled window's passes over a frame's training snapshots, for LANES lines side by side.

The snapshots are `lanes` (group of lines, element, snapshot, real or imaginary, lane). Elements are padded with zeros
to an even number, and snapshots to one more than a multiple of TALL, which keeps rows out of each other's cache sets.
A value for each snapshot is (group, snapshot, lane).
"""

from numba import types

from pipeline.detection.kernels.cholesky import factorise
from pipeline.detection.kernels.compiling import CUBES, compiled, inlined, plain_part
from pipeline.detection.kernels.lanes import address_of, highest, hold, if_above, lesser, load, spread, store
from pipeline.detection.kernels.primitives import LANES
from pipeline.detection.kernels.scatter import add_chunk
from pipeline.detection.kernels.tiles import (
    ENTRY,
    TALL,
    Columns,
    Rows,
    Shared,
    Triangle,
    add_products,
    assign,
    entry,
    even,
    one_lane,
    put,
    room,
    squared_length,
    start_of,
    tall,
    triangle_entries,
)
from pipeline.detection.kernels.transfers import counting, gather_row, samples_at
from pipeline.model.arrays import Array, Complexes, Floats, Indices

LARGEST_POWER = 1e150
"""A snapshot with more would overflow a sum of squares."""
_CHUNK = 15
_LANES, _VALUES = types.float64[:, :, :, :, ::1], types.float64[:, :, ::1]


@inlined
def _group(lanes: Floats, group: int) -> Columns:
    """Return a group of lines as a matrix (snapshot, element)."""
    return Columns(address_of(lanes) + group * lanes.strides[0], lanes.shape[2])


@compiled([(types.Tuple(CUBES), types.int64, _LANES, _VALUES)])
def side_by_side(cubes: tuple[Array, Array], stride: int, lanes: Floats, power: Floats) -> None:
    """Fill `lanes` with every `stride`-th snapshot of a cube (line, range, N), and give their `power`.

    The cube is one of `cubes`, as from by_precision. A snapshot that is too large or not finite becomes zeros.
    """
    (groups, size, places), zero, most = lanes.shape[:3], spread(0.0), spread(LARGEST_POWER)
    lines, cells, n = cubes[0].shape if len(cubes[0]) else cubes[1].shape
    for group in range(groups):
        snapshots, first = _group(lanes, group), group * LANES
        for i in range(size):
            for place in range(places):
                real = imag = zero
                if i < n and place * stride < cells:
                    real, imag = samples_at(cubes, (first, place * stride, i), 0, lines - first)
                assign(snapshots, place, i, real, imag)
        for place in range(places):
            own = squared_length(snapshots, place, size)
            store(power, (group * places + place) * LANES, own)
            for i in range(size if highest(if_above(most, own, zero, most)) else 0):
                real, imag = entry(snapshots, place, i)
                assign(snapshots, place, i, if_above(most, own, real, zero), if_above(most, own, imag, zero))


@compiled([(_LANES, types.complex128[:, ::1], _VALUES)])
def whiten_lines(lanes: Floats, conjugate: Complexes, power: Floats) -> None:
    """Multiply each snapshot by a lower triangular matrix of even size, given its `conjugate`; and give the `power`."""
    groups, size, places = lanes.shape[:3]
    matrix = Shared(address_of(conjugate), size)
    for group in range(groups):
        snapshots = _group(lanes, group)
        for first in range(0, places - 1, TALL):
            for i in range(size - 2, -1, -2):
                put(add_products(tall(), snapshots, first, matrix, i, 0, i + 2), snapshots, first, i)
            for place in range(first, first + TALL):
                store(power, (group * places + place) * LANES, squared_length(snapshots, place, size))


@plain_part
def _add(
    lanes: Floats, weights: Floats, group: int, run: tuple[int, int], chunk: Rows, source: int, target: int
) -> None:
    """Set the matrix at `target` to the scatter of a `run` of snapshots, plus that at `source` unless that is 0."""
    (start, stop), size, snapshots = run, lanes.shape[1], _group(lanes, group)
    for first in range(start, max(stop, start + 1), _CHUNK):
        count = min(stop - first, _CHUNK)
        for i in range(size):
            for place in range(count):
                weight = load(weights, (group * lanes.shape[2] + first + place) * LANES)
                real, imag = entry(snapshots, first + place, i)
                assign(chunk, i, place, real * weight, imag * weight)
        add_chunk(chunk, size, count, (Triangle(source if first == start else target), Triangle(target), Triangle(0)))


@compiled([(_LANES, _VALUES, types.int64[:, ::1], types.complex128[:, :, :, ::1])])
def scatter_outside(lanes: Floats, weights: Floats, gaps: Indices, scatter: Complexes) -> None:
    """Fill `scatter` (line, gap, N, N) with the sums of w² z z^H over the snapshots outside each of the `gaps`.

    Those are rows of a start and a stop, both ascending. Nothing is subtracted, so what lies in a gap leaves no trace.
    """
    (lines, count, n, _), size, end = scatter.shape, lanes.shape[1], lanes.shape[2] - 1
    entries = triangle_entries(size)
    memory = room(2 * count * entries + size * _CHUNK, 0)
    below, step = start_of(memory), entries * ENTRY
    above, chunk = below + count * step, Rows(below + 2 * count * step, _CHUNK)
    for group in range(len(lanes)):
        for gap in range(count):
            run, target = (gaps[gap - 1, 0] if gap else 0, gaps[gap, 0]), below + gap * step
            _add(lanes, weights, group, run, chunk, target - step if gap else 0, target)
        for gap in range(count - 1, -1, -1):
            last, target = gap == count - 1, above + gap * step
            run = gaps[gap, 1], end if last else gaps[gap + 1, 1]
            _add(lanes, weights, group, run, chunk, 0 if last else target + step, target)
        for gap in range(count):
            lower, upper = Triangle(below + gap * step), Triangle(above + gap * step)
            for lane in range(min(lines - group * LANES, LANES)):
                own = scatter[group * LANES + lane, gap]
                for i in range(n):
                    for j in range(i + 1):
                        total = one_lane(lower, i, j, lane) + one_lane(upper, i, j, lane)
                        own[j, i], own[i, j] = total.conjugate(), total
    hold(memory, lanes)


@compiled([(types.complex128[:, :, :, ::1], types.complex128[:, :, ::1], _VALUES, types.float64[:, ::1])])
def lies_between(scatter: Complexes, frames: Complexes, limits: Floats, between: Floats) -> None:
    """Find whether all eigenvalues of each `scatter` (line, block, N, N), against its block's of `frames`, are so.

    `limits` (2, block, line) are the lower and the upper ones, and `between` (block, line) becomes 0 where they hold
    and NaN elsewhere. Both have their lines padded to whole groups. Two Cholesky factorisations decide it.
    """
    (lines, blocks, n, _), padded, zero = scatter.shape, between.shape[1], spread(0.0)
    size = even(n)
    entries = triangle_entries(n) + n * (n + 1)
    memory = room(entries, entries)
    rows = Rows(start_of(memory), n + 1)
    matrix = Triangle(rows.address + n * (n + 1) * ENTRY)
    for block in range(blocks):
        frame = Shared(address_of(frames) + block * frames.strides[0], n)
        for first in range(0, lines, LANES):
            tiles, outcome = lesser(counting(first), spread(lines - 1)) * spread(blocks) + spread(block), zero
            for i in range(n):
                gather_row(scatter, n, tiles * spread(n) + spread(i), 0, rows, i)
            for side in range(2):
                limit, sign = load(limits, (side * blocks + block) * padded + first), spread(1 - 2 * side)
                for j in range(size):
                    assign(matrix, size - 1, j, spread(1.0 if j == n else 0.0), zero)
                for i in range(n):
                    for j in range(i + 1):  # the rows were gathered as conjugates
                        (a, b), (c, d) = entry(rows, j, i), entry(frame, i, j)
                        assign(matrix, i, j, sign * (a - limit * c), sign * (b - limit * d))
                factorise(matrix, size, 0.0)
                outcome = outcome + zero * entry(matrix, n - 1, n - 1)[0]
            store(between, block * padded + first, outcome)
    hold(memory, scatter)
