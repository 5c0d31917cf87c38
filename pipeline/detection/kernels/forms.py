"""The compiled kernel that turns snapshots and windows into m and q. Importing this module compiles or loads it.

scatter.py slides the scatter matrices of LANES cells at a time, and cholesky.py factors them in `work`. An odd N is
made even by a sample that is zero in every vector. After the factor, `work` holds a batch of steering vectors, and
the CUT, which is whitened along with the first batch.
"""

from typing import Any

import numpy as np
from numba import types

from pipeline.detection.kernels.cholesky import eliminate
from pipeline.detection.kernels.compiling import compiled, inlined
from pipeline.detection.kernels.lanes import LANES, WIDTH, gather, if_above, load, spread, store
from pipeline.detection.kernels.scatter import CORE, ENTERING, LEAVING, add_pair, fetch_pair, find_spans, split_blocks
from pipeline.model.arrays import Complexes, Floats, Indices

# The most doubles kept as suffixes. Past it blocks get shorter, and each pays for summing its whole first window.
_SUFFIX_BUDGET = 1 << 22
_BATCH = 8

_SNAPSHOTS = types.Array(types.complex128, 2, "C", readonly=True)
_SIGNATURE = types.void(
    _SNAPSHOTS,
    _SNAPSHOTS,
    types.int64[:, ::1],
    _SNAPSHOTS,
    types.float64,
    types.float64[:, ::1],
    types.float64[::1],
    types.complex128[:, :, ::1],
)


@compiled()
def _aligned(size: int, zeros: int) -> Floats:
    """Return `size` doubles that start on a cache line, of which the first `zeros` are zero."""
    spare = np.empty(size + WIDTH)
    skip = -np.int64(spare.ctypes.data) % 64 // 8
    for i in range(zeros):
        spare[skip + i] = 0.0
    return spare[skip : skip + size]


@inlined
def _products(work: Floats, one: int, other: int, n: int) -> tuple[Any, Any]:
    """Return |other|^2 and |one^H other|^2 for two rows."""
    aa = bb = ac = bd = bc = ad = spread(0.0)
    for j in range(0, n * WIDTH, WIDTH):
        a, b = load(work, other + j), load(work, other + j + LANES)
        c, d = load(work, one + j), load(work, one + j + LANES)
        aa, bb, ac, bd, bc, ad = aa + a * a, bb + b * b, ac + a * c, bd + b * d, bc + b * c, ad + a * d
    real, imag = ac + bd, bc - ad
    return aa + bb, real * real + imag * imag


@inlined
def _solve(work: Floats, pitch: int, cut: Complexes, cells: tuple[int, ...], bank: Complexes, out: Floats) -> None:
    """From S in `work`, put the lanes' q in `out`, then their m for each vector. If any is not finite, all are NaN."""
    n = bank.shape[1]
    even = n + n % 2
    z, zero = even * pitch, spread(0.0)
    if even > n:
        for j in range(0, even * WIDTH, LANES):
            store(work, n * pitch + j, spread(1.0 if j == n * WIDTH else 0.0))
        for row in range(even, even + _BATCH + 2):
            store(work, row * pitch + n * WIDTH, zero)
            store(work, row * pitch + n * WIDTH + LANES, zero)
    starts = cells[0] * n, cells[1] * n, cells[2] * n, cells[3] * n
    for j in range(n):
        real, imag = gather(cut, starts, j)
        store(work, z + j * WIDTH, real)
        store(work, z + j * WIDTH + LANES, zero - imag)
    done, row, q, spoiled = 0, even + 1, zero, zero
    while done < len(bank):
        count = min(len(bank) - done, _BATCH - row % 2)
        end = row + count + (row + count) % 2
        for place in range(end - row):
            vector, at = min(done + place, len(bank) - 1), (row + place) * pitch
            for j in range(n):
                store(work, at + j * WIDTH, spread(bank[vector, j].real))
                store(work, at + j * WIDTH + LANES, spread(-bank[vector, j].imag))
        eliminate(work, pitch, even, row - row % 2, end, done == 0)
        if done == 0:
            q = _products(work, z, z, n)[0]
        for place in range(count):
            gain, power = _products(work, z, (row + place) * pitch, n)
            m = power / gain
            spoiled = spoiled + zero * m
            # Rounding can lift m above q for a strong matched target.
            store(out, (1 + done + place) * LANES, if_above(m, q, q, m))
        done, row = done + count, even + 2
    store(out, 0, q + (spoiled + zero * q))


@inlined
def _load_diagonal(work: Floats, pitch: int, n: int, loading: float) -> None:
    """Add `loading` times its mean to the diagonal of S."""
    trace = spread(0.0)
    for at in range(0, n * pitch, pitch + WIDTH):
        trace = trace + load(work, at)
    for at in range(0, n * pitch, pitch + WIDTH):
        store(work, at, load(work, at) + trace * spread(loading / n))


@inlined
def _copy_factor(work: Floats, pitch: int, lane: int, factor: Complexes) -> None:
    n = factor.shape[1]
    for i in range(n):
        for j in range(i + 1):
            at = i * pitch + j * WIDTH + lane
            factor[i, j] = complex(work[at], work[at + LANES])
        at = (n + n % 2) * pitch + i * WIDTH + lane
        factor[n, i] = complex(work[at], -work[at + LANES])


@compiled(_SIGNATURE)
def quadratic_forms(
    cut: Complexes,
    rows: Complexes,
    windows: Indices,
    bank: Complexes,
    loading: float,
    m: Floats,
    q: Floats,
    factors: Complexes,
) -> None:
    """Fill `m` (B, M) and `q` (B,) for `cut` (B, N) and `bank` (M, N), training on `windows` (B, 4) of `rows` (R, N).

    A cell whose data are singular or not finite gets NaN. Unless it is empty, `factors` (B, N + 1, N) is filled as
    whitening.py describes.
    """
    cells, n = cut.shape
    size = n * (n + 1) // 2 * WIDTH
    # An odd number of cache lines keeps the rows out of each other's cache sets.
    pitch = (n + n % 2 + 1) * WIDTH
    longest = 1
    for cell in range(cells):
        longest = max(longest, (windows[cell, 1] - windows[cell, 0] + windows[cell, 3] - windows[cell, 2]) // 2 + 1)
    longest = max(min(longest, _SUFFIX_BUDGET // size), 1)
    rounds = -(-cells // (LANES * longest))
    blocks = split_blocks(windows, -(-cells // (LANES * rounds)))

    nothing, prefix, suffixes = 0, size, 2 * size
    sums = _aligned((blocks[0, 1] - blocks[0, 0] + 3) * size, size)
    work = _aligned((n + 3 + _BATCH) * pitch, 0)
    pair, out = _aligned(2 * n * WIDTH, 0), _aligned((len(bank) + 1) * LANES, 0)
    mine, spans = np.empty((LANES, 2), np.int64), np.empty((LANES, 4), np.int64)

    for group in range(0, len(blocks), LANES):
        for lane in range(LANES):
            block = min(group + lane, len(blocks) - 1)
            mine[lane, 0], mine[lane, 1] = blocks[block, 0], blocks[block, 1]
        steps = mine[0, 1] - mine[0, 0] + 1
        source = nothing
        for step in range(steps - 1, -1, -1):
            most = find_spans(windows, mine, step + 1, CORE if step == steps - 1 else LEAVING, spans)
            for place in range(0, max(most, 1), 2):
                fetch_pair(rows, spans, place, pair)
                add_pair(sums, source, suffixes + step * size, pair, n, -1, work, pitch)
                source = suffixes + step * size
        source = nothing
        for step in range(steps):
            most = find_spans(windows, mine, step, ENTERING, spans)
            for place in range(0, max(most, 1), 2):
                fetch_pair(rows, spans, place, pair)
                add_pair(
                    sums, source, prefix, pair, n, suffixes + step * size if place + 2 >= most else -1, work, pitch
                )
                source = prefix
            if loading:
                _load_diagonal(work, pitch, n, loading)
            now = (
                min(mine[0, 0] + step, mine[0, 1]),
                min(mine[1, 0] + step, mine[1, 1]),
                min(mine[2, 0] + step, mine[2, 1]),
                min(mine[3, 0] + step, mine[3, 1]),
            )
            _solve(work, pitch, cut, now, bank, out)
            for lane in range(LANES):
                cell = now[lane]
                q[cell] = out[lane]
                for vector in range(len(bank)):
                    m[cell, vector] = out[(1 + vector) * LANES + lane] + 0 * out[lane]
                if len(factors):
                    _copy_factor(work, pitch, lane, factors[cell])
