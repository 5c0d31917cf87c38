"""The data from which thresholds are measured.

Every detector's statistic is put on one scale, x = -ln(its exact Pfa), on which the model makes it exponential with
mean 1. A zone is a set of tests that share a threshold: a steering vector, or in post-doppler mode a Doppler bin.
"""

from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import BaseModel, Field, model_validator

from pipeline.model.arrays import Array, Rows
from pipeline.model.limits import MOST_ZONES

LEVELS = np.geomspace(1.3, 600, 40)
"""The values of x between the bins in which a zone's tests are counted. Run files depend on them."""
TAIL_COLUMNS = len(LEVELS) + 4
"""The bins, and three more counts: see pipeline.detection.kernels.tail_counts."""
RECENT_FRAMES = 16
"""Thresholds are fitted again at least this often."""
MOST_HISTORIES, FORGOTTEN_AFTER = 4, 1024
"""Each kind of test has a history of its own. So many are kept, each until it has had none of so many frames."""


class Zoning(BaseModel, frozen=True, allow_inf_nan=False):
    """What the sink needs in order to set a plan's thresholds: `count` zones, each of `width` vectors or bins."""

    count: int = Field(ge=1, le=MOST_ZONES)
    width: int = Field(ge=1, lt=2**31)
    follows: bool
    """Whether the thresholds follow the stream's own data."""
    levels: list[Annotated[list[float], Field(min_length=2, max_length=len(LEVELS))]]
    """Each detector's statistic at LEVELS, as far as double precision reaches."""
    site: list[list[float]] | None = None
    """x for each detector and zone, from a calibration over `site_frames` frames."""
    site_frames: int = 0

    @property
    def memory(self) -> int:
        """The most frames that a threshold rests on."""
        return min(1024, 32768 // self.count)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.site is not None and [len(row) for row in self.site] != [self.count] * len(self.levels):
            raise ValueError("site needs a value for each detector and zone")
        return self


class Undecided(NamedTuple):
    """A frame's `candidates`, which passed the exact threshold, and its `tails` (detector, zone, TAIL_COLUMNS).

    Each candidate's `peak` indexes the `peaks`, or is -1.
    """

    candidates: Rows
    tails: Array
    peaks: Rows
