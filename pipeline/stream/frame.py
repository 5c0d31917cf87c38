"""The unit of a stream."""

from dataclasses import dataclass, field
from typing import Any, Literal

from numpy.typing import NDArray
from pydantic import BaseModel, Field

Kind = Literal["cube", "snapshots", "result", "refused", "end", "stored", "status"]
SNAPSHOT_AXES = {"cut": ("range", "element"), "secondary": ("range", "snapshot", "element")}


@dataclass(frozen=True)
class Frame:
    """One message: named arrays with their axis names, and plain data in `meta`. See docs/protocol.md."""

    kind: Kind
    sequence: int = 0
    arrays: dict[str, NDArray] = field(default_factory=dict)
    axes: dict[str, tuple[str, ...]] = field(default_factory=dict)
    meta: dict[str, Any] = field(default_factory=dict)
    stream: str = ""
    time_ns: int = 0

    @property
    def nbytes(self) -> int:
        """The size of its arrays."""
        return sum(array.nbytes for array in self.arrays.values())


class Truth(BaseModel, strict=True):
    """One target of a frame's `meta["truth"]` list."""

    target: int = Field(ge=0, lt=2**63)
    range: int = Field(ge=0, lt=2**63)
    doppler: float = Field(allow_inf_nan=False)
    angle: float = Field(allow_inf_nan=False)
    snr_db: float = Field(allow_inf_nan=False, le=300)
    mismatch: float
    cos2: float = Field(ge=0, le=1)
