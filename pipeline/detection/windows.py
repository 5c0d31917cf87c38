"""Which snapshots train which cell.

A window is four row numbers: the start and stop of one run of rows, then those of a second, which may be empty.
"""

import numpy as np
from numpy.typing import NDArray

from pipeline.errors import InputError

Indices = NDArray[np.int64]


def range_windows(cells: int, training: int, guard: int, stride: int) -> tuple[Indices, Indices]:
    """Return an order of the range cells (cells,), and each one's window (cells, 4) among the cells so ordered.

    The order groups cells that lie a multiple of `stride` apart, which makes each side of a window one run. A window
    has training // 2 cells below the CUT and the rest above; at an edge the other side makes up the shortfall.
    """
    skipped = guard // stride
    needed = stride * (training + 2 * skipped + 1)
    if cells < needed:
        fitting = cells // stride - 2 * skipped - 1
        mend = f"training of at most {fitting} (and at least N)" if fitting > 0 else "less training"
        raise InputError(
            f"cube has {cells} range cells, but training {training}, guard {guard} and stride {stride} need {needed}; "
            f"give a longer cube, {mend}, or a smaller guard or stride"
        )
    residue = np.arange(cells) % stride
    order = np.argsort(residue, kind="stable")
    residue = residue[order]
    first, end = np.searchsorted(residue, residue, "left"), np.searchsorted(residue, residue, "right")
    lower_stop = np.maximum(np.arange(cells) - skipped, first)
    upper_start = np.minimum(np.arange(cells) + skipped + 1, end)
    below = np.clip(training // 2, training - (end - upper_start), lower_stop - first)
    return order, np.stack([lower_stop - below, lower_stop, upper_start, upper_start + training - below], axis=1)


def trailing_windows(stops: Indices, training: int) -> Indices:
    """Return windows (B, 4) of the `training` rows before each stop; empty where there are not yet that many."""
    windows = np.zeros((len(stops), 4), np.int64)
    full = stops >= training
    windows[full, 0] = stops[full] - training
    windows[full, 1] = stops[full]
    return windows
