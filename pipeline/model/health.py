"""What can be wrong with a run's data. docs/health.md describes each kind."""

from dataclasses import dataclass
from typing import NamedTuple

KINDS = (
    "rank",
    "channel",
    "blank",
    "invalid",
    "clipping",
    "offset",
    "real",
    "stride",
    "masking",
    "model",
    "tail",
    "detector",
    "spectrum",
    "threshold",
)
"""A kind's place here is its bit in the `health` column of /frames, so new ones go at the end."""


class Symptom(NamedTuple):
    """Something that is wrong in one frame. `cause` and `remedy` are whole sentences."""

    kind: str
    cause: str
    remedy: str


@dataclass
class HealthEvent:
    """A fault of one `kind` that was seen from `first_frame` to `last_frame`, with its `cause` and its `remedy`."""

    kind: str
    cause: str
    remedy: str
    first_frame: int
    last_frame: int

    def __str__(self) -> str:
        first, last = self.first_frame, self.last_frame
        frames = f"Frame {first:,}" if first == last else f"Frames {first:,} to {last:,}"
        return f"{frames}: {self.cause} {self.remedy}"
