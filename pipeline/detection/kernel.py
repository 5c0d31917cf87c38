"""The compiled kernel that turns snapshots and windows into m and q. Importing this module compiles or loads it.

Sliding. The scatter matrix S is Hermitian, so the one real matrix Re S + Im S holds all of it. Each run of a window is
the sum of a stored suffix and a growing prefix. Nothing is subtracted, so a snapshot leaves no trace once it is out.

Solving. `_LANES` cells are factored together as S = C C^H, with real and imaginary parts apart and the cell as the
last axis, so that every innermost loop vectorises. Rows 0 to N - 1 of the work arrays hold C; row N holds the conjugate
of the whitened CUT and row N + 1 that of the whitened steering vector, which the same elimination step produces.
"""

import numpy as np
from numba import njit, types
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Indices = NDArray[np.int64]

_LANES = 64
# Keeps the rows of the work arrays from falling into the same few cache sets.
_PADDING = 8
# A pivot this small against its diagonal entry is mostly rounding error, and the matrix counts as singular.
_SINGULAR = 1e-12
# The most numbers kept as suffix sums for one run. With fewer suffixes than rows, they are rebuilt more often.
_SUFFIX_BUDGET = 1 << 22

_OPTIONS = {"cache": True, "nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}
_step = njit(inline="always", **_OPTIONS)
_SNAPSHOTS = types.Array(types.complex128, 2, "C", readonly=True)
_SIGNATURE = types.void(
    _SNAPSHOTS, _SNAPSHOTS, types.int64[:, ::1], _SNAPSHOTS, types.float64[:, ::1], types.float64[::1]
)


@_step
def _add_snapshot(total: Floats, rows: Complexes, row: int, parts: Floats) -> None:
    """Add Re + Im of the outer product of one row to `total` (N, N). `parts` (2, N) is scratch."""
    n = rows.shape[1]
    for i in range(n):
        parts[0, i] = rows[row, i].real
        parts[1, i] = rows[row, i].imag
    for i in range(n):
        plus, minus = parts[1, i] + parts[0, i], parts[1, i] - parts[0, i]
        for j in range(n):
            total[i, j] = total[i, j] + plus * parts[0, j] + minus * parts[1, j]


@njit(**_OPTIONS)
def _slide(
    rows: Complexes, windows: Indices, side: int, marks: Indices, sums: Floats, parts: Floats, out: Floats
) -> None:
    """Add the scatter of one run of each window to `out` (cells, N * N).

    `marks` is (base, split, end). sums[0] is the sum of rows split to end, and sums[1 + i] that of base + i to split.
    """
    n, depth = rows.shape[1], len(sums) - 1
    flat, prefix = sums.reshape(depth + 1, n * n), sums[0]
    base, split, end = marks[0], marks[1], marks[2]
    for cell in range(len(windows)):
        start, stop = windows[cell, 2 * side], windows[cell, 2 * side + 1]
        if start == stop:
            continue
        if start >= end or start < base or stop < end:
            base = split = end = start
            for i in range(n * n):
                flat[0, i] = flat[1, i] = 0.0
        elif start >= split and start > base or start - base >= depth:
            base, split, end = start, stop, stop
            for i in range(n * n):
                flat[0, i] = 0.0
            for row in range(stop - 1, start - 1, -1):
                _add_snapshot(prefix, rows, row, parts)
                if row - base < depth:
                    for i in range(n * n):
                        flat[1 + row - base, i] = flat[0, i]
            for i in range(n * n):
                flat[0, i] = 0.0
        for row in range(end, stop):
            _add_snapshot(prefix, rows, row, parts)
        end = stop
        for i in range(n * n):
            out[cell, i] += flat[0, i] + flat[1 + start - base, i]
    marks[0], marks[1], marks[2] = base, split, end


@njit(**_OPTIONS)
def _eliminate(re: Floats, im: Floats, inverse: Floats, row: int, lanes: int, scratch: Floats) -> None:
    """Replace a row x by the y that solves y C^H = x, as far as C is known, and put |y|^2 in scratch[2]."""
    sum_re, sum_im, norm = scratch[0], scratch[1], scratch[2]
    for w in range(lanes):
        norm[w] = 0.0
    for j in range(min(row, re.shape[1])):
        for w in range(lanes):
            sum_re[w], sum_im[w] = re[row, j, w], im[row, j, w]
        for k in range(0, j - 1, 2):
            for w in range(lanes):
                a, b, c, d = re[row, k, w], im[row, k, w], re[j, k, w], im[j, k, w]
                e, f, g, h = re[row, k + 1, w], im[row, k + 1, w], re[j, k + 1, w], im[j, k + 1, w]
                sum_re[w] -= a * c + b * d + e * g + f * h
                sum_im[w] -= b * c - a * d + f * g - e * h
        if j % 2:
            for w in range(lanes):
                a, b, c, d = re[row, j - 1, w], im[row, j - 1, w], re[j, j - 1, w], im[j, j - 1, w]
                sum_re[w] -= a * c + b * d
                sum_im[w] -= b * c - a * d
        for w in range(lanes):
            a, b = sum_re[w] * inverse[j, w], sum_im[w] * inverse[j, w]
            re[row, j, w], im[row, j, w] = a, b
            norm[w] += a * a + b * b


@njit(**_OPTIONS)
def _factor(scatter: Floats, re: Floats, im: Floats, inverse: Floats, lanes: int, scratch: Floats) -> None:
    """Put C below the diagonal of `re` and `im`, and its inverted diagonal in `inverse`: NaN where S is singular."""
    n = re.shape[1]
    for i in range(n):
        for j in range(i + 1):
            below, above = np.uint64(i * n + j), np.uint64(j * n + i)
            for w in range(lanes):
                lower, upper = scatter[w, below], scatter[w, above]
                re[i, j, w], im[i, j, w] = 0.5 * (lower + upper), 0.5 * (lower - upper)
        _eliminate(re, im, inverse, i, lanes, scratch)
        for w in range(lanes):
            pivot = re[i, i, w] - scratch[2, w]
            inverse[i, w] = 1 / np.sqrt(pivot) if pivot > _SINGULAR * re[i, i, w] else np.nan


@njit(_SIGNATURE, **_OPTIONS)
def quadratic_forms(cut: Complexes, rows: Complexes, windows: Indices, bank: Complexes, m: Floats, q: Floats) -> None:
    """Fill `m` (B, M) and `q` (B,) for `cut` (B, N) and `bank` (M, N), training on `windows` (B, 4) of `rows` (R, N).

    A cell whose data are singular or not finite gets a q or an m that is not finite.
    """
    cells, n = cut.shape
    longest = 1
    for cell in range(cells):
        longest = max(longest, windows[cell, 1] - windows[cell, 0], windows[cell, 3] - windows[cell, 2])
    sums = np.empty((2, 1 + max(1, min(longest, _SUFFIX_BUDGET // (n * n))), n, n))
    marks = np.zeros((2, 3), np.int64)
    parts = np.empty((2, n))
    width = _LANES + _PADDING
    scatter = np.empty((_LANES, n * n + _PADDING))
    re, im = np.empty((n + 2, n, width)), np.empty((n + 2, n, width))
    inverse, scratch = np.empty((n, width)), np.empty((3, width))

    for first in range(0, cells, _LANES):
        lanes = min(_LANES, cells - first)
        for w in range(lanes):
            for i in range(n * n):
                scatter[w, i] = 0.0
        for side in range(2):
            _slide(rows, windows[first : first + lanes], side, marks[side], sums[side], parts, scatter)
        _factor(scatter, re, im, inverse, lanes, scratch)

        for w in range(lanes):
            for j in range(n):
                re[n, j, w], im[n, j, w] = cut[first + w, j].real, -cut[first + w, j].imag
        _eliminate(re, im, inverse, n, lanes, scratch)
        for w in range(lanes):
            q[first + w] = scratch[2, w]

        for vector in range(len(bank)):
            for j in range(n):
                sample = bank[vector, j]
                for w in range(lanes):
                    re[n + 1, j, w], im[n + 1, j, w] = sample.real, -sample.imag
            _eliminate(re, im, inverse, n + 1, lanes, scratch)
            for w in range(lanes):
                scratch[0, w] = scratch[1, w] = 0.0
            for j in range(n):
                for w in range(lanes):
                    a, b, c, d = re[n, j, w], im[n, j, w], re[n + 1, j, w], im[n + 1, j, w]
                    scratch[0, w] += a * c + b * d
                    scratch[1, w] += b * c - a * d
            for w in range(lanes):
                matched = (scratch[0, w] ** 2 + scratch[1, w] ** 2) / scratch[2, w]
                m[first + w, vector] = q[first + w] if q[first + w] < matched < np.inf else matched
