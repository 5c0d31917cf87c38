"""Taking results beside the sink."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from typing import Any, Self

import zmq

from pipeline.api.streams.result import FrameResult
from pipeline.api.streams.settings import configure
from pipeline.config.layers import ConfigSource
from pipeline.model.messages import End, Refused, Status
from pipeline.model.result import Result
from pipeline.stream.link import POLL_S, Link

DEFAULT_ENDPOINT = "tcp://127.0.0.1:5603"
_TAKEN = ("endpoints.publish_endpoint", "security.secret_key", "security.sink_key")


class Subscriber:
    """Takes results from a sink that has a `publish_endpoint`. Iterating gives them in order, until the stream ends.

    Parameters
    ----------
    endpoint : str, default "tcp://127.0.0.1:5603"
        The sink's address.
    config : path or dict, optional
        A TOML file, or its sections.
    **settings
        `secret_key` and `sink_key`, as the flags of those names.

    Attributes
    ----------
    missed : int
        The results that it lost by falling behind, or by being cut off.
    status : dict
        The sink's latest totals.

    Examples
    --------
    >>> with pipeline.Subscriber("inproc://results") as subscriber:
    ...     print(subscriber.receive(timeout_s=0.1), subscriber.connected)
    None False
    """

    def __init__(self, endpoint: str | None = None, config: ConfigSource = None, **settings: Any) -> None:
        resolved = configure(config, settings, "Subscriber", _TAKEN)
        self.missed, self.ended = 0, False
        self.status: dict[str, Any] = {}
        self._link = Link(
            zmq.SUB, endpoint or resolved.endpoints.publish_endpoint or DEFAULT_ENDPOINT, resolved.security, "sink"
        )
        self._published: int | None = None
        self._feed: str | None = None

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
        while True:
            received = self._link.receive(min(max(deadline - time.monotonic(), 0), POLL_S))
            if received is None and time.monotonic() >= deadline:
                break
            if received is None or not isinstance(message := received.message, Result | Refused | Status | End):
                continue
            published = message.published or 0
            if self._published is not None:
                restarted = message.feed != self._feed or published < self._published
                self.missed += published if restarted else published - self._published
            self._feed = message.feed
            self._published = published + isinstance(message, Result | Refused)
            if isinstance(message, Result):
                self.ended = False
                return FrameResult.of(message)
            if isinstance(message, Refused):
                self._link.refused.add(f"refused a result: {message.cause}")
                continue
            self.status = message.totals
            if isinstance(message, End):
                self.ended = True
                break
        return None

    def close(self) -> None:
        """Disconnect."""
        self._link.close()
