"""The unit of a stream."""

from dataclasses import dataclass, field
from typing import Any, Literal

from numpy.typing import NDArray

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
    previous: int | None = None
    oldest: int = 0
    commit: bool = True

    @property
    def nbytes(self) -> int:
        """The size of its arrays."""
        return sum(array.nbytes for array in self.arrays.values())
