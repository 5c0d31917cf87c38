"""One detector's tails over the latest frames, and the thresholds that they call for."""

import math

import numpy as np

from pipeline.detection.kernels.tail_fit import fit_zones, signatures, steady_frames
from pipeline.model.arrays import Array, Floats, Indices
from pipeline.model.plan import Plan
from pipeline.model.tails import LEVELS, RECENT_FRAMES, TAIL_COLUMNS, Zoning

# The columns that `signatures` returns.
_SIGNATURE_COLUMNS = 5
# A fit is renewed when one in this number of its frames is new.
_RENEWED_ONE_IN = 16


class ZoneFit:
    """Fits thresholds, on the scale x, for the zones of a `plan`."""

    def __init__(self, plan: Plan, zoning: Zoning) -> None:
        self.looks = zoning.width * (plan.vectors if plan.binned else 1)
        """The most tests that one cell has in a zone."""
        self._binned = plan.binned

    def fit(self, counts: Floats, pfa: float, cells: int) -> Floats:
        """Return x (zone, block), from the `counts` (zone, block, TAIL_COLUMNS) in lines of so many `cells`."""
        return fit_zones(counts, LEVELS, -math.log(pfa), cells, self.looks, self._binned)


class TailHistory:
    """Running sums of the frames' tails. What it returns depends only on the latest frames and on its age."""

    def __init__(self, fit: ZoneFit, zoning: Zoning, age: int = 0) -> None:
        self.age = age
        """The frames so far. Those before the first that was added here are forgotten."""
        self._fit, self._added = fit, 0
        size = zoning.memory + 1
        self._counts = np.zeros((size, zoning.count, zoning.blocks, TAIL_COLUMNS))
        self._signatures = np.zeros((size, zoning.count, _SIGNATURE_COLUMNS))
        self._held: tuple[float, Floats, Indices] | None = None

    def add(self, tails: Array) -> None:
        """Take in a frame's tails, (zone, block, TAIL_COLUMNS). The sums are whole numbers, so they are exact."""
        counts, size = tails.astype(np.float64), len(self._counts)
        for sums, values in ((self._counts, counts), (self._signatures, signatures(counts.sum(axis=1), LEVELS))):
            np.add(sums[self._added % size], values, out=sums[(self._added + 1) % size])
        self._added, self.age = self._added + 1, self.age + 1

    def thresholds(self, pfa: float, cells: int) -> tuple[Floats, Indices]:
        """Return x (zone, block), and the frames that each zone was fitted to.

        A fit is kept until a sixteenth of its frames are new, and for RECENT_FRAMES at most.
        """
        frames = steady_frames(self._signatures, self._added, self._fit.looks)
        hold = min(1 << (max(int(frames.min()) // _RENEWED_ONE_IN, 1).bit_length() - 1), RECENT_FRAMES)
        if self._held is None or self._held[0] != pfa or self.age % hold == 0:
            size, zones = len(self._counts), np.arange(len(frames))
            counts = self._counts[self._added % size] - self._counts[(self._added - frames) % size, zones]
            self._held = pfa, self._fit.fit(counts, pfa, cells), frames
        return self._held[1:]
