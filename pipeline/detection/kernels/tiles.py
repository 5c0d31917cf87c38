"""Complex matrices for LANES cells side by side, and products of their rows in tiles that stay in registers.

An entry is LANES real parts and then LANES imaginary ones. A tile is a tuple of rows of (real, imaginary) Lanes. Every
hot loop of the kernel is `add_products` on some tile.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from pipeline.detection.kernels.compiling import inlined, part
from pipeline.detection.kernels.lanes import address_of
from pipeline.detection.kernels.primitives import INTEGER, LANES, LANES_TYPE, REGISTERS, VECTOR, Value, loop, primitive
from pipeline.model.arrays import Floats

ENTRY = 16 * LANES
"""The bytes of an entry."""
TALL = REGISTERS // 8
"""The rows of the largest tile of two columns that leaves registers for its operands."""
STRIP = 4

Tile = list[list[list[Value]]]
COMPLEX = types.UniTuple(LANES_TYPE, 2)
DOUBLE = ir.DoubleType()


class Rows(NamedTuple):
    """A matrix whose rows are `pitch` entries apart."""

    address: Any
    pitch: Any


class Columns(NamedTuple):
    """A matrix whose columns are `pitch` entries apart."""

    address: Any
    pitch: Any


class Triangle(NamedTuple):
    """A packed lower triangle of even size, with the whole of each two by two block on the diagonal."""

    address: Any


class RealTriangle(NamedTuple):
    """The same for a real matrix. It has no imaginary parts to store, and no product with them is made."""

    address: Any


class Shared(NamedTuple):
    """A C-ordered complex128 array, read as the same matrix in every lane."""

    address: Any
    pitch: Any


Matrix = Rows | Columns | Triangle | RealTriangle | Shared


@inlined
def even(size: int) -> int:
    """Round up to an even number."""
    return size + size % 2


@inlined
def triangle_entries(size: int) -> int:
    """Return the entries that a Triangle takes."""
    return (even(size) + 1) ** 2 // 2


@part
def room(entries: int, zeros: int) -> Floats:
    """Return memory for so many `entries`, of which the first `zeros` are zero."""
    memory = np.empty((entries + 1) * 2 * LANES)
    for i in range((zeros + 1) * 2 * LANES):
        memory[i] = 0.0
    return memory


@inlined
def start_of(memory: Floats) -> int:
    """Return the address of the first entry in a `room`."""
    return int(address_of(memory) + ENTRY - 1) // ENTRY * ENTRY


def place_of(matrix: Matrix, row: Value, column: Value) -> Value:
    """Return an entry's address."""
    if isinstance(matrix, Triangle | RealTriangle):
        size = ENTRY // 2 if isinstance(matrix, RealTriangle) else ENTRY
        return (((row + 1) * (row + 1)).apply("lshr", INTEGER(1)) + column) * size + matrix.address
    if isinstance(matrix, Columns):
        row, column = column, row
    return (row * matrix.pitch + column) * (16 if isinstance(matrix, Shared) else ENTRY) + matrix.address


def _read(matrix: Matrix, place: Value) -> list[Value]:
    if isinstance(matrix, Shared):
        return [place.read(DOUBLE).spread(), (place + 8).read(DOUBLE).spread()]
    if isinstance(matrix, RealTriangle):
        return [place.read(VECTOR), Value(place.builder, VECTOR([0.0] * LANES))]
    return [place.read(VECTOR), (place + ENTRY // 2).read(VECTOR)]


@primitive(0)
def moved(matrix: Triangle | RealTriangle, address: Value) -> list[Value]:
    """Return a triangle of the same kind at another address."""
    return [address]


@primitive(COMPLEX)
def entry(matrix: Matrix, row: Value, column: Value) -> list[Value]:
    """Return the real and imaginary parts of one entry."""
    return _read(matrix, place_of(matrix, row, column))


@primitive(types.void)
def assign(matrix: Matrix, row: Value, column: Value, real: Value, imag: Value) -> None:
    """Set one entry."""
    place = place_of(matrix, row, column)
    place.write(real)
    if not isinstance(matrix, RealTriangle):
        (place + ENTRY // 2).write(imag)


@primitive(types.complex128)
def one_lane(matrix: Matrix, row: Value, column: Value, lane: Value) -> Value:
    """Return one lane's number in an entry."""
    place = place_of(matrix, row, column) + lane * 8
    parts = [at.read(DOUBLE).value for at in (place, place + ENTRY // 2)]
    return Value(row.builder, cgutils.make_anonymous_struct(row.builder, parts))


def _blank(rows: int, columns: int) -> Callable[..., Any]:
    @primitive(types.UniTuple(types.UniTuple(COMPLEX, columns), rows))
    def blank() -> Tile:
        # Adding to minus zero changes nothing, so the compiler leaves that addition out.
        return [[[Value(None, VECTOR([-0.0] * LANES))] * 2] * columns] * rows

    return blank


square, tall, strip, single = _blank(2, 2), _blank(TALL, 2), _blank(STRIP, 1), _blank(1, 1)
"""Each returns a tile of zeros."""


@primitive(0)
def plus(tile: Tile, matrix: Matrix, row: Value, column: Value) -> Tile:
    """Add the entries of a matrix from this row and column on."""
    return [
        [[one + other for one, other in zip(own, entry(matrix, row + i, column + j), strict=True)] for j, own in line]
        for i, line in enumerate(map(enumerate, tile))
    ]


@primitive(types.void)
def put(tile: Tile, matrix: Matrix, row: Value, column: Value) -> None:
    """Store a tile from this row and column on."""
    for i, line in enumerate(tile):
        for j, own in enumerate(line):
            assign(matrix, row + i, column + j, *own)


def _products(subtract: bool) -> Callable[..., Any]:
    add, take = (Value.__sub__, Value.__add__) if subtract else (Value.__add__, Value.__sub__)

    @primitive(0)
    def products(tile: Tile, left: Matrix, row: Value, right: Matrix, column: Value, start: Value, stop: Value) -> Tile:
        builder = row.builder
        sums = [[[cgutils.alloca_once_value(builder, one.value) for one in own] for own in line] for line in tile]
        with loop(start, stop) as k:
            others = [entry(right, column + j, k) for j in range(len(tile[0]))]
            for i, line in enumerate(sums):
                a, b = entry(left, row + i, k)
                for (c, d), own in zip(others, line, strict=True):
                    real, imag = (Value(builder, builder.load(one)) for one in own)
                    real, imag = add(real, a * c), add(imag, b * c)
                    if not isinstance(right, RealTriangle):
                        real, imag = add(real, b * d), take(imag, a * d)
                    builder.store(real.value, own[0])
                    builder.store(imag.value, own[1])
        return [[[Value(builder, builder.load(one)) for one in own] for own in line] for line in sums]

    return products


add_products, subtract_products = _products(False), _products(True)
"""add_products(tile, left, row, right, column, start, stop) adds left[row + i, k] conj(right[column + j, k]) to entry
(i, j) of the tile, for each k from `start` to `stop`."""


@primitive(0)
def divided(tile: Tile, factor: Triangle, column: Value) -> Tile:
    """Solve X B^H = tile, where B is the block on a factor's diagonal at this column. That diagonal is inverted."""
    first, second = entry(factor, column, column)[0], entry(factor, column + 1, column + 1)[0]
    g, h = entry(factor, column + 1, column)
    solved = []
    for (a, b), (c, d) in tile:
        a, b = a * first, b * first
        c, d = c - a * g, d - b * g
        if not isinstance(factor, RealTriangle):
            c, d = c - b * h, d + a * h
        solved.append([[a, b], [c * second, d * second]])
    return solved


@inlined
def squared_length(matrix: Any, row: int, n: int) -> Any:
    """Return the sum of |entry|² over the first `n` of a row."""
    first = second = single()[0][0][0]
    for column in range(n):
        real, imag = entry(matrix, row, column)
        first, second = first + real * real, second + imag * imag
    return first + second
