"""Windows for a target that covers several range cells."""

import numpy as np

from pipeline.detection.arguments import kernel_rows
from pipeline.detection.training.windows import Batch, RangeWindow
from pipeline.model.arrays import Array, Floats, Indices


def group_batch(
    lines: Array, weights: Floats, gains: Floats | None, partners: Indices, task: slice, window: RangeWindow, size: int
) -> tuple[Batch, Indices]:
    """Return a window for each cell of a `task` in `lines` (line, range, N), and the index of each cell's window.

    A window's CUTs are `size` cells that lie a stride apart round the tested one, with any odd one above it. At an end
    of the line they move inwards. The guard counts from the outer two, and the hop does not apply. Any `weights`
    (line, range) multiply the training snapshots, and any `gains` the CUTs.
    """
    cells, layers, k, stride = lines.shape[1], window.layers, window.k, window.stride
    line, cell = np.divmod(np.arange(task.start, task.stop), cells)
    chosen = np.arange(line[0], line[-1] + 1)
    reach = window.guard + (window.span + size) * stride
    low, high = (max(cell[0] - reach, 0), min(cell[-1] + reach + 1, cells)) if len(chosen) == 1 else (0, cells)
    # Cells a stride apart come together, as a comb, so that each side of a window is one run of rows.
    combs = np.argsort(np.arange(low, high) % stride, kind="stable")
    place = np.argsort(combs)[cell - low] + (line - line[0]) * len(combs)
    before, after = cell // stride, (cells - 1 - cell) // stride
    back = np.minimum(np.maximum((size - 1) // 2, size - 1 - after), before)
    skipped = window.guard // stride
    room_below, room_above = np.maximum(before - back - skipped, 0), np.maximum(after + back - size + 1 - skipped, 0)
    below = np.minimum(np.maximum(k // 2, k - layers * room_above), layers * room_below)
    lower, upper = layers * (place - before + room_below), layers * (place + after + 1 - room_above)
    windows = np.stack([lower - below, lower, upper, upper + k - below, place - back, place - back + size], axis=1)
    order = np.argsort(place, kind="stable")
    cut = kernel_rows(lines[chosen[:, None], low + combs])
    training = partners[chosen, None], low + combs[:, None]
    rows = cut if layers == 1 else kernel_rows(lines[training])
    if len(weights):  # a weight of 0 removes even a NaN
        factors = weights[training].reshape(-1, 1)
        rows = np.where(factors == 0, 0, rows) * factors
    if gains is not None:
        cut = cut * gains.reshape(-1, cells)[chosen[:, None], low + combs].reshape(-1, 1)
    return Batch(cut, rows, windows[order]), np.argsort(order, kind="stable")
