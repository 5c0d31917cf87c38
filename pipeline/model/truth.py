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


def truth_of(meta: Json) -> tuple[Truth, ...] | None:
    """Return the targets that a frame's `meta` lists, or None if it says nothing of targets."""
    if "truth" not in meta:
        return None
    return tuple(Truth(**{name: one[name] for name in Truth._fields if name in one}) for one in meta["truth"])


def truth_meta(targets: Iterable[Truth] | None) -> Json:
    """Return the `meta` of a frame that has these targets."""
    return {} if targets is None else {"truth": [target._asdict() for target in targets]}
