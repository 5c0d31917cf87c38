"""Which snapshots train which cell.

A window is four row numbers: the start and stop of one run of rows, then those of a second, which may be empty.
"""

from typing import NamedTuple

import numpy as np

from pipeline.errors import InputError
from pipeline.model.arrays import Indices


class RangeWindow(NamedTuple):
    """The `k` nearest cells that lie a multiple of `stride`, and more than `guard` cells, from the CUT."""

    k: int
    guard: int
    stride: int


def cells_needed(training: int, guard: int, stride: int) -> int:
    """Return the fewest range cells that give every cell a whole window."""
    return stride * (training + 2 * (guard // stride) + 1)


def require_room(cells: int, training: int, guard: int, stride: int) -> None:
    """Refuse a line of `cells` that cannot give every cell a whole window."""
    needed = cells_needed(training, guard, stride)
    if cells < needed:
        fitting = cells // stride - 2 * (guard // stride) - 1
        mend = f"training of at most {fitting} (and at least N)" if fitting > 0 else "less training"
        raise InputError(
            f"cube has {cells} range cells, but training {training}, guard {guard} and stride {stride} need {needed}; "
            f"give a longer cube, {mend}, or a smaller guard or stride"
        )


def trailing_windows(stops: Indices, training: int) -> Indices:
    """Return windows (B, 4) of the `training` rows before each stop; empty where there are not yet that many."""
    windows = np.zeros((len(stops), 4), np.int64)
    full = stops >= training
    windows[full, 0] = stops[full] - training
    windows[full, 1] = stops[full]
    return windows
