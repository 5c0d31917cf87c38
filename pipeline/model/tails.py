"""The data from which thresholds are measured.

Every detector's statistic is put on one scale, x = -ln(its exact Pfa), on which the model makes it exponential with
mean 1. A zone is a set of tests that are counted together: a steering vector, or in post-doppler mode a Doppler bin.
Range is cut into a few blocks, and a zone's threshold may differ from one to the next.
"""

from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import BaseModel, Field, model_validator

from pipeline.model.arrays import Array, Indices, Rows
from pipeline.model.limits import MOST_ZONES

LEVELS = np.geomspace(1.3, 600, 40)
"""The values of x between the bins in which a zone's tests are counted. Run files depend on them."""
TAIL_COLUMNS = len(LEVELS) + 6
"""The bins, and five more counts: see pipeline.detection.kernels.tail_counts."""
FIRST_COLUMNS = TAIL_COLUMNS - 2
"""Those that every release counts. Messages and files hold them apart from the others."""
MOST_BLOCKS = 8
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
    blocks: int = Field(default=1, ge=1, le=MOST_BLOCKS)
    block_cells: int = Field(default=1, ge=1, lt=2**48)
    """Range is cut into `blocks` of so many cells. The last takes all that are left. Earlier releases send neither."""
    site_blocks: list[list[list[float]]] | None = None
    """The site's x for each detector, zone and block, where it has several. `site` then has each zone's highest."""

    @property
    def memory(self) -> int:
        """The most frames that a threshold rests on."""
        return min(1024, 32768 // self.count, 65536 // (self.count * self.blocks))

    @property
    def block_starts(self) -> range:
        """The first cell of each block."""
        return range(0, self.blocks * self.block_cells, self.block_cells)

    def block_of(self, cells: Indices) -> Indices:
        """Return the block of each of a line's `cells`, which count from 0."""
        return np.minimum(cells // self.block_cells, self.blocks - 1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.site is not None and [len(row) for row in self.site] != [self.count] * len(self.levels):
            raise ValueError("site needs a value for each detector and zone")
        if self.site_blocks is not None and np.shape(self.site_blocks) != (len(self.levels), self.count, self.blocks):
            raise ValueError("site_blocks needs a value for each detector, zone and block")
        return self


class Undecided(NamedTuple):
    """A frame's `candidates`, which passed the exact threshold, and its `tails` (detector, zone, block, column).

    Each candidate's `peak` indexes the `peaks`, or is -1.
    """

    candidates: Rows
    tails: Array
    peaks: Rows
