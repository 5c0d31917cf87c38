"""The sink stage: stores results in order, each once, and then acknowledges them."""

import math
import time
import uuid
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import asdict, replace
from functools import cache
from importlib import import_module
from threading import Event

import zmq

from pipeline.analysis.summary import Counts, Summary
from pipeline.config.settings import Config
from pipeline.model.messages import End, Gap, Status, Stored
from pipeline.model.result import Result
from pipeline.runfile.series import Destination, RunSeries
from pipeline.stages.recorder import Recorder
from pipeline.stream.link import LINGER_S, POLL_S, STATUS_S, Link
from pipeline.stream.messages import AnyMessage, kind_of
from pipeline.stream.metrics import serving_metrics
from pipeline.stream.sequencer import Sequencer, Storable

Progress = Callable[[Counts], None]
_DRAIN_S = 0.5
_SHOWN_EVENTS = 12
_FEED_MARK = 256
"""Results that wait for each subscriber before it loses any."""


@cache
def _load_thresholder() -> None:
    """Its kernels take a second or two to load, and longer to compile, which must not hold up the first frame."""
    from pipeline.processing.first_start import showing_compilation

    with showing_compilation():
        import_module("pipeline.processing.thresholds.thresholder")


class _SinkLoop:
    def __init__(self, link: Link, files: RunSeries, commit_s: float, feed: Link | None) -> None:
        place = files.place
        self.recorder = Recorder(files)
        self.sequencer = Sequencer({place.stream: place.following - place.offset + place.ended} if place.stream else {})
        self.routes: set[bytes] = set()
        self.due = math.inf
        self._link, self._files, self._commit_s = link, files, commit_s
        self._feed, self._published, self._status_due = feed, 0, 0.0
        self._feed_name = uuid.uuid4().hex
        self._unanswered: set[str] = set()
        self._ended = place.stream if place.ended else None

    def take(self, message: AnyMessage, route: bytes) -> None:
        self.routes.add(route)
        if isinstance(message, Status):
            if message.zoned:
                _load_thresholder()
            self._link.send(Status(), route)
        elif not isinstance(message, Storable):
            self._link.refused.add(f"refused a {kind_of(message)} message: a sink takes a detector's results")
        else:
            self._unanswered.add(message.stream)
            self.due = min(self.due, time.monotonic() + self._commit_s)
            for item in map(self.recorder.add, self.sequencer.add(message)):
                if not isinstance(item, Gap):
                    self.publish(item)
                    if item.commit or isinstance(item, End):
                        self.due = 0.0
                self._ended = item.stream if self.recorder.ended else None

    def publish(self, item: Result | End | None = None) -> None:
        """Pass a result or an end marker to the subscribers, or else the totals if they are due. This never waits."""
        if self._feed is None or (item is None and time.monotonic() < self._status_due):
            return
        if isinstance(item, Result):
            self._feed.send(replace(item, inputs={}, published=self._published, feed=self._feed_name))
            self._published += 1
        else:
            self._status_due, fit = time.monotonic() + STATUS_S, self.recorder.health.check.fit()
            totals = asdict(self.recorder.counters.totals) | (asdict(fit) if fit else {}) | {"file": self._files.name}
            totals["health"] = list(map(asdict, self.recorder.health.events))[-_SHOWN_EVENTS:]
            header = item.header if item else Status().header
            self._feed.send(
                (End if item else Status)(**header, published=self._published, feed=self._feed_name, totals=totals)
            )

    def commit(self) -> None:
        self._files.commit()
        self.due = math.inf

    def acknowledge(self) -> None:
        """Tell every worker, since any of them may be the one that still reaches the source."""
        for stream in self._unanswered:
            if following := self.sequencer.following(stream):
                stored = Stored(sequence=following - 1, stream=stream, ended=stream == self._ended)
                self.routes = {route for route in self.routes if self._link.send(stored, route)}
        self._unanswered.clear()

    def see_off(self) -> None:
        """Let the workers hang up first: a DEALER can lose what came just before a disconnect."""
        deadline = time.monotonic() + LINGER_S
        while self.routes and time.monotonic() < deadline:
            while self._link.receive(POLL_S / 5) and time.monotonic() < deadline:
                pass
            self.routes = {route for route in self.routes if self._link.send(Status(), route)}


def run_sink(destination: Destination, config: Config, stop: Event, progress: Progress) -> Summary:
    """Store results until a stream's end marker, or with `follow` until `stop`, and return the summary."""
    endpoints = config.endpoints
    if config.detection.zoned:
        _load_thresholder()
    with ExitStack() as stack:
        link, feed = stack.enter_context(Link(zmq.ROUTER, endpoints.sink_endpoint, config.security)), None
        if endpoints.publish_endpoint:
            feed = stack.enter_context(Link(zmq.PUB, endpoints.publish_endpoint, config.security, mark=_FEED_MARK))
        files = RunSeries(destination, config.storage)
        stack.enter_context(closing(files))
        sink, deadline = _SinkLoop(link, files, config.storage.commit_seconds, feed), math.inf
        stack.enter_context(serving_metrics(endpoints.metrics, "sink", [link], sink.recorder.readings))
        while time.monotonic() < deadline:
            if received := link.receive(min(max(sink.due - time.monotonic(), 0), POLL_S)):
                sink.take(*received)
            sink.publish()
            if stop.is_set():
                deadline = min(deadline, time.monotonic() + _DRAIN_S)
            if sink.recorder.ended and not config.endpoints.follow:
                break
            if time.monotonic() >= sink.due:
                sink.commit()
                sink.acknowledge()
                progress(sink.recorder.counters.totals)
        sink.commit()
        files.close()
        sink.acknowledge()
        if sink.recorder.ended:
            sink.see_off()
    return replace(sink.recorder.summary(), bad_messages=link.refused.count, repeats=sink.sequencer.repeats)
