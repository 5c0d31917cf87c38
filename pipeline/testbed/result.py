"""One frame's result, as users' programs get it."""

from dataclasses import dataclass, field
from typing import Any

from pipeline.model.arrays import Array
from pipeline.model.result import Result


@dataclass(frozen=True, eq=False)
class FrameResult:
    """`detections` and `peaks` are tables with the columns of the run file's, and `detectors` lists what they index.

    `valid` has an entry for each cell, from `first_range` on. `statistics` is None if it is not kept;
    `axes` names the axes of both.
    """

    stream: str
    sequence: int
    time_ns: int
    detections: Array
    peaks: Array
    first_range: int
    valid: Array
    statistics: Array | None
    axes: dict[str, tuple[str, ...]]
    loss_factor: float
    detectors: list[dict[str, Any]]
    settings: dict[str, Any]
    thresholds: Array | None = None
    """Measured thresholds, (detector, zone); None if each detector has just the one in `detectors`."""
    radar_time_s: float | None = None
    """When the radar took the frame, if that is known. `time_ns` is when the frame was sent."""
    units: dict[str, float | None] = field(default_factory=dict)
    """The scales from cells and cycles to physical units, as in a plan."""

    @classmethod
    def of(cls, result: Result) -> "FrameResult":
        """Unpack the detector stage's result."""
        plan = result.plan
        return cls(
            stream=result.stream,
            sequence=result.sequence,
            time_ns=result.time_ns,
            detections=result.detections,
            peaks=result.peaks,
            first_range=plan.first_range,
            valid=result.valid.values,
            statistics=None if result.statistics is None else result.statistics.values,
            axes={name: array.axes for name, array in result.arrays.items()},
            loss_factor=result.loss_factor,
            detectors=[row.model_dump() for row in plan.detectors],
            settings=plan.model_dump(include={"config"})["config"],
            thresholds=result.thresholds,
            radar_time_s=result.radar_time_s,
            units=dict(vars(plan.units)),
        )
