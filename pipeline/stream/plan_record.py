"""What a result says about how it was made: its `meta["plan"]`, which is JSON text and seldom changes."""

from functools import cached_property, lru_cache
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field, JsonValue, ValidationError

from pipeline.config import faults
from pipeline.errors import InputError

Size = Annotated[int, Field(ge=0, lt=2**62)]


class DetectorRow(BaseModel, allow_inf_nan=False):
    """A row of /detectors. A Pfa that is not known is None."""

    label: str
    method: str
    threshold: float
    pfa: float | None
    pfa_low: float | None
    pfa_high: float | None
    trials: Size


class PlanRecord(BaseModel):
    """The detector stage's resolved settings, by section, and what follows from them and the data."""

    config: dict[str, dict[str, JsonValue]]
    detectors: list[DetectorRow] = Field(min_length=1)
    input: Literal["cube", "snapshots"]
    n: Size
    k: Size
    stride: Size
    loaded: bool
    first_range: Size
    """The range cell that the results' arrays begin with."""
    reach: Size
    """The most range cells from a CUT to a cell of its window."""
    whole_cell: bool
    """Whether a snapshot holds every pulse and channel."""
    bank_doppler: list[float | None] = Field(min_length=1)
    bank_angle: list[float | None] = Field(min_length=1)

    @cached_property
    def bank(self) -> dict[str, NDArray]:
        """Each steering vector's doppler and angle; NaN where it has none."""
        return {"doppler": np.array(self.bank_doppler, float), "angle": np.array(self.bank_angle, float)}


@lru_cache(maxsize=8)
def read_plan(text: str) -> PlanRecord:
    """Parse a result's plan."""
    try:
        return PlanRecord.model_validate_json(text)
    except ValidationError as error:
        raise InputError(f"wrong plan: {faults(error)}") from None
