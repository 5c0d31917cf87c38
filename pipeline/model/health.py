"""What can be wrong with a run's data. docs/health.md describes each kind."""

from dataclasses import dataclass
from typing import NamedTuple

from pipeline.model.arrays import Json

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
    "capture",
    "symmetry",
)
"""A kind's place here is its bit in the `health` column of /frames, so new ones go at the end."""


class Symptom(NamedTuple):
    """Something that is wrong in one frame. `cause` and `remedy` are whole sentences."""

    kind: str
    cause: str
    remedy: str


def capture_meta(symptom: Symptom | None) -> Json:
    """Return the `meta` of a frame whose source has found that the capture disagrees with its configuration."""
    return {"capture": {"cause": symptom.cause, "remedy": symptom.remedy}} if symptom else {}


def capture_symptoms(meta: Json) -> list[Symptom]:
    """Return that finding from a frame's `meta`. A source of its own may use the key for something else."""
    found = meta.get("capture")
    texts = [found.get("cause"), found.get("remedy")] if isinstance(found, dict) else [None]
    return [Symptom("capture", *map(str, texts))] if all(isinstance(text, str) for text in texts) else []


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
