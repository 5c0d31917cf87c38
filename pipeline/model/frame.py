"""What a source sends: a cube, or CUTs with their secondary snapshots."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from pipeline.errors import InputError
from pipeline.model.arrays import Array, Json
from pipeline.model.axes import SNAPSHOT_AXES, FrameKind
from pipeline.model.messages import Addressed, Agreed
from pipeline.model.truth import Truth, truth_of


@dataclass(frozen=True)
class Frame(Addressed):
    """Named arrays with the names of their axes. `cube_frame` and `snapshots_frame` make one.

    `meta` is the source's own plain data, which reaches the sink and its subscribers. It may give `radar_time_s`. The
    source stage fills in the fields after it: see docs/protocol.md.
    """

    kind: FrameKind
    sequence: int = 0
    arrays: dict[str, Array] = field(default_factory=dict)
    axes: dict[str, tuple[str, ...]] = field(default_factory=dict)
    meta: Json = field(default_factory=dict)
    stream: str = ""
    time_ns: int = 0
    previous: int | None = None
    oldest: int = 0
    commit: bool = True
    agreed: Agreed | None = None
    shared: bool = False
    """Whether several workers share the stream."""

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.arrays.values())

    @property
    def truth(self) -> tuple[Truth, ...] | None:
        """The targets, if the source knows them."""
        return truth_of(self.meta)


def time_meta(radar_time_s: float | None) -> Json:
    """Return the `meta` of a frame that the radar took at this time, in seconds from any origin."""
    if radar_time_s is None:
        return {}
    if isinstance(radar_time_s, bool) or not isinstance(radar_time_s, Real) or not math.isfinite(radar_time_s):
        raise InputError(f"radar_time_s is {radar_time_s!r}; give a finite number of seconds")
    return {"radar_time_s": float(radar_time_s)}


def _samples(name: str, values: ArrayLike, axes: tuple[str, ...]) -> Array:
    array = np.asarray(values)
    if array.dtype.kind != "c" or array.ndim != len(axes) or not array.size:
        raise InputError(
            f"{name} is {array.dtype} of shape {array.shape}; give complex samples with axes {','.join(axes)}"
        )
    return array


def cube_frame(
    sequence: int, cube: ArrayLike, axes: str | Sequence[str] | None, radar_time_s: float | None = None
) -> Frame:
    """Wrap a user's cube, whose `axes` are a list, or text as for --axes, or None for pulse, channel and range."""
    names = (axes or "pulse,channel,range").split(",") if isinstance(axes, str | None) else axes
    named = tuple(name.strip().lower() for name in names)
    return Frame("cube", sequence, {"cube": _samples("cube", cube, named)}, {"cube": named}, time_meta(radar_time_s))


def snapshots_frame(sequence: int, cut: ArrayLike, secondary: ArrayLike, radar_time_s: float | None = None) -> Frame:
    """Wrap a user's CUTs (B, N) and secondary snapshots (B, J, N)."""
    arrays = {
        name: _samples(name, values, SNAPSHOT_AXES[name]) for name, values in (("cut", cut), ("secondary", secondary))
    }
    return Frame("snapshots", sequence, arrays, dict(SNAPSHOT_AXES), time_meta(radar_time_s))
