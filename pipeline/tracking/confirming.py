"""When a new track's peaks are too orderly to be false ones: a sequential test of their likelihood ratio."""

import math

import numpy as np

from pipeline.model.arrays import Array, Floats, Rows
from pipeline.tracking.scales import RANGE, Scales

FALSE_TRACKS = 1e-4
"""The most per frame, by Wald's bound, if false peaks are spread evenly and are independent."""
_MEMORY_FRAMES, _LEAST_RATE, _LEAST_CELLS = 50, 0.01, 32


class Clutter:
    """How dense the peaks have lately been that belonged to no track."""

    def __init__(self) -> None:
        self.frames, self._rate, self._farthest = 0, 0.0, -math.inf

    def count(self, born: Rows) -> None:
        """Take in the tracks that a frame has started. The first frame's are the scene itself, and do not count."""
        if self.frames:
            self._rate += (len(born) - self._rate) / min(self.frames, _MEMORY_FRAMES)
        self._farthest = born["value"][:, RANGE].max(initial=self._farthest)
        self.frames += 1

    def rules_out(self, tracks: Rows, scales: Scales) -> Array:
        """Return whether false peaks would hardly have made each track, or it has been in every frame so far."""
        depth = max(self._farthest - scales.offset, _LEAST_CELLS * scales.cell)
        rate = max(self._rate, _LEAST_RATE)
        log_density = math.log(rate) - tracks["known"] @ np.log([depth, scales.sine, scales.sine, scales.span])
        log_ratio = tracks["evidence"] - (tracks["hits"] - 1) * log_density
        return np.asarray((log_ratio > math.log(rate / FALSE_TRACKS)) | (tracks["hits"] == self.frames))


def log_likelihood(tracks: Rows, innovation: Floats, variance: Floats) -> Floats:
    """Return that of each track's latest run of misses, and then of this measurement."""
    terms = (innovation**2 / variance + np.log(math.tau * variance)) * tracks["known"]
    misses = tracks["misses"] - 1
    return np.asarray(np.log(tracks["pd"]) + misses * np.log1p(-tracks["pd"]) - terms.sum(axis=1) / 2)
