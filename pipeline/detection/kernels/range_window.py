"""The compiled window that slides over range: which snapshots of a cube a stretch of cells needs.

Each line is cut into blocks of `hop` cells that share a window. Range cells that lie a multiple of `stride` apart come
together in the rows, as a comb, so that each side of a window is one run of rows. A window may take its cells from
several lines, its layers, which are given as each line's `partners` (line, layer). Each range cell then has a row for
every layer.
"""

import numpy as np
from numba import types

from pipeline.detection.kernels.compiling import CUBES, compiled, inlined, plain_part
from pipeline.model.arrays import Array, Complexes, Floats, Indices

_VALUES, _PARTNERS = (types.Array(kind, 2, "C", readonly=True) for kind in (types.float64, types.int64))


_WINDOW = types.UniTuple(types.int64, 4)
Window = tuple[int, int, int, int]
"""K, the guard, the stride and the hop."""


@inlined
def _strides(cells: int, stride: int) -> int:
    """Return cells // stride, which as a division of integers takes longer than all the rest of a window."""
    return cells if stride == 1 else int((cells + 0.5) * (1 / stride))


@inlined
def _window(first: int, cells: int, window: Window, layers: int, low: int, length: int) -> tuple[int, int, int, int]:
    """Return the runs of rows for the block that begins at cell `first`, if combs of `length` begin at cell `low`.

    Take k // 2 rows below and the rest above. At an end of the line the other side makes up the shortfall.
    """
    k, guard, stride, hop = window
    last, skipped = min(first + hop, cells) - 1, _strides(guard, stride)
    lower, upper, beyond = _strides(first, stride), _strides(last, stride), _strides(cells - 1 - last, stride)
    room_below, room_above = max(lower - skipped, 0), max(beyond - skipped, 0)
    below = min(max(k // 2, k - layers * room_above), layers * room_below)
    lower_stop = layers * ((first - lower * stride) * length + room_below - low)
    upper_start = layers * ((last - upper * stride) * length + upper + beyond + 1 - room_above - low)
    return lower_stop - below, lower_stop, upper_start, upper_start + k - below


@plain_part
def _copy(
    cubes: tuple[Array, Array], line: int, start: int, stop: int, step: int, rows: Complexes, row: int, pitch: int
) -> None:
    """Copy some range cells of a line to rows that lie `pitch` apart."""
    single, double = cubes
    for place in range(start, stop, step):
        at, cell, target = np.uintp(line), np.uintp(place), np.uintp(row)
        for j in range(np.uintp(rows.shape[1])):
            rows[target, j] = single[at, cell, j] if len(single) else double[at, cell, j]
        row += pitch


@compiled([(types.Tuple(CUBES), _VALUES, _PARTNERS, types.int64, types.int64, _WINDOW)])
def range_batch(
    cubes: tuple[Array, Array], weights: Floats, partners: Indices, first: int, stop: int, window: Window
) -> tuple[Complexes, Complexes, Indices]:
    """Return the CUTs, rows and windows of cells `first` to `stop` of a cube, which are whole blocks.

    The cube (line, range, N) is one of `cubes`, in single or in double precision, and the other is empty.
    The rows are multiplied by `weights` (line, range), unless that is empty. A weight of 0 removes even a NaN.
    """
    _, cells, n = cubes[0].shape if len(cubes[0]) else cubes[1].shape
    layers, (k, guard, stride, hop) = partners.shape[1], window
    reach, lines = guard + (k // layers + 1) * stride, (stop - 1) // cells - first // cells + 1
    rows = np.empty(
        (min(stop - first + 2 * reach, lines * cells) * layers + 2 * lines * stride * layers, n), np.complex128
    )
    plain = layers == 1 and stride == 1 and not len(weights)
    skip = min(first % cells, reach)
    cut = rows[skip : skip + stop - first] if plain else np.empty((stop - first, n), np.complex128)
    windows, count, base = np.empty(((stop - first) // hop + lines, 6), np.int64), 0, 0
    for line in range(first // cells, first // cells + lines):
        begin, end = max(first - line * cells, 0), min(stop - line * cells, cells)
        low, high = max(begin - reach, 0) // stride, min(end + reach, cells)
        length = -(-high // stride) - low
        for residue in range(stride):
            for layer in range(layers):
                partner, row = partners[line, layer], base + residue * length * layers + layer
                _copy(cubes, partner, low * stride + residue, high, stride, rows, row, layers)
                for place in range(low * stride + residue, high if len(weights) else 0, stride):
                    weight = weights[partner, place]
                    for j in range(n):
                        rows[row, j] = complex(rows[row, j].real * weight, rows[row, j].imag * weight) if weight else 0j
                    row += layers
        _copy(cubes, line, begin, begin if plain else end, 1, cut, line * cells + begin - first, 1)
        # Blocks whose windows lie in the same combs follow one another, so that those slide.
        period = hop
        while period % stride:
            period += hop
        slide = period // stride * layers
        for start in range(begin, min(begin + period, end), hop):
            a = b = c = d = 0
            for place in range(start, end, period):
                if start < place and reach + period < place < cells - reach - hop:  # far from both ends, it only slides
                    a, b, c, d = a + slide, b + slide, c + slide, d + slide
                else:
                    a, b, c, d = _window(place, cells, window, layers, low, length)
                windows[count, 0], windows[count, 1] = base + a, base + b
                windows[count, 2], windows[count, 3] = base + c, base + d
                windows[count, 4] = line * cells + place - first
                windows[count, 5] = line * cells + min(place + hop, end) - first
                count += 1
        base += stride * length * layers
    return cut, rows[:base], windows[:count]


@compiled()
def window_means(terms: Floats, counts: Floats, partners: Indices, window: Window) -> Floats:
    """Return the sum of `terms` over each cell's window, divided by that of `counts`. All three are (line, range)."""
    (lines, cells), layers, (_, _, stride, hop) = terms.shape, partners.shape[1], window
    length = -(-cells // stride)
    means, sums = np.empty((lines, cells)), np.zeros((stride * length * layers + 1, 2))
    for line in range(lines):
        row = 0
        for residue in range(stride):
            for place in range(residue, length * stride, stride):
                for layer in range(layers):
                    partner, inside = partners[line, layer], place < cells
                    sums[row + 1, 0] = sums[row, 0] + (terms[partner, place] if inside else 0.0)
                    sums[row + 1, 1] = sums[row, 1] + (counts[partner, place] if inside else 0.0)
                    row += 1
        for first in range(0, cells, hop):
            a, b, c, d = _window(first, cells, window, layers, 0, length)
            total = sums[b, 0] - sums[a, 0] + (sums[d, 0] - sums[c, 0])
            for place in range(first, min(first + hop, cells)):
                means[line, place] = total / (sums[b, 1] - sums[a, 1] + (sums[d, 1] - sums[c, 1]))
    return means
