"""The compiled window that slides over range: which snapshots of a cube a stretch of cells needs.

Cells are counted line by line. Within a line, those that lie a multiple of `stride` apart come together, as a comb, so
that each side of a window is one run of rows.
"""

import numpy as np
from numba import types

from pipeline.detection.kernels.compiling import compiled, inlined
from pipeline.model.arrays import Array, Complexes, Indices

_SIGNATURES = [
    (types.Array(kind, 3, "A", readonly=True), *[types.int64] * 5) for kind in (types.complex64, types.complex128)
]


@inlined
def _comb(cell: int, cells: int, stride: int) -> tuple[int, int, int, int]:
    """Return the line and first range cell of a cell's comb, and the numbers at which that starts and stops."""
    line, place = divmod(cell, cells)
    short, longer = divmod(cells, stride)
    residue = place // (short + 1) if place < longer * (short + 1) else (place - longer) // short
    start = line * cells + residue * short + min(residue, longer)
    return line, residue, start, start + short + (residue < longer)


@inlined
def _window(cell: int, start: int, stop: int, k: int, skipped: int) -> tuple[int, int, int, int]:
    """Take k // 2 cells below and the rest above. At an end of the comb the other side makes up the shortfall."""
    lower_stop, upper_start = max(cell - skipped, start), min(cell + skipped + 1, stop)
    below = min(max(k // 2, k - (stop - upper_start)), lower_stop - start)
    return lower_stop - below, lower_stop, upper_start, upper_start + k - below


@compiled(_SIGNATURES)
def range_batch(
    cube: Array, first: int, stop: int, k: int, guard: int, stride: int
) -> tuple[Complexes, Complexes, Indices, Indices]:
    """Return the CUTs, rows and windows of cells `first` to `stop` of `cube` (line, range, N), and their places."""
    cells, n = cube.shape[1:]
    skipped = guard // stride
    _, _, comb_start, comb_stop = _comb(first, cells, stride)
    low = _window(first, comb_start, comb_stop, k, skipped)[0]
    _, _, comb_start, comb_stop = _comb(stop - 1, cells, stride)
    high = _window(stop - 1, comb_start, comb_stop, k, skipped)[3]
    rows = np.empty((high - low, n), np.complex128)
    windows, places = np.empty((stop - first, 4), np.int64), np.empty(stop - first, np.int64)
    line = residue = comb_stop = 0
    for cell in range(low, high):
        if cell >= comb_stop:
            line, residue, comb_start, comb_stop = _comb(cell, cells, stride)
        place = residue + (cell - comb_start) * stride
        for j in range(n):
            rows[cell - low, j] = cube[line, place, j]
        if first <= cell < stop:
            places[cell - first] = line * cells + place
            for edge, row in enumerate(_window(cell, comb_start, comb_stop, k, skipped)):
                windows[cell - first, edge] = row - low
    return rows[first - low : stop - low], rows, windows, places
