"""The names of a frame's axes, and of the ways to take snapshots from a cube."""

from collections.abc import Iterable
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
_SYNONYMS = {"cpi": "frame", "chirp": "pulse", "sweep": "pulse", "element": "channel", "antenna": "channel"}
_SYNONYMS |= {"rx": "channel", "sample": "range", "slow_time": "pulse", "fast_time": "range"}
_SYNONYMS |= {"receiver": "channel", "tx": "transmitter", "loop": "pulse"}


def axis_names(given: Iterable[str]) -> list[str]:
    """Return the product's word for each of a user's, such as pulse for Chirps."""
    words = [name.strip().lower().replace(" ", "_").replace("-", "_").removesuffix("s") for name in given]
    return [_SYNONYMS.get(word, word) for word in words]


def named_axes(array: object) -> tuple[str, ...] | None:
    """Return the same for an xarray's dimensions. None for a plain array, or if they are only numbered."""
    found = getattr(array, "dims", ())
    dims = list(map(str, found)) if isinstance(found, tuple) else []  # an HDF5 dataset has dims of another kind
    return None if all(name.startswith("dim_") for name in dims) else tuple(axis_names(dims))
