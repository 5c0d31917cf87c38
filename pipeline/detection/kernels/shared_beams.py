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
from pipeline.detection.kernels.lanes import address_of, highest, hold, if_above, lesser, load, root, spread, store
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
    single,
    squared_length,
    start_of,
    strip,
    tall,
)
from pipeline.detection.kernels.transfers import gather_row, samples_at
from pipeline.model.arrays import Array, Complexes, Floats, Indices

CHUNK = STRIP * LANES
"""Cells, or steering vectors, are done so many at a time."""
_FLOAT = ir.FloatType()
_SINGLES, _BITS, _HALVES = (ir.VectorType(kind, CHUNK) for kind in (_FLOAT, ir.IntType(32), ir.IntType(16)))
_ROW_BYTES = 4 * CHUNK


class Chunks(NamedTuple):
    """Room in `memory` for chunks of vectors of an even `size`.

    These are addresses: of one `raw` chunk, as Rows (group of lanes, element); of the `unit` vectors, as such Rows; and
    of the same in `single` precision, as (chunk, element, real or imaginary, vector). `lengths` are the squared ones of
    the latest chunk, and 0 for a vector that is not finite.
    """

    size: int
    memory: Floats
    raw: int
    unit: int
    single: int
    lengths: Floats


@part
def _make_chunks(size: int, count: int) -> Chunks:
    entries = STRIP * size
    memory = room((2 * count + 1) * entries, entries)
    unit = start_of(memory) + entries * ENTRY
    return Chunks(size, memory, start_of(memory), unit, unit + count * entries * ENTRY, np.empty(CHUNK))


@plain_part
def _take(cubes: tuple[Array, Array], line: int, first: int, count: int, chunks: Chunks) -> None:
    """Copy so many cells of a line to the raw chunk. The last is repeated to fill it."""
    for i in range(cubes[0].shape[2] if len(cubes[0]) else cubes[1].shape[2]):
        for group in range(STRIP):
            skipped = min(group * LANES, count - 1)
            real, imag = samples_at(cubes, (line, first + skipped, i), 1, count - skipped)
            assign(Rows(chunks.raw, chunks.size), group, i, real, imag)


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
def _whiten_bank(bank: tuple[Array, Array], matrices: Complexes, which: int, chunks: Chunks) -> None:
    """The `bank` is given as a cube of one line."""
    vectors = bank[1].shape[1]
    for first in range(0, vectors, CHUNK):
        _take(bank, 0, first, min(vectors - first, CHUNK), chunks)
        _whiten(chunks, matrices, which, first // CHUNK)


@primitive(types.void)
def _compare(
    cells: Value, vectors: Value, size: Value, first: Value, count: Value, kept: list[Value], leaders: Value
) -> None:
    """Take a chunk of cells through so many steering vectors, which are numbered from `first`, in single precision.

    The upper halves of their squared cosines' bits are `kept`, from an address on and so many bytes apart.
    `leaders` has each cell's largest, and then its vector.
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
            (kept[0] + number * kept[1]).write(rounded.apply("lshr", rounded.like(16)).apply("trunc", _HALVES))
            best = cosine.if_above(top, number.apply("sitofp", _FLOAT).spread(CHUNK), best)
            top = cosine.if_above(top, cosine, top)
        leaders.write(top)
        (leaders + _ROW_BYTES).write(best)


@inlined
def _exact_tops(cuts: Chunks, bank: Complexes, best: Floats, chosen: Rows, tops: Floats) -> None:
    """Give each cut's m / q with its `best` row of a whitened `bank`, in double precision."""
    white, size = Rows(cuts.unit, cuts.size), cuts.size
    for group in range(STRIP):
        gather_row(bank, size, load(best, group * LANES), 0, chosen, 0)
        real, imag = add_products(single(), white, group, chosen, 0, 0, size)[0][0]
        store(tops, group * LANES, lesser(real * real + imag * imag, spread(1.0)))


_CUBES, _MATRICES = types.Tuple(CUBES), types.complex128[:, :, ::1]
_VALUES, _NUMBERS = types.float64[:, ::1], types.int64[:, ::1]
_OUTCOMES = types.Tuple((_VALUES, _VALUES, _NUMBERS, types.Array(types.uint16, 4, "A")))


@compiled([(_CUBES, _CUBES, _MATRICES, _NUMBERS, types.int64, _OUTCOMES)])
def strongest_beams(
    cubes: tuple[Array, Array],
    bank: tuple[Array, Array],
    matrices: Complexes,
    of_block: Indices,
    block: int,
    outcomes: tuple[Floats, Floats, Indices, Array],
) -> None:
    """Test each `block` of cells of a cube (line, range, N) with its one of the `matrices`, as `of_block` gives it.

    The `outcomes` (line, range) are q, which is 0 for a cell that is not finite; the largest m / q; and its vector.
    The last is m / q of every test, to 0.4%, as (chunk, vector, line, cell of the chunk). It is the upper half of a
    single's bits. Each block begins a new chunk, and the vectors are padded to a multiple of TALL.
    """
    (q, top, best, kept), size, vectors = outcomes, matrices.shape[1], bank[1].shape[1]
    cuts, beams = _make_chunks(size, 1), _make_chunks(size, -(-vectors // CHUNK))
    cells, chunks_a_block, latest = q.shape[1], -(-block // CHUNK), -1
    leaders, numbers, tops = np.empty((2, CHUNK), np.float32), np.empty(CHUNK), np.empty(CHUNK)
    conjugates, memory = np.empty((vectors, size), np.complex128), room(size + 1, 0)
    for index in range(of_block.shape[1]):
        stop = min((index + 1) * block, cells)
        for line in range(len(of_block)):
            if of_block[line, index] != latest:
                latest = of_block[line, index]
                _whiten_bank(bank, matrices, latest, beams)
                for vector in range(vectors):
                    for i in range(size):
                        conjugates[vector, i] = one_lane(
                            Rows(beams.unit, size), vector // LANES, i, vector % LANES
                        ).conjugate()
            for first in range(index * block, stop, CHUNK):
                count, chunk = min(stop - first, CHUNK), index * chunks_a_block + (first - index * block) // CHUNK
                _take(cubes, line, first, count, cuts)
                _whiten(cuts, matrices, latest, 0)
                for place in range(CHUNK):
                    leaders[0, place] = leaders[1, place] = 0
                place_kept = address_of(kept) + chunk * kept.strides[0] + line * kept.strides[2], kept.strides[1]
                for done in range(0, vectors, CHUNK):
                    singles = beams.single + done * size * 8
                    _compare(cuts.single, singles, size, done, min(vectors - done, CHUNK), place_kept, leaders)
                for place in range(CHUNK):
                    numbers[place] = leaders[1, place]
                _exact_tops(cuts, conjugates, numbers, Rows(start_of(memory), 0), tops)
                own_q, own_top, own_best = q[line, first:], top[line, first:], best[line, first:]
                for place in range(count):
                    own_q[place], own_top[place], own_best[place] = cuts.lengths[place], tops[place], numbers[place]
    hold((cuts, memory), beams)


@compiled([(_CUBES, _CUBES, _MATRICES, types.int64[::1], types.int64[::1], types.float64[::1])])
def all_beams(
    cubes: tuple[Array, Array],
    bank: tuple[Array, Array],
    matrices: Complexes,
    of_cell: Indices,
    order: Indices,
    tops: Floats,
) -> Floats:
    """Return m (B, M) in double precision for a cube of one line, scaled so that the largest are the `tops`.

    Its cells have been sorted by their matrices, which `of_cell` gives. `order` has each one's row of m and its top.
    """
    size, vectors = matrices.shape[1], bank[1].shape[1]
    cuts, beams = _make_chunks(size, 1), _make_chunks(size, -(-vectors // CHUNK))
    white_cuts, white_bank, done = Rows(cuts.unit, size), Rows(beams.unit, size), 0
    m, row, cut = np.empty((len(order), vectors)), np.empty(vectors + CHUNK), np.empty(size, np.complex128)
    while done < len(order):
        if not done or of_cell[done] != of_cell[done - 1]:
            _whiten_bank(bank, matrices, of_cell[done], beams)
        count = 1
        while count < min(CHUNK, len(order) - done) and of_cell[done + count] == of_cell[done]:
            count += 1
        _take(cubes, 0, done, count, cuts)
        _whiten(cuts, matrices, of_cell[done], 0)
        for place in range(count):
            for i in range(size):
                cut[i] = one_lane(white_cuts, place // LANES, i, place % LANES)
            highs = spread(1e-150)
            for first in range(0, vectors, CHUNK):
                tile = add_products(strip(), white_bank, first // LANES, Shared(address_of(cut), size), 0, 0, size)
                for group in range(STRIP):
                    cosine = tile[group][0][0] * tile[group][0][0] + tile[group][0][1] * tile[group][0][1]
                    store(row, first + group * LANES, cosine)
                    highs = if_above(cosine, highs, cosine, highs)
            own, top = m[order[done + place]], tops[order[done + place]]
            scale = top / highest(highs)
            for vector in range(vectors):
                own[vector] = top if row[vector] * scale > top else row[vector] * scale
        done += count
    hold((cuts, cut), beams)
    return m
