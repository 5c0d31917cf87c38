"""The compiled kernel that turns snapshots and windows into m and q. Importing this module compiles or loads it.

Sliding. The scatter matrix S is Hermitian, so the one real matrix Re S + Im S holds all of it. Each run of a window is
the sum of a stored suffix and a growing prefix. Nothing is subtracted, so a snapshot leaves no trace once it is out.
The rows of these matrices are padded to P columns, a multiple of LANES.

Solving. LANES cells are factored together as S = C C^H in `work` (N + 2, N, 2 * LANES), whose last axis holds their
real parts and then their imaginary parts. Rows 0 to N - 1 hold C, with its diagonal inverted. Row N holds the conjugate
of the whitened CUT and row N + 1 that of the whitened steering vector, which the same elimination step produces.
"""

from typing import Any

import numpy as np
from numba import njit, types
from numpy.typing import NDArray

from pipeline.detection.lanes import LANES, load, spread, store

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Indices = NDArray[np.int64]

_RE, _IM = 0, LANES
# A pivot this small against its diagonal entry is mostly rounding error, and the matrix counts as singular.
_SINGULAR = 1e-12
# The most numbers kept as suffix sums for one run. With fewer suffixes than rows, they are rebuilt more often.
_SUFFIX_BUDGET = 1 << 22

_OPTIONS: dict[str, Any] = {"cache": True, "nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}
_SNAPSHOTS = types.Array(types.complex128, 2, "C", readonly=True)
_SIGNATURE = types.void(
    _SNAPSHOTS,
    _SNAPSHOTS,
    types.int64[:, ::1],
    _SNAPSHOTS,
    types.float64[:, ::1],
    types.float64[::1],
    types.complex128[:, :, ::1],
)


@njit(**_OPTIONS)
def _aligned(size: int) -> Floats:
    """Return `size` zeros that start on a cache line."""
    spare = np.zeros(size + 8)
    skip = -np.int64(spare.ctypes.data) % 64 // 8
    return spare[skip : skip + size]


@njit(**_OPTIONS)
def _add_snapshot(sums: Floats, source: int, target: int, rows: Complexes, row: int, parts: Floats) -> None:
    """Set sums[target] to sums[source] plus Re + Im of the outer product of one row. `parts` (2, P) is scratch."""
    n = rows.shape[1]
    for i in range(n):
        parts[0, i], parts[1, i] = rows[row, i].real, rows[row, i].imag
    for i in range(n):
        plus, minus = spread(parts[1, i] + parts[0, i]), spread(parts[1, i] - parts[0, i])
        for j in range(0, n, LANES):
            total = load(sums, (source, i, j)) + plus * load(parts, (0, j)) + minus * load(parts, (1, j))
            store(sums, (target, i, j), total)


@njit(**_OPTIONS)
def _slide(rows: Complexes, start: int, stop: int, marks: Indices, sums: Floats, parts: Floats) -> int:
    """Move a run to rows `start` to `stop`, and return the slot for which sums[0] + sums[slot] is its scatter.

    `marks` is (base, split, end). sums[0] covers the rows from split to end, and sums[1 + i] those from base + i to
    split. An empty run has zeros in both.
    """
    depth = len(sums) - 1
    base, split, end = marks[0], marks[1], marks[2]
    if start == stop == base == end:
        return 1
    if start >= end or start < base or stop < end:
        base = split = end = start
        sums[:2] = 0.0
    elif start > base and start >= min(split, base + depth):
        base, split, end = start, stop, stop
        sums[0] = 0.0
        source = 0
        for row in range(stop - 1, start - 1, -1):
            target = min(1 + row - base, depth)
            _add_snapshot(sums, source, target, rows, row, parts)
            source = target
    for row in range(end, stop):
        _add_snapshot(sums, 0, 0, rows, row, parts)
    marks[0], marks[1], marks[2] = base, split, stop
    return 1 + start - base


@njit(**_OPTIONS)
def _eliminate(work: Floats, row: int, norms: Floats) -> None:
    """Replace a row x of `work` by the y that solves y C^H = x, as far as C is known, and put |y|^2 in `norms`."""
    norm = spread(0.0)
    for j in range(min(row, work.shape[1])):
        # Four sums rather than two, so that no multiply-add waits for the one before it.
        ac, bc, bd, ad = load(work, (row, j, _RE)), load(work, (row, j, _IM)), spread(0.0), spread(0.0)
        for k in range(j):
            a, b = load(work, (row, k, _RE)), load(work, (row, k, _IM))
            c, d = load(work, (j, k, _RE)), load(work, (j, k, _IM))
            ac, bc, bd, ad = ac - a * c, bc - b * c, bd + b * d, ad + a * d
        inverse = load(work, (j, j, _RE))
        a, b = (ac - bd) * inverse, (bc + ad) * inverse
        store(work, (row, j, _RE), a)
        store(work, (row, j, _IM), b)
        norm = norm + a * a + b * b
    store(norms, (0,), norm)


@njit(**_OPTIONS)
def _factor(scatter: Floats, work: Floats, norms: Floats) -> None:
    """Factor the matrices in `scatter` (N, P, LANES) into `work`. A singular one gets NaN on its diagonal."""
    half = spread(0.5)
    for i in range(len(scatter)):
        for j in range(i):
            lower, upper = load(scatter, (i, j, 0)), load(scatter, (j, i, 0))
            store(work, (i, j, _RE), half * (lower + upper))
            store(work, (i, j, _IM), half * (lower - upper))
        _eliminate(work, i, norms)
        for lane in range(LANES):
            pivot = scatter[i, i, lane] - norms[lane]
            work[i, i, lane] = 1 / np.sqrt(pivot) if pivot > _SINGULAR * scatter[i, i, lane] else np.nan


@njit(**_OPTIONS)
def _match(work: Floats, bank: Complexes, vector: int, norms: Floats, matched: Floats) -> None:
    """Whiten one steering vector and put each cell's m in `matched`."""
    n = work.shape[1]
    for j in range(n):
        store(work, (n + 1, j, _RE), spread(bank[vector, j].real))
        store(work, (n + 1, j, _IM), spread(-bank[vector, j].imag))
    _eliminate(work, n + 1, norms)
    re = im = spread(0.0)
    for j in range(n):
        a, b = load(work, (n, j, _RE)), load(work, (n, j, _IM))
        c, d = load(work, (n + 1, j, _RE)), load(work, (n + 1, j, _IM))
        re, im = re + (a * c + b * d), im + (b * c - a * d)
    store(matched, (0,), re * re + im * im)
    for lane in range(LANES):
        matched[lane] /= norms[lane]


@njit(_SIGNATURE, **_OPTIONS)
def quadratic_forms(
    cut: Complexes, rows: Complexes, windows: Indices, bank: Complexes, m: Floats, q: Floats, factors: Complexes
) -> None:
    """Fill `m` (B, M) and `q` (B,) for `cut` (B, N) and `bank` (M, N), training on `windows` (B, 4) of `rows` (R, N).

    A cell whose data are singular or not finite gets a q or an m that is not finite. Unless it is empty, `factors`
    (B, N + 1, N) is filled as whitening.py describes.
    """
    cells, n = cut.shape
    padded = (n + LANES - 1) // LANES * LANES
    size = n * padded
    longest = 1
    for cell in range(cells):
        longest = max(longest, windows[cell, 1] - windows[cell, 0], windows[cell, 3] - windows[cell, 2])
    slots = 1 + max(1, min(longest, cells, _SUFFIX_BUDGET // size))
    sums = _aligned(2 * slots * size).reshape(2, slots, n, padded)
    lower, upper, flat_sums = sums[0], sums[1], sums.reshape(2, slots, size)
    lower_marks, upper_marks = np.zeros(3, np.int64), np.zeros(3, np.int64)
    parts = np.zeros((2, padded))
    # The extra columns keep the cells' matrices out of each other's cache sets.
    totals = _aligned(LANES * (size + LANES)).reshape(LANES, size + LANES)
    flat_scatter = _aligned(size * LANES).reshape(size, LANES)
    scatter = flat_scatter.reshape(n, padded, LANES)
    work = _aligned((n + 2) * n * 2 * LANES).reshape(n + 2, n, 2 * LANES)
    norms, matched = np.zeros(LANES), np.zeros(LANES)

    for first in range(0, cells, LANES):
        used = min(LANES, cells - first)
        for lane in range(used):
            cell = first + lane
            below = _slide(rows, windows[cell, 0], windows[cell, 1], lower_marks, lower, parts)
            above = _slide(rows, windows[cell, 2], windows[cell, 3], upper_marks, upper, parts)
            for i in range(0, size, LANES):
                total = load(flat_sums, (0, 0, i)) + load(flat_sums, (0, below, i))
                store(totals, (lane, i), total + load(flat_sums, (1, 0, i)) + load(flat_sums, (1, above, i)))
            for j in range(n):
                work[n, j, _RE + lane], work[n, j, _IM + lane] = cut[cell, j].real, -cut[cell, j].imag
        for i in range(size):
            for lane in range(LANES):
                flat_scatter[i, lane] = totals[lane, i]

        _factor(scatter, work, norms)
        _eliminate(work, n, norms)
        for lane in range(used):
            q[first + lane] = norms[lane]
            if len(factors):
                for i in range(n):
                    for j in range(i + 1):
                        factors[first + lane, i, j] = complex(work[i, j, _RE + lane], work[i, j, _IM + lane])
                    factors[first + lane, n, i] = complex(work[n, i, _RE + lane], -work[n, i, _IM + lane])
        for vector in range(len(bank)):
            _match(work, bank, vector, norms, matched)
            for lane in range(used):
                energy = q[first + lane]
                m[first + lane, vector] = energy if energy < matched[lane] < np.inf else matched[lane]
