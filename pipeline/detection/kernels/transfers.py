"""Copies between ordinary arrays and lanes. Each lane has its own row of the array.

Row numbers are held in Lanes too, as doubles, so that the work of finding them is done for all lanes at once.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types

from pipeline.detection.kernels.primitives import INTEGERS, LANES, LANES_TYPE, VECTOR, Value, loop, primitive
from pipeline.detection.kernels.tiles import COMPLEX, DOUBLE, Rows, assign, entry, place_of

# Added to this, a whole number stands in a double's lowest bits.
_SHIFT, _SHIFT_BITS = 1.5 * 2.0**52, 0x4338 << 48


def _addresses(array: Value, rows: Value, pitch: Value) -> Value:
    return ((rows + _SHIFT).apply("bitcast", INTEGERS) - _SHIFT_BITS) * pitch.spread() + array.spread()


def _pairs(addresses: list[Value], offset: Value) -> list[Value]:
    """Read two doubles at each lane's address, and return the first ones and the second ones."""
    pieces, halves = [(address + offset).read(ir.VectorType(DOUBLE, 2)) for address in addresses], []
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
