"""What is known of the targets in a simulated frame. Detection never reads it."""

from collections.abc import Iterable
from typing import NamedTuple

from pipeline.model.arrays import Json

_SENT_IF_SET = ("extent", "fraction", "beamwidth")


class Truth(NamedTuple):
    """One target in one frame, or one scatterer of it, with the columns of /truth."""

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
    fraction: float = 0.0
    """How far a scatterer lies beyond the cell `range`, from -0.5 to 0.5."""
    beamwidth: float = 0.0
    """The radar's, in cycles per element. Only a scatterer has one."""

    @property
    def is_scatterer(self) -> bool:
        """Whether it is part of an object, which is scored by peaks and not by the tests of one cell."""
        return self.beamwidth > 0


def truth_of(meta: Json) -> tuple[Truth, ...] | None:
    """Return the targets that a frame's `meta` lists, or None if it says nothing of targets."""
    if "truth" not in meta:
        return None
    return tuple(Truth(**{name: row[name] for name in Truth._fields if name in row}) for row in meta["truth"])


def truth_meta(targets: Iterable[Truth] | None) -> Json:
    """Return the `meta` of a frame that has these targets."""
    if targets is None:
        return {}
    rows = (target._asdict().items() for target in targets)
    return {"truth": [{key: value for key, value in row if value or key not in _SENT_IF_SET} for row in rows]}
