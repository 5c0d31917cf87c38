"""Shrinking pictures by taking the largest value of each block, so that a target of one cell survives."""

import numpy as np
from numpy.typing import ArrayLike

from pipeline.model.arrays import Array
from pipeline.model.plan import DetectorRow


def over_threshold(statistic: ArrayLike, detector: DetectorRow) -> Array:
    """Put any detector's statistic on one scale: 0 at its floor, and 1 at its threshold."""
    with np.errstate(all="ignore"):
        return np.asarray((np.asarray(statistic) - detector.floor) / (detector.threshold - detector.floor))


class Axis:
    """Equal blocks of the whole numbers from `first` to `last`, no more than `most` of them."""

    def __init__(self, first: int, last: int, most: int) -> None:
        self.first, self.step = first, -(-(last - first + 1) // most)
        self.size = (last - first) // self.step + 1

    @property
    def extent(self) -> tuple[float, float]:
        """The outer edges."""
        return self.first - 0.5, self.first + self.size * self.step - 0.5

    def block_of(self, values: Array) -> Array:
        """Return the block that holds each value."""
        return np.asarray(np.clip((values - self.first) // self.step, 0, self.size - 1).astype(np.intp))

    def centres(self, blocks: Array) -> Array:
        """Return the middle of each block."""
        return np.asarray(self.first + blocks * self.step + (self.step - 1) / 2)

    def pool(self, values: Array, first: int) -> tuple[Array, Array]:
        """Shrink the last axis of `values`, which begins at number `first`. Return the blocks, and their maxima."""
        blocks, starts = np.unique(self.block_of(first + np.arange(values.shape[-1])), return_index=True)
        return blocks, np.fmax.reduceat(values, starts, axis=-1)


def strongest_by_range(statistics: Array, axes: tuple[str, ...]) -> Array:
    """Reduce every axis but frame and range, for the first detector. NaN counts only where there is nothing else."""
    if "detector" in axes:
        statistics = statistics.take(0, axes.index("detector"))
        axes = tuple(name for name in axes if name != "detector")
    return np.asarray(
        np.fmax.reduce(statistics, axis=tuple(i for i, name in enumerate(axes) if name not in ("frame", "range")))
    )
