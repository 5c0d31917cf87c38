"""What a result says about how it was made: its `meta["plan"]`, which is JSON text and seldom changes."""

from functools import cached_property, lru_cache
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field, JsonValue, ValidationError, model_validator

from pipeline.config import faults
from pipeline.errors import InputError
from pipeline.limits import MOST_SAMPLES, MOST_TRAINING

Size = Annotated[int, Field(ge=0, lt=2**48)]


class DetectorRow(BaseModel, allow_inf_nan=False):
    """A row of /detectors. A Pfa that is not known is None."""

    label: str
    method: str
    threshold: float
    floor: float
    pfa: float | None
    pfa_low: float | None
    pfa_high: float | None
    trials: Size


class PlanRecord(BaseModel, allow_inf_nan=False):
    """The detector stage's resolved settings, by section, and what follows from them and the data."""

    config: dict[str, dict[str, JsonValue]]
    detectors: list[DetectorRow] = Field(min_length=1, max_length=1024)
    input: Literal["cube", "snapshots"]
    n: int = Field(ge=1, le=MOST_SAMPLES)
    k: int = Field(ge=1, le=MOST_TRAINING)
    stride: Size
    loaded: bool
    first_range: Size
    """The range cell that the results' arrays begin with."""
    reach: Size
    """The most range cells from a CUT to a cell of its window."""
    whole_cell: bool
    """Whether a snapshot holds every pulse and channel."""
    units: dict[str, float | None]
    """The scales from cells and cycles to physical units."""
    bank_doppler: list[float | None] = Field(min_length=1)
    bank_angle: list[float | None] = Field(min_length=1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.bank_doppler) != len(self.bank_angle):
            raise ValueError("bank_doppler and bank_angle differ in length")
        return self

    @property
    def lawful(self) -> bool:
        """Whether the loss factor has a known law: loading voids it, and at N = 1 it is constant."""
        return 1 < self.n <= self.k and not self.loaded

    @cached_property
    def text(self) -> str:
        """The plan as one line of JSON."""
        return self.model_dump_json()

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
