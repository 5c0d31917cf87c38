"""Which snapshots train which cell.

A window is six numbers: the start and stop of one run of rows, those of a second, which may be empty, and those of the
CUTs that it trains.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pipeline.errors import InputError
from pipeline.model.arrays import Complexes, Indices


class Batch(NamedTuple):
    """Some cells: `cut` (B, N), and the `windows` (W, 6) of `rows` (R, N) that train them."""

    cut: Complexes
    rows: Complexes
    windows: Indices


class RangeWindow(NamedTuple):
    """The `k` nearest cells that lie a multiple of `stride`, and more than `guard` cells, from the CUT in range.

    They are taken alike from so many `frames`, and from so many Doppler `bins` that lie `bin_stride` apart. With a
    `hop`, blocks of so many cells share a window, which is counted from the block's two ends. Some
    detector tests so many `cut_cells` together, and needs room for them. The `untested` bins train no other.
    """

    k: int
    guard: int
    stride: int
    frames: int = 1
    bins: int = 1
    bin_stride: int = 1
    hop: int = 1
    cut_cells: int = 1
    untested: tuple[int, ...] = ()

    @property
    def layers(self) -> int:
        """The snapshots that each range cell gives."""
        return self.frames * self.bins

    @property
    def span(self) -> int:
        """The range cells that it takes."""
        return -(-self.k // self.layers)

    @property
    def cells_needed(self) -> int:
        """The fewest range cells that give every cell a whole window."""
        return self.stride * (self.span + 2 * (self.guard // self.stride) + 1) + self._beside

    @property
    def reach(self) -> int:
        """The most range cells from a CUT to a cell of its window. At an edge the whole window lies on one side."""
        return self.guard + self.span * self.stride + self._beside

    @property
    def _beside(self) -> int:
        return max(self.hop - 1, (self.cut_cells - 1) * self.stride)

    def most_training(self, cells: int) -> int:
        """Return the largest K that a line of so many `cells` allows."""
        return max((cells - self._beside) // self.stride - 2 * (self.guard // self.stride) - 1, 0) * self.layers

    def widened(self, cells: int) -> "RangeWindow":
        """Return the window in which estimators look for outliers: four times as long, if so many `cells` allow."""
        return self._replace(k=min(max(4 * self.k, 64), self.most_training(cells)))

    def require_room(self, cells: int, n: int, lines: int = 1) -> None:
        """Refuse `lines` of so many `cells`, each of `n` samples, that cannot give every cell a whole window."""
        if self.bins > 1 and (self.bins - 1) * self.bin_stride >= (lines := lines - len(self.untested)):
            raise InputError(
                f"train_bins {self.bins} at bin_stride {self.bin_stride} needs {(self.bins - 1) * self.bin_stride + 1} "
                f"Doppler bins, but the cube has {lines}; give fewer"
            )
        if cells >= self.cells_needed:
            return
        most = self.most_training(cells)
        remedies = [f"training of at most {most}"] * (most >= n)
        remedies += [f"train_frames {-(-self.k * self.frames // most)}"] if most else []
        remedies += ["a smaller guard"] * (self.guard > 0 and self._replace(guard=0).cells_needed <= cells)
        remedies += ["a smaller stride"] * (self.stride > 1 and self._replace(stride=1).cells_needed <= cells)
        remedies += ["a smaller hop"] * (self.hop > 1 and self._replace(hop=1).cells_needed <= cells)
        remedies += ["another mode or a select that makes N smaller"] * (most < n)
        hop = f", hop {self.hop}" * (self.hop > 1) + f", {self.cut_cells} cells under test" * (self.cut_cells > 1)
        raise InputError(
            f"cube has {cells} range cells, but training {self.k}, guard {self.guard}{hop} and stride {self.stride} "
            f"need {self.cells_needed}; give {', '.join(remedies)}, or a longer cube"
        )


@lru_cache(maxsize=8)
def partners(window: RangeWindow, lines: int) -> Indices:
    """Return the lines (frames x lines, layers) that train each line, when the window's frames follow one another.

    Doppler bins lie on a circle. With an even number, the odd one is above the CUT's. The array is shared.
    """
    tested, bins = np.delete(np.arange(lines), window.untested), np.tile(np.arange(lines)[:, None], window.bins)
    steps = (np.arange(window.bins) - (window.bins - 1) // 2) * window.bin_stride
    bins[tested] = tested[(np.arange(len(tested))[:, None] + steps) % max(len(tested), 1)]
    own = (lines * np.arange(window.frames)[:, None] + bins[:, None]).reshape(lines, window.layers)
    return np.tile(own, (window.frames, 1))


def trailing_windows(stops: Indices, training: int) -> Indices:
    """Return windows (B, 6) of the `training` rows before each CUT's stop; empty where there are not yet that many."""
    windows = np.zeros((len(stops), 6), np.int64)
    windows[:, 4] = np.arange(len(stops))
    windows[:, 5] = windows[:, 4] + 1
    full = stops >= training
    windows[full, 0] = stops[full] - training
    windows[full, 1] = stops[full]
    return windows
