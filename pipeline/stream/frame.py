"""The unit of a stream."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pipeline.errors import InputError

Kind = Literal["cube", "snapshots", "result", "refused", "end", "stored", "status", "control"]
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


def _samples(name: str, values: ArrayLike, axes: tuple[str, ...]) -> NDArray:
    array = np.asarray(values)
    if array.dtype.kind != "c" or array.ndim != len(axes) or not array.size:
        raise InputError(
            f"{name} is {array.dtype} of shape {array.shape}; give complex samples with axes {','.join(axes)}"
        )
    return array


def cube_frame(sequence: int, cube: ArrayLike, axes: str | Sequence[str] | None) -> Frame:
    """Wrap a user's cube, whose `axes` are a list, or text as for --axes, or None for pulse, channel and range."""
    names = (axes or "pulse,channel,range").split(",") if isinstance(axes, str | None) else axes
    named = tuple(name.strip().lower() for name in names)
    return Frame("cube", sequence, {"cube": _samples("cube", cube, named)}, {"cube": named})


def snapshots_frame(sequence: int, cut: ArrayLike, secondary: ArrayLike) -> Frame:
    """Wrap a user's CUTs (B, N) and secondary snapshots (B, J, N)."""
    arrays = {
        name: _samples(name, values, SNAPSHOT_AXES[name]) for name, values in (("cut", cut), ("secondary", secondary))
    }
    return Frame("snapshots", sequence, arrays, dict(SNAPSHOT_AXES))
