"""The sink stage: stores results in order, each once, and then acknowledges them."""

import math
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path
from threading import Event
from typing import Any

import zmq

from pipeline.settings import Config
from pipeline.stages.metrics import serving_metrics
from pipeline.stages.recorder import Recorder
from pipeline.storage.run_files import RunFiles
from pipeline.stream.frame import Frame
from pipeline.stream.link import LINGER_S, POLL_S, STATUS_S, Link, Message
from pipeline.stream.sequencer import Sequencer

Progress = Callable[[dict[str, int]], None]
_DRAIN_S = 0.5
_FEED_MARK = 256
"""Results that wait for each subscriber before it loses any."""


@dataclass(frozen=True)
class Destination:
    """The run file, and what to do with one that exists."""

    path: Path
    overwrite: bool = False
    resume: bool = False


class _Sink:
    def __init__(self, link: Link, files: RunFiles, commit_s: float, feed: Link | None) -> None:
        place = files.place
        self.recorder = Recorder(files)
        self.sequencer = Sequencer({place.stream: place.following - place.offset + place.ended} if place.stream else {})
        self.routes: set[bytes] = set()
        self.due = math.inf
        self._link, self._files, self._commit_s = link, files, commit_s
        self._feed, self._published, self._status_due = feed, 0, 0.0
        self._unanswered: set[str] = set()
        self._ended = place.stream if place.ended else None

    def take(self, message: Message) -> None:
        frame = message.frame
        self.routes.add(message.route)
        if frame.kind == "status":
            self._link.send(Frame("status"), message.route)
        elif frame.kind not in ("result", "refused", "end"):
            self._link.refused.add(f"refused a {frame.kind} frame: a sink takes a detector's results")
        else:
            self._unanswered.add(frame.stream)
            self.due = min(self.due, time.monotonic() + self._commit_s)
            for item in self.sequencer.add(frame):
                item = self.recorder.add(item)
                if isinstance(item, Frame):
                    self.publish(item)
                if isinstance(item, Frame) and (item.commit or item.kind == "end"):
                    self.due = 0.0
                self._ended = item.stream if self.recorder.ended else None

    def publish(self, frame: Frame | None = None) -> None:
        """Pass a result or an end marker to the subscribers, or else the totals if they are due. This never waits."""
        if self._feed is None or (frame is None and time.monotonic() < self._status_due):
            return
        meta: dict[str, Any] = {"published": self._published}
        if frame is not None and frame.kind == "result":
            arrays = {name: array for name, array in frame.arrays.items() if name not in ("cube", "cut", "secondary")}
            self._feed.send(replace(frame, arrays=arrays, meta=frame.meta | meta))
            self._published += 1
        else:
            self._status_due = time.monotonic() + STATUS_S
            meta |= self.recorder.counters.totals | self.recorder.check.summary() | {"file": self._files.name}
            self._feed.send(replace(frame or Frame("status"), meta=meta))

    def commit(self) -> None:
        self._files.commit()
        self.due = math.inf

    def acknowledge(self) -> None:
        """Tell every worker, since any of them may be the one that still reaches the source."""
        for stream in self._unanswered:
            if following := self.sequencer.following(stream):
                stored = Frame("stored", following - 1, meta={"ended": stream == self._ended}, stream=stream)
                self.routes = {route for route in self.routes if self._link.send(stored, route)}
        self._unanswered.clear()

    def see_off(self) -> None:
        """Let the workers hang up first: a DEALER can lose what came just before a disconnect."""
        deadline = time.monotonic() + LINGER_S
        while self.routes and time.monotonic() < deadline:
            while self._link.receive(POLL_S / 5) and time.monotonic() < deadline:
                pass
            self.routes = {route for route in self.routes if self._link.send(Frame("status"), route)}


def run_sink(destination: Destination, config: Config, stop: Event, progress: Progress) -> dict[str, Any]:
    """Store results until a stream's end marker, or with `follow` until `stop`, and return the summary."""
    endpoints = config.endpoints
    with ExitStack() as stack:
        link, feed = stack.enter_context(Link(zmq.ROUTER, endpoints.sink_endpoint, config.security)), None
        if endpoints.publish_endpoint:
            feed = stack.enter_context(Link(zmq.PUB, endpoints.publish_endpoint, config.security, mark=_FEED_MARK))
        files = RunFiles(destination.path, destination.overwrite, destination.resume, config.storage)
        stack.enter_context(closing(files))
        sink, deadline = _Sink(link, files, config.storage.commit_seconds, feed), math.inf
        stack.enter_context(serving_metrics(endpoints.metrics, "sink", [link], sink.recorder.counters.readings))
        while time.monotonic() < deadline:
            if message := link.receive(min(max(sink.due - time.monotonic(), 0), POLL_S)):
                sink.take(message)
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
    return sink.recorder.summary() | {"bad_messages": link.refused.count, "repeats": sink.sequencer.repeats}
