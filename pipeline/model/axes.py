"""The names of a frame's axes, and of the ways to take snapshots from a cube."""

from typing import Literal

Mode = Literal["temporal", "spatial", "post-doppler", "joint"]
FrameKind = Literal["cube", "snapshots"]
CUBE_AXES = ("pulse", "channel", "range")
SNAPSHOT_AXES: dict[str, tuple[str, ...]] = {"cut": ("range", "element"), "secondary": ("range", "snapshot", "element")}
LINE_AXES: dict[Mode, tuple[str, ...]] = {
    "temporal": ("channel",),
    "spatial": ("pulse",),
    "post-doppler": ("doppler",),
    "joint": (),
}
"""The axis along which each mode has lines of range cells that are processed separately."""
