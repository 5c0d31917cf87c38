"""What a source sends: a cube, or CUTs with their secondary snapshots."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real

from numpy.typing import ArrayLike

from pipeline.errors import InputError
from pipeline.model.arrays import Array, Json, unmasked
from pipeline.model.axes import CUBE_AXES, SNAPSHOT_AXES, FrameKind, axis_names, named_axes
from pipeline.model.messages import Addressed, Agreed
from pipeline.model.ordering import in_snapshot_order
from pipeline.model.truth import Truth, truth_of


@dataclass(frozen=True, repr=False)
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

    def __repr__(self) -> str:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in self.arrays.items())
        return f"<Frame {self.sequence}: {shapes}>"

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
    array = unmasked(values)
    if array.dtype.kind != "c" or array.ndim != len(axes) or not array.size:
        raise InputError(
            f"{name} is {array.dtype} of shape {array.shape}; give complex samples with axes {','.join(axes)}"
        )
    return array


def cube_frame(
    sequence: int, cube: ArrayLike, axes: str | Sequence[str] | None, radar_time_s: float | None = None
) -> Frame:
    """Wrap a cube as a frame, for a `Source`.

    Parameters
    ----------
    sequence : int
        The frame's number.
    cube : complex array
        Its samples.
    axes : str, list of str, or None
        The names of its axes. None is pulse, channel and range, or an xarray's own dimensions.
    radar_time_s : float, optional
        When the radar took it.

    Returns
    -------
    Frame

    Examples
    --------
    >>> pipeline.cube_frame(7, np.ones((200, 16), complex), "range,pulse")
    <Frame 7: cube (200, 16)>
    """
    given = tuple(axis_names(axes.split(",") if isinstance(axes, str) else axes)) if axes else None
    own = named_axes(cube)
    if own and not set(own) <= set(CUBE_AXES):
        if given is None:
            raise InputError(f"the cube's dimensions are {', '.join(own)}; give axes, from pulse, channel and range")
    elif own and given and own != given:
        raise InputError(f"axes is {','.join(given)}, but the cube's dimensions are {','.join(own)}; leave axes out")
    named = given or own or CUBE_AXES
    return Frame("cube", sequence, {"cube": _samples("cube", cube, named)}, {"cube": named}, time_meta(radar_time_s))


def snapshots_frame(sequence: int, cut: ArrayLike, secondary: ArrayLike, radar_time_s: float | None = None) -> Frame:
    """Wrap cells under test and their secondary snapshots as a frame, for a `Source`.

    Parameters
    ----------
    sequence : int
        The frame's number.
    cut : complex array (B, N)
        The cells under test.
    secondary : complex array (B, J, N)
        The snapshots that come with each.
    radar_time_s : float, optional
        When the radar took it.

    Returns
    -------
    Frame

    Examples
    --------
    >>> pipeline.snapshots_frame(0, np.ones((5, 8), complex), np.ones((5, 2, 8), complex))
    <Frame 0: cut (5, 8), secondary (5, 2, 8)>
    """
    pairs = zip(SNAPSHOT_AXES.items(), in_snapshot_order(cut, secondary), strict=True)
    arrays = {name: _samples(name, values, axes) for (name, axes), values in pairs}
    return Frame("snapshots", sequence, arrays, dict(SNAPSHOT_AXES), time_meta(radar_time_s))
