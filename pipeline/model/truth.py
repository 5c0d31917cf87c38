"""What is known of the targets in a simulated frame. Detection never reads it."""

from collections.abc import Iterable
from typing import NamedTuple

from pipeline.model.arrays import Json


class Truth(NamedTuple):
    """One target in one frame, with the columns of /truth."""

    target: int
    range: int
    doppler: float
    angle: float
    snr_db: float
    mismatch: float
    cos2: float
    swerling: int = 0
    extent: int = 0
    """The most range cells from `range` to another of its cells."""


def truth_of(meta: Json) -> tuple[Truth, ...] | None:
    """Return the targets that a frame's `meta` lists, or None if it says nothing of targets."""
    if "truth" not in meta:
        return None
    return tuple(Truth(**{name: one[name] for name in Truth._fields if name in one}) for one in meta["truth"])


def truth_meta(targets: Iterable[Truth] | None) -> Json:
    """Return the `meta` of a frame that has these targets."""
    if targets is None:
        return {}
    return {
        "truth": [{key: one for key, one in target._asdict().items() if one or key != "extent"} for target in targets]
    }
