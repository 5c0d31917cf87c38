"""Taking results beside the sink."""

import math
import time
from collections.abc import Iterator
from typing import Any, Self

import zmq

from pipeline.config import ConfigSource, configure
from pipeline.errors import InputError
from pipeline.stages.result_check import check_result
from pipeline.stream.link import POLL_S, Link
from pipeline.testbed.result import FrameResult

DEFAULT_ENDPOINT = "tcp://127.0.0.1:5603"


class Subscriber:
    """Connects to a sink's `publish_endpoint`. Iterating gives results in order, until the stream or the sink ends.

    A subscriber that falls behind loses results, and `missed` counts them. `status` is the sink's latest totals.
    `config` and the keywords are as for StreamDetector: secret_key and sink_key apply.
    """

    def __init__(self, endpoint: str | None = None, config: ConfigSource = None, **settings: Any) -> None:
        resolved = configure(config, settings)
        self.missed, self.ended = 0, False
        self.status: dict[str, Any] = {}
        self._link = Link(
            zmq.SUB, endpoint or resolved.endpoints.publish_endpoint or DEFAULT_ENDPOINT, resolved.security, "sink"
        )
        self._published: int | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Iterator[FrameResult]:
        self.ended = False
        while True:
            if (result := self.receive(POLL_S)) is not None:
                yield result
            elif self.ended or (self._link.drops and not self.connected):
                return

    @property
    def connected(self) -> bool:
        """Whether the sink has been heard lately. From then on, no result is lost unseen."""
        return self._link.alive

    def receive(self, timeout_s: float | None = None) -> FrameResult | None:
        """Return the next result; or None after `timeout_s`, or at the end of a stream."""
        deadline = math.inf if timeout_s is None else time.monotonic() + timeout_s
        while (
            message := self._link.receive(min(max(deadline - time.monotonic(), 0), POLL_S))
        ) or time.monotonic() < deadline:
            if message is None:
                continue
            frame = message.frame
            published = frame.meta.get("published", 0)
            if self._published is not None:
                self.missed += max(published - self._published, 0)
            self._published = published + (frame.kind == "result")
            if frame.kind == "result":
                try:
                    check_result(frame)
                except InputError as error:
                    self._link.refused.add(f"refused a result: {error}")
                    continue
                self.ended = False
                return FrameResult.of(frame)
            self.status = frame.meta
            if frame.kind == "end":
                self.ended = True
                break
        return None

    def close(self) -> None:
        """Disconnect."""
        self._link.close()
