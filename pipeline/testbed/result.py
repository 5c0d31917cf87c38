"""One frame's result, as users' programs get it."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from pipeline.stream.frame import Frame
from pipeline.stream.plan_record import read_plan


@dataclass(frozen=True, eq=False)
class FrameResult:
    """`detections` and `peaks` are tables with the columns of the run file's, and `detectors` lists what they index.

    `valid` has an entry for each cell, from `first_range` on. `statistics` is None if it is not kept;
    `axes` names the axes of both.
    """

    stream: str
    sequence: int
    time_ns: int
    detections: NDArray
    peaks: NDArray
    first_range: int
    valid: NDArray
    statistics: NDArray | None
    axes: dict[str, tuple[str, ...]]
    loss_factor: float
    detectors: list[dict[str, Any]]
    settings: dict[str, Any]

    @classmethod
    def of(cls, result: Frame) -> "FrameResult":
        """Unpack a result frame."""
        plan, arrays = (
            read_plan(result.meta["plan"]).model_dump(include={"detectors", "config", "first_range"}),
            result.arrays,
        )
        tables = arrays["detections"], arrays["peaks"], plan["first_range"], arrays["valid"], arrays.get("statistics")
        rest = result.axes, result.meta["loss_factor"], plan["detectors"], plan["config"]
        return cls(result.stream, result.sequence, result.time_ns, *tables, *rest)
