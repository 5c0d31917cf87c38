"""What the detector stage makes of one frame."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pipeline.model.arrays import Array, Floats, Json, Labelled, Rows
from pipeline.model.health import Symptom
from pipeline.model.messages import Message
from pipeline.model.plan import Plan
from pipeline.model.tables import DETECTIONS, PEAKS, TABLES
from pipeline.model.tails import FIRST_COLUMNS, Undecided
from pipeline.model.truth import Truth, truth_of


@dataclass(frozen=True, kw_only=True, eq=False)
class Result(Message):
    """A frame's detections and statistics, under the frame's header."""

    plan: Plan
    tables: dict[str, Rows]
    """The rows of each table that detectors fill. Their `detector` column indexes the plan's."""
    histogram: Array
    """Each detector's tests, (detectors, HISTOGRAM_BINS), as in /tallies."""
    valid: Labelled
    """Whether each cell could be tested: (range,) or (line, range)."""
    statistics: Labelled | None
    inputs: dict[str, Labelled] = field(default_factory=dict)
    """The frame's own arrays, if they are to be stored."""
    loss_factor: float
    loss_deciles: list[int]
    meta: Json = field(default_factory=dict)
    """The frame's own."""
    undecided: Undecided | None = None
    """Present, with empty `tables`, while the plan's zones have yet to get their thresholds."""
    thresholds: Floats | None = None
    """Those thresholds, (detector, zone, block), once they are set."""
    symptoms: tuple[Symptom, ...] = ()
    """What the detector stage found wrong with this frame."""

    @property
    def detections(self) -> Rows:
        """Each test above its threshold."""
        return self.tables[DETECTIONS.name]

    @property
    def peaks(self) -> Rows:
        """Each group of detections."""
        return self.tables[PEAKS.name]

    @cached_property
    def truth(self) -> tuple[Truth, ...] | None:
        """The targets, if the source knows them."""
        return truth_of(self.meta)

    @property
    def radar_time_s(self) -> float | None:
        """When the radar took the frame: as the source says, or else by the frame's number and the frame period."""
        period = self.plan.frame_period
        time: float | None = self.meta.get("radar_time_s", None if period is None else self.sequence * period)
        return time

    @cached_property
    def valid_cells(self) -> int:
        """How many cells were tested."""
        return int(np.count_nonzero(self.valid.values))

    @property
    def invalid_cells(self) -> int:
        """How many could not be, of those that were meant to be."""
        return max(self.valid.values.size - self.valid_cells - self.plan.empty_lines * self.valid.values.shape[-1], 0)

    @property
    def tests(self) -> int:
        """The tests that each detector made."""
        return self.valid_cells * self.plan.vectors

    @property
    def frame_arrays(self) -> dict[str, Labelled]:
        """The arrays that a run file keeps for every frame."""
        return self.inputs | ({} if self.statistics is None else {"statistics": self.statistics})

    @property
    def arrays(self) -> dict[str, Labelled]:
        """Every array, by its name in the protocol."""
        tables = {name: Labelled(rows, (TABLES[name].result_axis or "row",)) for name, rows in self.tables.items()}
        if self.undecided is not None:
            whole = np.minimum(self.undecided.tails.sum(axis=2), 2**31 - 1).astype(np.int32)
            tables = {
                "candidates": Labelled(self.undecided.candidates, ("candidate",)),
                "candidate_peaks": Labelled(self.undecided.peaks, ("peak",)),
                "tails": Labelled(whole[..., :FIRST_COLUMNS].copy(), ("detector", "zone", "bin")),
                "block_tails": Labelled(self.undecided.tails, ("detector", "zone", "block", "bin")),
            }
        if self.thresholds is not None:
            tables["thresholds"] = Labelled(self.thresholds.max(axis=2), ("detector", "zone"))
            tables["block_thresholds"] = Labelled(self.thresholds, ("detector", "zone", "block"))
        others = {"histogram": Labelled(self.histogram, ("detector", "bin")), "valid": self.valid}
        return tables | others | self.frame_arrays

    @property
    def nbytes(self) -> int:
        return sum(array.values.nbytes for array in self.arrays.values())
