"""The compiled window that slides over range: which snapshots of a cube a stretch of cells needs.

Cells are counted line by line. Within a line, those that lie a multiple of `stride` apart come together, as a comb, so
that each side of a window is one run of rows. A window may take its cells from several lines, its layers, which are
given as each line's `partners` (line, layer). Each range cell then has a row for every layer.
"""

import numpy as np
from numba import types

from pipeline.detection.kernels.compiling import compiled, inlined
from pipeline.model.arrays import Array, Complexes, Floats, Indices

CUBES = [types.Array(kind, 3, "A", readonly=True) for kind in (types.complex64, types.complex128)]
_VALUES, _PARTNERS = (types.Array(kind, 2, "C", readonly=True) for kind in (types.float64, types.int64))


@inlined
def _comb(cell: int, cells: int, stride: int) -> tuple[int, int, int, int]:
    """Return the line and first range cell of a cell's comb, and the numbers at which that starts and stops."""
    line, place = divmod(cell, cells)
    short, longer = divmod(cells, stride)
    residue = place // (short + 1) if place < longer * (short + 1) else (place - longer) // short
    start = line * cells + residue * short + min(residue, longer)
    return line, residue, start, start + short + (residue < longer)


@inlined
def _window(cell: int, start: int, stop: int, k: int, skipped: int, layers: int) -> tuple[int, int, int, int]:
    """Take k // 2 rows below and the rest above. At an end of the comb the other side makes up the shortfall."""
    lower_stop, upper_start = layers * max(cell - skipped, start), layers * min(cell + skipped + 1, stop)
    below = min(max(k // 2, k - (layers * stop - upper_start)), lower_stop - layers * start)
    return lower_stop - below, lower_stop, upper_start, upper_start + k - below


@compiled([(cube, _VALUES, _PARTNERS, *[types.int64] * 5) for cube in CUBES])
def range_batch(
    cube: Array, weights: Floats, partners: Indices, first: int, stop: int, k: int, guard: int, stride: int
) -> tuple[Complexes, Complexes, Indices, Indices]:
    """Return the CUTs, rows and windows of cells `first` to `stop` of `cube` (line, range, N), and their places.

    The rows are multiplied by `weights` (line, range), unless that is empty. A weight of 0 removes even a NaN.
    """
    (_, cells, n), layers, skipped = cube.shape, partners.shape[1], guard // stride
    _, _, comb_start, comb_stop = _comb(first, cells, stride)
    low = _window(first, comb_start, comb_stop, k, skipped, layers)[0] // layers
    _, _, comb_start, comb_stop = _comb(stop - 1, cells, stride)
    high = -(-_window(stop - 1, comb_start, comb_stop, k, skipped, layers)[3] // layers)
    rows, plain = np.empty(((high - low) * layers, n), np.complex128), layers == 1 and not len(weights)
    cut = rows[first - low : stop - low] if plain else np.empty((stop - first, n), np.complex128)
    windows, places = np.empty((stop - first, 4), np.int64), np.empty(stop - first, np.int64)
    line = residue = comb_stop = 0
    for cell in range(low, high):
        if cell >= comb_stop:
            line, residue, comb_start, comb_stop = _comb(cell, cells, stride)
        place = residue + (cell - comb_start) * stride
        for layer in range(layers):
            row, partner = (cell - low) * layers + layer, partners[line, layer]
            for j in range(n):
                rows[row, j] = cube[partner, place, j]
            if len(weights):
                weight = weights[partner, place]
                for j in range(n):
                    rows[row, j] = complex(rows[row, j].real * weight, rows[row, j].imag * weight) if weight else 0j
        if first <= cell < stop:
            for j in range(0 if plain else n):
                cut[cell - first, j] = cube[line, place, j]
            places[cell - first] = line * cells + place
            for edge, bound in enumerate(_window(cell, comb_start, comb_stop, k, skipped, layers)):
                windows[cell - first, edge] = bound - low * layers
    return cut, rows, windows, places


@compiled([(_VALUES, _VALUES, _PARTNERS, *[types.int64] * 3)])
def window_means(terms: Floats, counts: Floats, partners: Indices, k: int, guard: int, stride: int) -> Floats:
    """Return the sum of `terms` over each cell's window, divided by that of `counts`. All three are (line, range)."""
    (lines, cells), layers = terms.shape, partners.shape[1]
    means, sums = np.empty((lines, cells)), np.zeros((cells * layers + 1, 2))
    for line in range(lines):
        for residue in range(stride):
            length, row = (cells - residue + stride - 1) // stride, 0
            for place in range(residue, cells, stride):
                for layer in range(layers):
                    sums[row + 1, 0] = sums[row, 0] + terms[partners[line, layer], place]
                    sums[row + 1, 1] = sums[row, 1] + counts[partners[line, layer], place]
                    row += 1
            for cell in range(length):
                a, b, c, d = _window(cell, 0, length, k, guard // stride, layers)
                total = sums[b, 0] - sums[a, 0] + (sums[d, 0] - sums[c, 0])
                means[line, residue + cell * stride] = total / (sums[b, 1] - sums[a, 1] + (sums[d, 1] - sums[c, 1]))
    return means
