"""The compiled parts of the estimators that weight their snapshots."""

import numpy as np
from numba import types

from pipeline.detection.kernels.cholesky import SINGULAR, factorise, whiten_rows
from pipeline.detection.kernels.compiling import CUBES, compiled, inlined
from pipeline.detection.kernels.lanes import address_of, hold, if_above, lesser, load, spread, store
from pipeline.detection.kernels.outcomes import BATCH, MATRIX, load_vectors
from pipeline.detection.kernels.primitives import LANES
from pipeline.detection.kernels.scatter import add_chunk
from pipeline.detection.kernels.tiles import (
    ENTRY,
    Rows,
    Shared,
    Triangle,
    add_products,
    assign,
    entry,
    even,
    room,
    single,
    squared_length,
    start_of,
    triangle_entries,
)
from pipeline.detection.kernels.transfers import counting, deal, gather_row
from pipeline.model.arrays import Array, Complexes, Floats

_CHUNK, _LEAST_REST = 17, 1e-15


@compiled([(cube,) for cube in CUBES])
def snapshot_powers(cube: Array) -> Floats:
    """Return the power (line, range) of each snapshot of `cube` (line, range, N), in double precision."""
    power = np.empty(cube.shape[:2])
    for line in range(cube.shape[0]):
        for cell in range(cube.shape[1]):
            total = 0.0
            for j in range(cube.shape[2]):
                total += np.float64(cube[line, cell, j].real) ** 2 + np.float64(cube[line, cell, j].imag) ** 2
            power[line, cell] = total
    return power


@inlined
def _factor_of(work: Rows, n: int, weights: Floats, first: int, chunk: Rows, factor: Triangle) -> None:
    """Factor the scatter matrix of the conjugated rows in `work`, with the `weights` of trials from `first` on."""
    size, zero = len(weights), spread(0.0)
    for done in range(0, size, _CHUNK):
        count = min(size - done, _CHUNK)
        for place in range(count):
            weight = load(weights, (done + place) * weights.shape[1] + first)
            for i in range(even(n)):
                real, imag = entry(work, done + place, i)
                assign(chunk, i, place, real * weight, zero - imag * weight)
        add_chunk(chunk, even(n), count, (factor if done else Triangle(0), factor, Triangle(0)))
    if n % 2:
        assign(factor, n, n, spread(1.0), zero)
    factorise(factor, even(n), SINGULAR)


@compiled([(MATRIX, types.int64, types.float64[:, ::1], MATRIX, types.float64[:, ::1], types.float64[:, ::1])])
def leave_one_out(rows: Complexes, trials: int, weights: Floats, conjugates: Complexes, m: Floats, q: Floats) -> None:
    """Fill `m` (B K, M) and `q` for each of `rows` (B K, N), against the weighted others of its one of B `trials`.

    `weights` and `q` are (K, trial), with the trials padded to a multiple of LANES. `conjugates` are the bank's. With g
    and u the snapshot and the steering vector, whitened by the trial's whole S, and rest = 1 - w^2 |g|^2, the
    Sherman-Morrison formula gives

        q = |g|^2 / rest        m = |g^H u|^2 / (rest (rest |u|^2 + w^2 |g^H u|^2))
    """
    (size, padded), n, vectors, zero = weights.shape, rows.shape[1], m.shape[1], spread(0.0)
    pitch, bank = even(n) + 1, Shared(address_of(conjugates), n)
    entries = (size + BATCH + 2) * pitch, pitch * _CHUNK, triangle_entries(n), size + 2 * BATCH
    memory = room(entries[0] + entries[1] + entries[2] + entries[3], entries[0])
    work = Rows(start_of(memory), pitch)
    chunk = Rows(work.address + entries[0] * ENTRY, _CHUNK)
    factor = Triangle(chunk.address + entries[1] * ENTRY)
    # Its rows are a batch of m, the batch's |u|^2, and then each snapshot's rest.
    spare = Rows(factor.address + entries[2] * ENTRY, BATCH)
    for first in range(0, trials, LANES):
        starts = lesser(counting(first), spread(trials - 1)) * spread(size)
        for j in range(size):
            gather_row(rows, n, starts + spread(j), 0, work, j)
        _factor_of(work, n, weights, first, chunk, factor)
        whiten_rows(factor, even(n), work, 0, size, False)
        for j in range(size):
            weight, power = load(weights, j * padded + first), squared_length(work, j, n)
            rest = spread(1.0) - weight * weight * power
            rest = if_above(spread(_LEAST_REST), rest, spread(_LEAST_REST), rest)
            assign(spare, 2, j, rest, weight * weight)
            store(q, j * padded + first, power / rest)
        for done in range(0, vectors, BATCH):
            count = min(vectors - done, BATCH)
            load_vectors(bank, done, count, work, size)
            whiten_rows(factor, even(n), work, size, size + count, False)
            for place in range(count):
                assign(spare, 1, place, squared_length(work, size + place, n), zero)
            for j in range(size):
                (rest, share), most = entry(spare, 2, j), load(q, j * padded + first)
                for place in range(count):
                    real, imag = add_products(single(), work, size + place, work, j, 0, n)[0][0]
                    along = real * real + imag * imag
                    own = along / (rest * (rest * entry(spare, 1, place)[0] + share * along))
                    assign(spare, 0, place, lesser(own, most), zero)
                deal(m, vectors, starts + spread(j), done, spare, 0, count)
    hold(memory, conjugates)
