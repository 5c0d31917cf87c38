"""The source stage: sends frames, and keeps count of those not yet stored."""

import time
import uuid
from collections import deque
from dataclasses import replace
from threading import Event

from threadpoolctl import threadpool_limits

from pipeline.settings import StreamSettings
from pipeline.stages.sources import Source
from pipeline.stream.frame import Frame
from pipeline.stream.link import POLL_S, Link

MOST_IN_FLIGHT = 64
"""With small frames this, not the byte limit, bounds a frame's age and the time to drain."""


class _Window:
    """The frames sent and not yet stored by the sink."""

    def __init__(self, link: Link, limit: int) -> None:
        self.link = link
        self.limit = limit
        self._uncommitted = 0.0
        self.unstored: deque[tuple[int, int]] = deque()

    def send(self, frame: Frame) -> None:
        """Send a frame, and ask for a commit whenever half a window has gone out since the last one."""
        self._uncommitted += max(frame.nbytes / self.limit, 1 / MOST_IN_FLIGHT)
        commit = self._uncommitted >= 0.5
        self._uncommitted *= not commit
        self.link.send(replace(frame, commit=commit))
        self.unstored.append((frame.sequence, frame.nbytes))

    def take_acknowledgements(self, timeout_s: float) -> None:
        while self.unstored and (reply := self.link.receive(timeout_s)):
            while reply.kind == "stored" and self.unstored and self.unstored[0][0] <= reply.sequence:
                self.unstored.popleft()
            timeout_s = 0.0

    def fits(self, frame: Frame) -> bool:
        used = sum(size for _, size in self.unstored)
        return not self.unstored or (len(self.unstored) < MOST_IN_FLIGHT and used + frame.nbytes <= self.limit)

    def idle_until(self, due: float, stop: Event) -> None:
        while (left := due - time.monotonic()) > 0 and not stop.is_set():
            time.sleep(min(left, POLL_S))
            self.take_acknowledgements(0.0)


def run_source(source: Source, settings: StreamSettings, endpoint: str, stop: Event) -> dict[str, int]:
    """Wait for a detector, send every frame or those before `stop`, and return the totals once all are stored."""
    stream = uuid.uuid4().hex
    config = {"source": source.settings, "stream": settings.model_dump(mode="json")}
    totals = {"sent": 0, "dropped": 0}
    with Link(endpoint, "detector", bind=True) as link, threadpool_limits(1):
        while not link.ready:
            if stop.is_set():
                return totals
            link.receive(POLL_S)
        window = _Window(link, settings.queue_bytes)
        start, following = time.monotonic(), 0
        for index, frame in enumerate(source.frames(settings.frames)):
            if settings.rate:
                window.idle_until(start + index / settings.rate, stop)
            if stop.is_set():
                break
            window.take_acknowledgements(0.0)
            while settings.link == "lossless" and not window.fits(frame):
                window.take_acknowledgements(POLL_S)
            following = frame.sequence + 1
            if window.fits(frame):
                window.send(replace(frame, stream=stream, time_ns=time.time_ns(), meta=frame.meta | {"config": config}))
                totals["sent"] += 1
            else:
                totals["dropped"] += 1
        window.send(Frame("end", following, meta=dict(totals), stream=stream, time_ns=time.time_ns()))
        while window.unstored:
            window.take_acknowledgements(POLL_S)
    return totals
