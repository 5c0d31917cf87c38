"""The compiled search for cells that hold no echo: blanked, zero-filled or stuck."""

import numpy as np

from pipeline.detection.kernels.compiling import CUBES, compiled
from pipeline.model.arrays import Array

ZERO, STUCK = 1, 2
# Coarse samples are zero, or equal, by chance. A run of cells must hold so many samples that are.
_LEAST_ZEROS, _LEAST_REPEATS = 4, 16


@compiled([(cube,) for cube in CUBES])
def idle_cells(lines: Array) -> tuple[Array, int]:
    """Mark each cell of `lines` (line, range, N) as ZERO, STUCK or neither, and count the marks.

    A cell is stuck if it is one of at least three in a row that are exactly equal.
    """
    count, cells, n = lines.shape
    marks, total = np.zeros((count, cells), np.uint8), 0
    for line in range(count):
        first = 0
        for cell in range(1, cells + 1):
            j = 0
            while cell < cells and j < n and lines[line, cell, j] == lines[line, first, j]:
                j += 1
            if j == n:
                continue
            j, length, mark = 0, cell - first, 0
            while j < n and lines[line, first, j] == 0:
                j += 1
            if j == n:
                mark = ZERO * (length * n >= _LEAST_ZEROS)
            elif length >= 3 and (length - 1) * n >= _LEAST_REPEATS:
                mark = STUCK
            for place in range(first, cell if mark else first):
                marks[line, place], total = mark, total + 1
            first = cell
    return marks, total
