"""Copies between ordinary arrays and lanes. Each lane has its own row of the array.

Row numbers are held in Lanes too, as doubles, so that the work of finding them is done for all lanes at once.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types

from pipeline.detection.kernels.compiling import inlined
from pipeline.detection.kernels.lanes import address_of
from pipeline.detection.kernels.primitives import INTEGERS, LANES, LANES_TYPE, VECTOR, Value, loop, primitive
from pipeline.detection.kernels.tiles import COMPLEX, DOUBLE, RealTriangle, Rows, assign, entry, place_of
from pipeline.model.arrays import Array

# Added to this, a whole number stands in a double's lowest bits.
_SHIFT, _SHIFT_BITS = 1.5 * 2.0**52, 0x4338 << 48


def _addresses(array: Value, rows: Value, pitch: Value) -> Value:
    return ((rows + _SHIFT).apply("bitcast", INTEGERS) - _SHIFT_BITS) * pitch.spread() + array.spread()


def _pairs(addresses: list[Value], offset: Value, kind: Any = DOUBLE) -> list[Value]:
    """Read two numbers at each lane's address, and return the first ones and the second ones."""
    pieces, halves = [(address + offset).read(ir.VectorType(kind, 2)) for address in addresses], []
    for own in (pieces[::2], pieces[1::2]):
        while len(own) > 1:
            picks = list(range(2 * own[0].value.type.count))
            own = [one.shuffled(other, picks) for one, other in zip(own[::2], own[1::2], strict=True)]
        halves.append(own[0])
    return [
        halves[0].shuffled(halves[1], [lane - lane % 2 + part + lane % 2 * LANES for lane in range(LANES)])
        for part in range(2)
    ]


def _transposed(rows: list[Value]) -> list[Value]:
    step = 1
    while step < LANES:
        low = [lane + (LANES - step) * bool(lane & step) for lane in range(LANES)]
        high = [lane + step for lane in low]
        rows = [rows[i & ~step].shuffled(rows[i | step], high if i & step else low) for i in range(LANES)]
        step *= 2
    return rows


@primitive(LANES_TYPE)
def counting(first: Value) -> Value:
    """Return the whole numbers from `first` on."""
    return first.apply("sitofp", DOUBLE).spread() + Value(first.builder, VECTOR(list(map(float, range(LANES)))))


@primitive(COMPLEX)
def pair_at(table: Value, columns: Value, rows: Value, column: Value) -> list[Value]:
    """Return a column, and the next, of some `rows` of an int64 table of so many `columns`."""
    addresses = _addresses(table, rows, columns * 8)
    pairs = _pairs([addresses.lane(lane) for lane in range(LANES)], column * 8)
    return [(one.apply("bitcast", INTEGERS) + _SHIFT_BITS).apply("bitcast", VECTOR) - _SHIFT for one in pairs]


def _gatherer(down: bool) -> Callable[..., Any]:
    @primitive(types.void)
    def gather(array: Value, n: Value, rows: Value, zeros: Value, matrix: Rows, place: Value) -> None:
        addresses = rows.if_above(-1.0, _addresses(array, rows, n * 16), zeros.spread())
        starts = [addresses.lane(lane) for lane in range(LANES)]
        with loop(0, n) as index:
            real, imag = _pairs(starts, index * 16)
            assign(matrix, *((index, place, real, imag) if down else (place, index, real, imag.apply("fneg"))))
        zero = Value(n.builder, VECTOR([0.0] * LANES))
        assign(matrix, *((n, place) if down else (place, n)), zero, zero)

    return gather


gather_column, gather_row = _gatherer(True), _gatherer(False)
"""gather_column(array, n, rows, zeros, matrix, column) copies rows of a complex128 array (R, n) to a column, and puts
a zero after them. A row of -1 is read at the address `zeros`. gather_row does that to a row, and conjugates."""


@primitive(types.void)
def deal(array: Value, columns: Value, rows: Value, first: Value, matrix: Rows, row: Value, count: Value) -> None:
    """Copy the real parts of `count` entries of a row to `rows` of an array of doubles, from column `first` on."""
    addresses = _addresses(array + first * 8, rows, columns * 8)
    starts = [addresses.lane(lane) for lane in range(LANES)]
    with loop(0, count / LANES) as index:
        at = index * LANES
        for start, own in zip(starts, _transposed([entry(matrix, row, at + i)[0] for i in range(LANES)]), strict=True):
            (start + at * 8).write(own)
    with loop(count / LANES * LANES, count) as index:
        for lane, start in enumerate(starts):
            (start + index * 8).write((place_of(matrix, row, index) + 8 * lane).read(DOUBLE))


@primitive(types.void)
def fold(kind: Any, matrix: Rows, n: Value, column: Value) -> None:
    """For a RealTriangle as the `kind`, replace mirrored elements u and w of a column by u + w and -j (u - w)."""
    if isinstance(kind, RealTriangle):
        with loop(0, n / 2) as index:
            opposite = n - 1 - index
            (a, b), (c, d) = entry(matrix, index, column), entry(matrix, opposite, column)
            assign(matrix, index, column, a + c, b + d)
            assign(matrix, opposite, column, b - d, c - a)


def _strided(kind: Any) -> Callable[..., Any]:
    @primitive(COMPLEX)
    def read(address: Value, step: Value, count: Value) -> list[Value]:
        starts = [address + step * count.if_above(lane, lane, count - 1) for lane in range(LANES)]
        parts = _pairs(starts, Value(address.builder, address.like(0)), kind)
        return parts if kind == DOUBLE else [one.apply("fpext", VECTOR) for one in parts]

    return read


_singles, _doubles = _strided(ir.FloatType()), _strided(DOUBLE)


@inlined
def samples_at(cubes: tuple[Array, Array], place: tuple[int, int, int], axis: int, count: int) -> Any:
    """Return so many samples of a cube, from a `place` on along an `axis`. Further lanes repeat the last.

    The cube is one of `cubes`, as from by_precision.
    """
    single, double = cubes
    address, steps = (address_of(single), single.strides) if len(single) else (address_of(double), double.strides)
    address += place[0] * steps[0] + place[1] * steps[1] + place[2] * steps[2]
    step = steps[1] if axis else steps[0]
    return _singles(address, step, count) if len(single) else _doubles(address, step, count)
