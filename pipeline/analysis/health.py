"""One list of health events, from the symptoms of frames that come in order."""

import logging
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pipeline.analysis.model_check import ModelCheck
from pipeline.model.arrays import Array, Rows
from pipeline.model.health import KINDS, HealthEvent, Symptom, capture_symptoms
from pipeline.model.plan import Plan
from pipeline.model.result import Result
from pipeline.model.tables import HEALTH

log = logging.getLogger(__name__)

QUIET_FRAMES = 50
"""An event is over when its kind has not been seen for so many frames."""
_MOST_EVENTS = 100
# The causes of these kinds name channels or sizes, so another cause is another fault. Other causes hold counts.
_NAMED = ("rank", "channel", "stride")
_STORED_CAUSE = slice(HEALTH.dtype["cause"].itemsize)


class Examined(NamedTuple):
    """All of a frame's symptoms, and those that begin an event."""

    symptoms: list[Symptom]
    new: list[Symptom]

    @property
    def bits(self) -> int:
        """The frame's value in the `health` column."""
        return sum(1 << KINDS.index(symptom.kind) for symptom in self.symptoms)

    @property
    def rows(self) -> Rows:
        """Its rows of /health."""
        return HEALTH.rows(symptom._asdict() for symptom in self.new) if self.new else _NO_ROWS


_NO_ROWS, _WELL = HEALTH.empty(), Examined([], [])


class Health:
    """Keeps the latest `events`, counts them by kind, and logs each as it begins."""

    def __init__(self) -> None:
        self.check = ModelCheck()
        self.events: deque[HealthEvent] = deque(maxlen=_MOST_EVENTS)
        self.counts = Counter(dict.fromkeys(KINDS, 0))
        self._open: dict[str, HealthEvent] = {}
        self._resumed_at = 0
        self._costly_places: set[str] = set()

    @property
    def current(self) -> list[HealthEvent]:
        """The events that are not over."""
        return list(self._open.values())

    def resume(self, rows: Rows, frames: Rows, plans: Sequence[Plan], histograms: Sequence[Array]) -> None:
        """Go on from a run's /health and its last frames. An event that is not over is listed when it is seen again."""
        if len(frames):
            self.check.resume(frames, plans, histograms)
            self._open = {event.kind: event for event in stored_events(rows, frames)}
            self._costly_places = {row["cause"].decode(errors="replace") for row in rows[rows["kind"] == b"threshold"]}
            self._end_quiet_events(last := int(frames["frame"][-1]))
            self._resumed_at = last + 1

    def examine(self, result: Result) -> Examined:
        """Add the checks that need many frames to the detector stage's own. Follow this with `record`."""
        found = [*capture_symptoms(result.meta), *result.symptoms, *self.check.add(result), *_unanswered(result)]
        if not found:
            return _WELL
        symptoms = list({symptom.kind: symptom for symptom in reversed(found) if symptom.kind in KINDS}.values())[::-1]
        return Examined(symptoms, list(filter(self._begins, symptoms)))

    def record(self, frame: int, examined: Examined) -> None:
        """Take in what was found, under the frame's number in the run."""
        if examined is _WELL and not self._open:
            return
        for symptom in examined.new:
            self._open[symptom.kind] = HealthEvent(*symptom, frame, frame)
            if symptom.kind == "threshold":
                self._costly_places.add(symptom.cause[_STORED_CAUSE])
        for symptom in examined.symptoms:
            event = self._open[symptom.kind]
            if symptom in examined.new or event.last_frame < self._resumed_at:
                self.events.append(event)
                self.counts[event.kind] += 1
                log.warning("%s", f"from frame {event.first_frame:,}: {event.cause} {event.remedy}")
            event.last_frame = frame
        self._end_quiet_events(frame)

    def _end_quiet_events(self, frame: int) -> None:
        self._open = {kind: event for kind, event in self._open.items() if frame - event.last_frame < QUIET_FRAMES}

    def _begins(self, symptom: Symptom) -> bool:
        if (event := self._open.get(symptom.kind)) is None:
            return True
        if symptom.kind == "threshold":
            # Its cause names places. New ones are told at once at first, and less often if they keep changing.
            wait = min(max(len(self._costly_places) - 2, 0) ** 2, QUIET_FRAMES)
            is_new = symptom.cause[_STORED_CAUSE] not in self._costly_places
            return is_new and event.last_frame - event.first_frame >= wait
        settled = event.last_frame - event.first_frame >= QUIET_FRAMES
        return settled and symptom.kind in _NAMED and symptom.cause[_STORED_CAUSE] != event.cause[_STORED_CAUSE]


def _unanswered(result: Result) -> Iterator[Symptom]:
    for row, counts in zip(result.plan.detectors, result.histogram.tolist(), strict=True):
        # A bad cell spoils a few more of range-spread's tests, and has an event of its own.
        explained = result.invalid_cells and result.plan.cut_cells > 1
        if (lacking := result.tests - sum(counts)) > 0 and not explained:
            cause = f"The detector {row.label} returned NaN for {lacking:,} of a frame's {result.tests:,} tests."
            yield Symptom("detector", cause, "Those tests cannot detect anything. Check the detector's formula.")


def stored_events(rows: Rows, frames: Rows) -> list[HealthEvent]:
    """Return a run's events from its /health and /frames. Each lasts until the next of its kind at the latest."""
    events, stops = [], dict[str, int]()

    def seen(kind: str, start: int) -> Array:
        own = frames[start : stops.get(kind)]
        return own["frame"][own["health"] >> KINDS.index(kind) & 1 > 0] if kind in KINDS else own["frame"][:0]

    for row in rows[::-1]:
        kind, cause, remedy = (row[name].decode(errors="replace") for name in ("kind", "cause", "remedy"))
        first = int(row["frame"])
        start = int(np.searchsorted(frames["frame"], first))
        events.append(HealthEvent(kind, cause, remedy, first, int(seen(kind, start).max(initial=first))))
        stops[kind] = start
    for kind in KINDS:
        if len(earlier := seen(kind, 0)):
            cause = f"A health event of the kind '{kind}' went on from an earlier file of this run."
            events.append(HealthEvent(kind, cause, "That file has its cause.", int(earlier[0]), int(earlier[-1])))
    return events[::-1]
