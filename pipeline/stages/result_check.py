"""What a result must hold for the sink to store it."""

from typing import Annotated

from pydantic import BaseModel, Field

from pipeline.config import validate
from pipeline.errors import InputError
from pipeline.storage.layout import HISTOGRAM_BINS, RESULT_TABLES
from pipeline.stream.frame import Frame
from pipeline.stream.plan_record import PlanRecord, read_plan

_AXES = {"detector", "doppler", "pulse", "channel", "range", "steering", "snapshot", "element"}
_KINDS = {"valid": "b", "statistics": "f", "cube": "c", "cut": "c", "secondary": "c"}


class _Meta(BaseModel, strict=True):
    plan: str
    loss_factor: float
    loss_deciles: list[Annotated[int, Field(ge=0, lt=2**31)]] = Field(min_length=10, max_length=10)


def check_result(result: Frame) -> PlanRecord:
    """Return a result's plan, or raise an InputError."""
    plan, arrays = read_plan(validate(_Meta, result.meta, "result").plan), result.arrays
    for name, kind in _KINDS.items():
        array = arrays.get(name)
        if array is not None and not (
            array.dtype.kind == kind and array.ndim and array.size and {*result.axes[name]} <= _AXES
        ):
            raise InputError(f"the result's {name} is empty, or has the wrong type or axes")
    if "valid" not in arrays or arrays["valid"].ndim > 2:
        raise InputError("the result needs an array named valid, of one or two axes")
    counts = arrays.get("histogram")
    if counts is None or counts.dtype.kind != "i" or counts.shape != (len(plan.detectors), HISTOGRAM_BINS):
        raise InputError(f"the result needs an integer histogram of {HISTOGRAM_BINS} bins for each detector")
    for name, row in RESULT_TABLES.items():
        rows = arrays.get(name)
        if rows is None or rows.dtype != row or rows.ndim != 1:
            raise InputError(f"the result needs a table named {name} with this release's columns")
        if len(rows) and not 0 <= rows["detector"].min() <= rows["detector"].max() < len(plan.detectors):
            raise InputError(f"the result's {name} name a detector that its plan lacks")
    cells = arrays["detections"]["range"]
    if (
        len(cells)
        and not 0
        <= int(cells.min()) - plan.first_range
        <= int(cells.max()) - plan.first_range
        < arrays["valid"].shape[-1]
    ):
        raise InputError("the result has a detection outside its cells")
    return plan
