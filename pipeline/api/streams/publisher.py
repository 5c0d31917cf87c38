"""A source stage inside a user's own program."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import asdict
from threading import Event, Lock, Thread
from typing import Any, Self

import zmq
from numpy.typing import ArrayLike

from pipeline.api.streams.settings import configure
from pipeline.config.layers import ConfigSource
from pipeline.errors import RunError
from pipeline.model.frame import Frame, cube_frame, snapshots_frame
from pipeline.stream.link import LINGER_S, POLL_S, Link
from pipeline.stream.sender import Sender

_TAKEN = [
    "stream.link",
    "stream.queue_bytes",
    "endpoints.source_endpoint",
    "security.secret_key",
    "security.allowed_keys",
]


class Publisher:
    """A source stage in your own program. Use it in a `with` block, whose end waits until all is stored.

    A thread answers the detectors and sends lost frames again, between calls.

    Parameters
    ----------
    endpoint : str, default "tcp://127.0.0.1:5601"
        The address to bind. Detectors connect to it.
    config : path or dict, optional
        A TOML file, or its sections.
    **settings
        `link`, `queue_bytes`, `secret_key` and `allowed_keys`, as the flags of those names.

    Examples
    --------
    With `cfarstream detect` and `cfarstream record --out run.h5` running:

    >>> cubes = np.random.default_rng(0).standard_normal((3, 16, 1, 400)).view(complex)
    >>> with pipeline.Publisher("tcp://127.0.0.1:5601") as publisher:
    ...     [publisher.send(cube) for cube in cubes]
    [True, True, True]
    """

    def __init__(self, endpoint: str | None = None, config: ConfigSource = None, **settings: Any) -> None:
        resolved = configure(config, settings, "Publisher", _TAKEN)
        self._link = Link(zmq.ROUTER, endpoint or resolved.endpoints.source_endpoint, resolved.security)
        recorded = {"source": {"name": "publisher"}, "stream": resolved.stream.model_dump(mode="json")}
        self._sender = Sender(self._link, resolved.stream, recorded)
        self._lock, self._closed = Lock(), Event()
        self._thread = Thread(target=self._serve, daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type | None, *_: object) -> None:
        try:
            self.close(None if failure is None else LINGER_S)
        except RunError:
            if failure is None:
                raise

    @property
    def totals(self) -> dict[str, int]:
        """Frames sent, dropped, and sent again."""
        return asdict(self._sender.totals)

    def wait_for_detector(self, timeout_s: float | None = None) -> bool:
        """Wait until a detector, and its sink, are ready. Return whether they are."""
        deadline = math.inf if timeout_s is None else time.monotonic() + timeout_s
        while not self._sender.connected and time.monotonic() < deadline:
            time.sleep(POLL_S / 5)
        return self._sender.connected

    def send(self, cube: ArrayLike, axes: str | Sequence[str] | None = None, radar_time_s: float | None = None) -> bool:
        """Send a copy of a complex cube. `axes` names its axes, and may be left out for (pulse, channel, range).

        When the queue is full a lossless link waits; a live link drops the frame and returns False.
        """
        with self._lock:
            return self._offer(cube_frame(self._sender.following, cube, axes, radar_time_s))

    def send_snapshots(self, cut: ArrayLike, secondary: ArrayLike, radar_time_s: float | None = None) -> bool:
        """Send CUTs (B, N) with their secondary snapshots (B, J, N), as `send` does."""
        with self._lock:
            return self._offer(snapshots_frame(self._sender.following, cut, secondary, radar_time_s))

    def close(self, timeout_s: float | None = None) -> None:
        """End the stream and wait until all is stored. If that takes longer than `timeout_s`, raise RunError."""
        if not self._closed.is_set():
            self._closed.set()
            self._thread.join()
            with self._lock, self._link:
                self._sender.end(timeout_s=timeout_s)

    def _offer(self, frame: Frame) -> bool:
        if self._closed.is_set():
            raise RunError("the publisher is closed")
        return self._sender.offer(frame)

    def _serve(self) -> None:
        while not self._closed.wait(POLL_S / 5):
            with self._lock:
                self._sender.serve()
