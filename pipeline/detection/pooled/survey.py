"""Testing a cube's cells against the pooled covariances.

Those rest on more snapshots in one line than in another. So each cell's m and q are mapped to the values that are as
likely with the window's nominal K, and every detector keeps its threshold for that K.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from pipeline.detection.arguments import by_precision, kernel_rows
from pipeline.detection.cells import Cells, Measurement, Pooled, Screening, applied, measure, untested
from pipeline.detection.detector import Detector
from pipeline.detection.kernels.shared_beams import all_beams
from pipeline.detection.pooled.beams import form_beams
from pipeline.detection.pooled.covariances import STILL_BINS, Covariances, pooled_covariances
from pipeline.detection.pooled.local import above_gaps, local_levels
from pipeline.detection.pooled.null_scale import on_null_scale
from pipeline.detection.pooled.snapshots import kernel_matrices
from pipeline.detection.routes import Sliding
from pipeline.detection.training.windows import Batch, RangeWindow
from pipeline.model.arrays import Array, Complexes, Floats, Indices

# Cells above this x = -ln(Pfa) are held against the level round about them. Lower ones are not worth the time.
_CANDIDATE_X = 6.0
# The best of a large bank is higher in every cell, so there they must also lie this far above the log of its size.
_ABOVE_BANK = 2.5
# A cell at zero Doppler has two chances to cross the threshold. The second is this much less likely in clutter.
_SECOND_CHANCE = 0.2
# A fixed reflector that reaches this x without adapting is clear of the clutter.
_CLEAR_X = 12.0
# With its skirt, it reaches so many Doppler bins to each side.
_REFLECTOR_BINS = 3
# A larger exponent would overflow.
_LARGEST_LOG = 200.0
_WHOLE_FRAME = 0
"""The number of its covariance."""


class PooledSurvey:
    """The cells of the last of `frames` (frame, line, range, N). Those that are `live` and finite are tested.

    Making it finds the `pooled` covariances, unless the frame is singular, and each cell's strongest beam.
    """

    def __init__(self, frames: Array, live: Array, window: RangeWindow, bank: Complexes, threads: int | None) -> None:
        self._cuts, self._window, self._bank, self._threads = frames[-1], window, bank, threads
        self.pooled: Pooled | None = None
        try:
            self._covariances = pooled_covariances(frames, live, window)
        except np.linalg.LinAlgError:
            self._q = self._top = np.full(live.size, np.nan)
            return
        self._matrices = kernel_matrices(self._covariances.whitening)
        self._test(self._covariances, live * self._covariances.gains)

    @property
    def screening(self) -> Screening:
        """That of all the cells. It refers to this survey, so keeping it here would keep both for the collector."""
        return Screening(self._q, self._top, self._m_of)

    def measure(self, detectors: Sequence[Detector]) -> Measurement:
        """Test every cell with every steering vector."""
        q, bank, threads = self._q, self._bank, self._threads
        if self.pooled is None:
            return untested(len(q), len(bank), len(detectors))
        if all(detector.traits.of_m_and_q for detector in detectors):
            found = applied(self._m_of(np.arange(len(q))), q, bank, detectors, self._window.k, threads)
        else:
            found = self._by_kernel(detectors)
        return replace(found, pooled=self.pooled)

    def _test(self, covariances: Covariances, gains: Floats) -> None:
        cuts, window, bank, (lines, cells, n) = self._cuts, self._window, self._bank, self._cuts.shape
        block, binned = window.block(cells), window.pooling is not None and window.pooling.line_step > 0
        beams = form_beams(cuts, gains, bank, self._matrices, covariances.of_tile, block, self._threads)
        x, rest, usual = on_null_scale(beams, cuts, bank, covariances, block)
        candidates = np.flatnonzero(x > max(_CANDIDATE_X, math.log(len(bank)) + _ABOVE_BANK))
        levels = local_levels(beams, usual, x + rest, candidates, n, binned)
        x.reshape(-1)[candidates] /= levels
        rest.reshape(-1)[candidates] /= levels
        self._plain_q, self._tested_with = beams.q, covariances.of_tile.repeat(block, axis=1)[:, :cells].copy()
        self.pooled = Pooled(covariances.covariances, self._tested_with.copy(), np.zeros((lines, cells), bool))
        if binned:
            self._second_chance(x, rest, gains, self.pooled)
        a = np.expm1(np.minimum(rest / (window.k - n / 2 + 1), _LARGEST_LOG))
        top = (1 + a) * np.expm1(np.minimum(x / (window.k - n + 1), _LARGEST_LOG))
        top[self._unusable(beams.q, gains)] = np.nan
        self._q, self._top = (top + a).reshape(-1), top.reshape(-1)

    def _unusable(self, q: Floats, gains: Floats) -> Array:
        """A cell of zeros has no q either, but is valid where it is live."""
        if (unusable := q == 0).any():
            unusable[unusable] = (gains[unusable] == 0) | self._cuts[unusable].any(axis=1)
        return np.asarray(unusable)

    def _second_chance(self, x: Floats, rest: Floats, gains: Floats, pooled: Pooled) -> None:
        """Test the lines at rest without adapting to them, since reflectors can fill a line and null one another.

        Where that is better, it replaces `x` and the `rest`. Reflectors that it shows clearly are marked as such.
        """
        (lines, cells), stride = x.shape, self._window.stride
        still = np.s_[max(lines // 2 - STILL_BINS, 0) : lines // 2 + STILL_BINS + 1]
        of_tile = np.full((len(x[still]), 1), _WHOLE_FRAME)
        beams = form_beams(self._cuts[still], gains[still], self._bank, self._matrices, of_tile, cells, 1)
        second = above_gaps(beams, stride) + math.log(_SECOND_CHANCE)
        better = second > np.maximum(x[still], _CANDIDATE_X)
        clear = maximum_filter1d(second.max(axis=0) > _CLEAR_X, 2 * stride + 1)
        x[still][better], self._plain_q[still][better] = second[better], beams.q[better]
        rest[still][better] = (beams.q[better] / beams.m[better] - 1) * second[better]
        self._tested_with[still][better] = pooled.of_cell[still][better | clear] = _WHOLE_FRAME
        pooled.reflectors[max(lines // 2 - _REFLECTOR_BINS, 0) : lines // 2 + _REFLECTOR_BINS + 1] = clear

    def _m_of(self, cells: Indices) -> Floats:
        if self.pooled is None:
            return untested(len(cells), len(self._bank), 0).m
        of_cell, tops = self._tested_with.take(cells), self._top[cells]
        order = np.argsort(of_cell, kind="stable")
        cuts = by_precision(self._cuts[np.divmod(cells[order], self._cuts.shape[1])][None])
        return all_beams(cuts, by_precision(self._bank[None]), self._matrices, of_cell[order], order, tops)

    def _by_kernel(self, detectors: Sequence[Detector]) -> Measurement:
        """Serve detectors that need more than m and q. Each covariance goes to the kernel as N rows that sum to it."""
        (_, cells, n), window, covariances = self._cuts.shape, self._window, self._covariances
        gains = np.sqrt(window.k * self._q.reshape(-1, cells) / np.maximum(self._plain_q, 1e-300))
        with np.errstate(invalid="ignore"):  # cells that are not valid stay so
            flat = kernel_rows(self._cuts * (gains * covariances.gains)[..., None])
        rows = kernel_rows(np.sqrt(window.k) * np.linalg.inv(covariances.whitening))

        def batch(task: slice) -> Batch:
            numbers = self._tested_with.reshape(-1)[task]
            # The kernel's room grows with the cells of one window, so none outlasts its block.
            starts = np.arange(task.start, task.stop) % cells % window.block(cells) == 0
            firsts = np.flatnonzero(np.diff(numbers, prepend=-1) | starts)
            numbers, stops, none = numbers[firsts], np.append(firsts[1:], len(numbers)), np.zeros_like(firsts)
            return Batch(flat[task], rows, np.stack([n * numbers, n * numbers + n, none, none, firsts, stops], axis=1))

        sliding = Sliding(window.k, window.k, window.block(cells))
        return measure(Cells(len(flat), batch, sliding, cells), self._bank, detectors, self._threads)
