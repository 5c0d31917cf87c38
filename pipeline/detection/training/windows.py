"""Which snapshots train which cell.

A window is six numbers: the start and stop of one run of rows, those of a second, which may be empty, and those of the
CUTs that it trains.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pipeline.errors import InputError
from pipeline.model.arrays import Complexes, Indices
from pipeline.model.limits import MOST_TRAINING

LEAST_SPARE = 3
"""A pooled covariance needs so many snapshots more than N."""
LOCAL_REACH = 20
"""The pooled window holds a candidate against so many range cells on each side of it."""
# It cuts a line into few blocks, or into more if the line has under so many times N snapshots to lose.
_FEW_BLOCKS, _MORE_BLOCKS, _SHORT_LINE = 4, 8, 4


class Batch(NamedTuple):
    """Some cells: `cut` (B, N), and the `windows` (W, 6) of `rows` (R, N) that train them."""

    cut: Complexes
    rows: Complexes
    windows: Indices


class Pooling(NamedTuple):
    """For snapshots of `n` samples in so many `lines`. If those are Doppler bins, they share the frame's covariance.

    Bins that lie `line_step` apart are independent. It is 0 for other lines, each of which stands alone.
    `leakage` is the share of the power at zero Doppler that the taper puts two, three and more bins away.
    """

    n: int
    lines: int
    line_step: int
    leakage: tuple[float, ...] = ()


class RangeWindow(NamedTuple):
    """The `k` nearest cells that lie a multiple of `stride`, and more than `guard` cells, from the CUT in range.

    They are taken alike from so many `frames`, and from so many Doppler `bins` that lie `bin_stride` apart. With a
    `hop`, blocks of so many cells share a window, which is counted from the block's two ends. Some
    detector tests so many `cut_cells` together, and needs room for them. The `untested` bins train no other.

    With `pooling`, all the cells outside the CUT's block may train it, and `k` is what they are nominally worth.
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
    pooling: Pooling | None = None

    @property
    def layers(self) -> int:
        """The snapshots that each range cell gives."""
        return self.frames * self.bins

    @property
    def span(self) -> int:
        """The range cells that it takes."""
        return -(-self.k // self._sources)

    @property
    def cells_needed(self) -> int:
        """The fewest range cells that give every cell a whole window."""
        if self.pooling:
            outside = self.stride * (-(-(self.pooling.n + LEAST_SPARE) // self._sources) + 1) + 2 * self.guard
            return outside + (self.hop if self.hop > 1 else math.ceil(outside / (_MORE_BLOCKS - 1)))
        return self.stride * (self.span + 2 * (self.guard // self.stride) + 1) + self._beside

    @property
    def reach(self) -> int:
        """The most range cells from a CUT to a cell of its window. At an edge the whole window lies on one side."""
        return LOCAL_REACH if self.pooling else self.guard + self.span * self.stride + self._beside

    @property
    def _sources(self) -> int:
        """The independent snapshots that each range cell gives."""
        if self.pooling and self.pooling.line_step:
            return self.frames * -(-(self.pooling.lines - len(self.untested)) // self.pooling.line_step)
        return self.layers

    def block(self, cells: int) -> int:
        """Return how many of a line's `cells` share a pooled covariance."""
        short = self.pooling and cells < _SHORT_LINE * (self.pooling.n + LEAST_SPARE) * self.stride
        return self.hop if self.hop > 1 else -(-cells // (_MORE_BLOCKS if short else _FEW_BLOCKS))

    def spaced(self, stride: int, bin_stride: int, cells: int) -> "RangeWindow":
        """Return it with these strides. A pooled window's K follows from them, and from a line's `cells`."""
        window = self._replace(stride=stride, bin_stride=bin_stride)
        if not self.pooling:
            return window
        k = (cells - window.block(cells) - 2 * self.guard) // stride * self._sources
        return window._replace(k=min(max(k, self.pooling.n + LEAST_SPARE), MOST_TRAINING))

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
        if self.pooling:
            raise InputError(
                f"cube has {cells} range cells, but at N = {n} and stride {self.stride} the pooled window needs "
                f"{self.cells_needed}; give train_frames, or a mode or a select that makes N smaller"
            )
        hop = f", hop {self.hop}" if self.hop > 1 else ""
        cut_cells = f", {self.cut_cells} cells under test" if self.cut_cells > 1 else ""
        raise InputError(
            f"cube has {cells} range cells, but training {self.k}, guard {self.guard}{hop}{cut_cells} and stride "
            f"{self.stride} need {self.cells_needed}; give {', '.join(self._remedies(cells, n))}, or a longer cube"
        )

    def _remedies(self, cells: int, n: int) -> list[str]:
        """Return the changes of settings that would fit the window into this number of range `cells`."""
        most = self.most_training(cells)
        remedies = [f"training of at most {most}"] if most >= n else []
        if most:
            remedies.append(f"train_frames {-(-self.k * self.frames // most)}")
        if self.guard > 0 and self._replace(guard=0).cells_needed <= cells:
            remedies.append("a smaller guard")
        if self.stride > 1 and self._replace(stride=1).cells_needed <= cells:
            remedies.append("a smaller stride")
        if self.hop > 1 and self._replace(hop=1).cells_needed <= cells:
            remedies.append("a smaller hop")
        if most < n:
            remedies.append("another mode or a select that makes N smaller")
        return remedies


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
