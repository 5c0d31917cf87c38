"""m and q for cells that share a few covariances, with the cells side by side in the lanes.

Cells and steering vectors are whitened in double precision and scaled to unit length. The squared cosine between two
of them is m / q, and single precision is then enough to find the largest, whatever the covariance's condition.
Each matrix is given as the conjugate of the one that whitens a column, padded with zeros to an even size.
"""

from typing import NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from pipeline.detection.kernels.compiling import CUBES, compiled, inlined, part, plain_part
from pipeline.detection.kernels.lanes import address_of, highest, hold, if_above, root, spread, store
from pipeline.detection.kernels.line_sums import LARGEST_POWER
from pipeline.detection.kernels.primitives import LANES, Value, loop, primitive
from pipeline.detection.kernels.tiles import (
    ENTRY,
    STRIP,
    TALL,
    Rows,
    Shared,
    add_products,
    assign,
    entry,
    one_lane,
    put,
    room,
    squared_length,
    start_of,
    strip,
    tall,
)
from pipeline.model.arrays import Array, Complexes, Floats, Indices

CHUNK = STRIP * LANES
"""Cells, or steering vectors, are done so many at a time."""
_FLOAT = ir.FloatType()
_SINGLES, _BITS, _HALVES = (ir.VectorType(kind, CHUNK) for kind in (_FLOAT, ir.IntType(32), ir.IntType(16)))
_ROW_BYTES = 4 * CHUNK


class Chunks(NamedTuple):
    """Room for chunks of vectors of an even `size`.

    `raw` has one chunk as it comes, in Rows (group, element) of the `memory` from its index `first` on. The others are
    addresses: of the `unit` vectors as such Rows, and of the same in `single` precision as (chunk, element, real or
    imaginary, vector). `lengths` are the squared ones of the latest chunk, and 0 for a vector that is not finite.
    """

    size: int
    memory: Floats
    first: int
    raw: int
    unit: int
    single: int
    lengths: Floats


@part
def _make_chunks(size: int, count: int) -> Chunks:
    entries = STRIP * size
    memory = room((2 * count + 1) * entries, entries)
    raw = start_of(memory)
    unit = raw + entries * ENTRY
    return Chunks(
        size, memory, (raw - address_of(memory)) // 8, raw, unit, unit + count * entries * ENTRY, np.empty(CHUNK)
    )


@inlined
def _set(chunks: Chunks, place: int, i: int, value: complex) -> None:
    at = np.uintp(chunks.first + ((place // LANES * chunks.size + i) * 2) * LANES + place % LANES)
    chunks.memory[at], chunks.memory[at + np.uintp(LANES)] = value.real, value.imag


@plain_part
def _take(cube: Array, line: int, first: int, count: int, chunks: Chunks, place: int) -> None:
    """Copy so many cells of a line to the raw chunk from a `place` on, unless the `cube` is empty."""
    for i in range(cube.shape[2] if len(cube) else 0):
        for cell in range(count):
            _set(chunks, place + cell, i, cube[np.uintp(line), np.uintp(first + cell), np.uintp(i)])


@primitive(types.void)
def _narrow(address: Value, value: Value) -> None:
    address.write(value.apply("fptrunc", ir.VectorType(_FLOAT, LANES)))


@plain_part
def _whiten(chunks: Chunks, matrices: Complexes, which: int, chunk: int) -> None:
    """Make the raw vectors those of a `chunk`."""
    size, zero = chunks.size, spread(0.0)
    raw, unit = Rows(chunks.raw, size), Rows(chunks.unit + chunk * STRIP * size * ENTRY, size)
    matrix = Shared(address_of(matrices) + which * matrices.strides[0], size)
    for group in range(0, STRIP, TALL):
        for i in range(0, size, 2):
            put(add_products(tall(), raw, group, matrix, i, 0, size), unit, group, i)
    for group in range(STRIP):
        length = squared_length(unit, group, size)
        length = if_above(spread(LARGEST_POWER), length, length, zero)
        store(chunks.lengths, group * LANES, length)
        scale = spread(1.0) / root(length)
        for i in range(size):
            real, imag = entry(unit, group, i)
            real, imag = if_above(length, zero, real * scale, zero), if_above(length, zero, imag * scale, zero)
            assign(unit, group, i, real, imag)
            address = chunks.single + 2 * (chunk * size + i) * _ROW_BYTES + 4 * LANES * group
            _narrow(address, real)
            _narrow(address + _ROW_BYTES, imag)


@plain_part
def _whiten_bank(bank: Complexes, matrices: Complexes, which: int, chunks: Chunks) -> None:
    """The last vector is repeated to fill its chunk."""
    for first in range(0, len(bank), CHUNK):
        for place in range(CHUNK):
            for i in range(bank.shape[1]):
                _set(chunks, place, i, bank[min(first + place, len(bank) - 1), i])
        _whiten(chunks, matrices, which, first // CHUNK)


@primitive(types.void)
def _compare(
    cells: Value, vectors: Value, size: Value, first: Value, count: Value, kept: Value, leaders: Value
) -> None:
    """Take a chunk of cells through so many steering vectors, which are numbered from `first`, in single precision.

    The upper halves of their squared cosines' bits are `kept`. `leaders` has each cell's largest, and then its vector.
    """
    builder, zero = cells.builder, _SINGLES([0.0] * CHUNK)
    with loop(0, (count + (TALL - 1)) / TALL) as turn:
        sums = [[cgutils.alloca_once_value(builder, zero) for _ in range(2)] for _ in range(TALL)]
        with loop(0, size) as i:
            a, b = ((cells + (i * 2 + side) * _ROW_BYTES).read(_SINGLES) for side in range(2))
            for beam, own in enumerate(sums):
                at = vectors + i * (2 * _ROW_BYTES) + (turn * TALL + beam) * 4
                c, d = ((at + side * _ROW_BYTES).read(_FLOAT).spread(CHUNK) for side in range(2))
                real, imag = (Value(builder, builder.load(one)) for one in own)
                builder.store((real + a * c + b * d).value, own[0])
                builder.store((imag + b * c - a * d).value, own[1])
        top, best = leaders.read(_SINGLES), (leaders + _ROW_BYTES).read(_SINGLES)
        for beam, own in enumerate(sums):
            real, imag = (Value(builder, builder.load(one)) for one in own)
            cosine, number = real * real + imag * imag, first + turn * TALL + beam
            rounded = cosine.apply("bitcast", _BITS) + 0x8000
            (kept + number * (2 * CHUNK)).write(rounded.apply("lshr", rounded.like(16)).apply("trunc", _HALVES))
            best = cosine.if_above(top, number.apply("sitofp", _FLOAT).spread(CHUNK), best)
            top = cosine.if_above(top, cosine, top)
        leaders.write(top)
        (leaders + _ROW_BYTES).write(best)


_BANK, _MATRICES = types.Array(types.complex128, 2, "C", readonly=True), types.complex128[:, :, ::1]
_VALUES, _NUMBERS = types.float64[:, ::1], types.int64[:, ::1]
_OUTCOMES = types.Tuple((_VALUES, _VALUES, _NUMBERS, types.uint16[:, :, :, ::1]))


@compiled([(types.Tuple(CUBES), _BANK, _MATRICES, _NUMBERS, types.int64, _OUTCOMES)])
def strongest_beams(
    cubes: tuple[Array, Array],
    bank: Complexes,
    matrices: Complexes,
    of_block: Indices,
    block: int,
    outcomes: tuple[Floats, Floats, Indices, Array],
) -> None:
    """Test each `block` of cells of a cube (line, range, N) with its one of the `matrices`, as `of_block` gives it.

    The `outcomes` (line, range) are q, which is 0 for a cell that is not finite; the largest m / q; and its vector.
    The last is m / q of every test, to 0.4%, as (line, chunk, vector, cell of the chunk). It is the upper half of a
    single's bits. Each block begins a new chunk, and the vectors are padded to a multiple of TALL.
    """
    (q, top, best, kept), size, vectors = outcomes, matrices.shape[1], len(bank)
    cuts, beams = _make_chunks(size, 1), _make_chunks(size, -(-vectors // CHUNK))
    cells, white_cuts, white_bank, latest = q.shape[1], Rows(cuts.unit, size), Rows(beams.unit, size), -1
    leaders, chunks_a_block = np.empty((2, CHUNK), np.float32), -(-block // CHUNK)
    for index in range(of_block.shape[1]):
        stop = min((index + 1) * block, cells)
        for line in range(len(of_block)):
            if of_block[line, index] != latest:
                latest = of_block[line, index]
                _whiten_bank(bank, matrices, latest, beams)
            for first in range(index * block, stop, CHUNK):
                count, chunk = min(stop - first, CHUNK), index * chunks_a_block + (first - index * block) // CHUNK
                _take(cubes[0], line, first, count, cuts, 0)
                _take(cubes[1], line, first, count, cuts, 0)
                _whiten(cuts, matrices, latest, 0)
                for place in range(CHUNK):
                    leaders[0, place] = leaders[1, place] = 0
                address = address_of(kept) + line * kept.strides[0] + chunk * kept.strides[1]
                for done in range(0, vectors, CHUNK):
                    singles = beams.single + done * size * 8
                    _compare(cuts.single, singles, size, done, min(vectors - done, CHUNK), address, leaders)
                for place in range(count):
                    vector, total = int(leaders[1, place]), 0j
                    for i in range(size):
                        beam = one_lane(white_bank, vector // LANES, i, vector % LANES)
                        total += one_lane(white_cuts, place // LANES, i, place % LANES) * beam.conjugate()
                    q[line, first + place], best[line, first + place] = cuts.lengths[place], vector
                    top[line, first + place] = min(total.real**2 + total.imag**2, 1.0)
    hold(cuts, beams)


@compiled([(types.Tuple(CUBES), _BANK, _MATRICES, *[types.int64[::1]] * 3, types.float64[::1])])
def all_beams(
    cubes: tuple[Array, Array],
    bank: Complexes,
    matrices: Complexes,
    cells: Indices,
    of_cell: Indices,
    order: Indices,
    tops: Floats,
) -> Floats:
    """Return m (B, M) in double precision for some flat `cells` of a cube, scaled so that the largest are the `tops`.

    `of_cell` gives each one's matrix, and the `order` sorts them by that.
    """
    size, vectors, line_cells = matrices.shape[1], len(bank), max(cubes[0].shape[1], cubes[1].shape[1])
    cuts, beams = _make_chunks(size, 1), _make_chunks(size, -(-vectors // CHUNK))
    white_cuts, white_bank, latest, done = Rows(cuts.unit, size), Rows(beams.unit, size), -1, 0
    m, row, cut = np.empty((len(cells), vectors)), np.empty(vectors + CHUNK), np.empty(size, np.complex128)
    while done < len(order):
        if of_cell[order[done]] != latest:
            latest = of_cell[order[done]]
            _whiten_bank(bank, matrices, latest, beams)
        count = 0
        while count < min(CHUNK, len(order) - done) and of_cell[order[done + count]] == latest:
            line, cell = divmod(cells[order[done + count]], line_cells)
            _take(cubes[0], line, cell, 1, cuts, count)
            _take(cubes[1], line, cell, 1, cuts, count)
            count += 1
        _whiten(cuts, matrices, latest, 0)
        for place in range(count):
            for i in range(size):
                cut[i] = one_lane(white_cuts, place // LANES, i, place % LANES)
            highs = spread(1e-300)
            for first in range(0, vectors, CHUNK):
                tile = add_products(strip(), white_bank, first // LANES, Shared(address_of(cut), size), 0, 0, size)
                for group in range(STRIP):
                    cosine = tile[group][0][0] * tile[group][0][0] + tile[group][0][1] * tile[group][0][1]
                    store(row, first + group * LANES, cosine)
                    highs = if_above(cosine, highs, cosine, highs)
            own, top, high = m[order[done + place]], tops[order[done + place]], highest(highs)
            for vector in range(vectors):
                own[vector] = row[vector] / high * top
        done += count
    hold(cuts, beams)
    hold(cut, cut)
    return m
