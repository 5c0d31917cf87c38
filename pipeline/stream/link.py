"""One end of a two-way ZeroMQ link between neighbouring stages.

The source and the sink bind ROUTER sockets and the detector connects DEALERs. Unlike PUB and PUSH these carry
acknowledgements, which are what bounds the queues, so the high-water marks are off and ZeroMQ itself drops nothing.
"""

import logging
import time
from contextlib import suppress
from typing import Self

import zmq

from pipeline.errors import InputError, RunError
from pipeline.stream.frame import Frame
from pipeline.stream.wire import decode, encode

log = logging.getLogger(__name__)

POLL_S = 0.05
STATUS_S = 0.25
LINGER_MS = 2000


class PeerGoneError(RunError):
    """The stage at the other end disconnected before the stream ended."""


class Link:
    """A link to one peer. `ready` turns true when the peer has been heard from."""

    def __init__(self, endpoint: str, peer: str, *, bind: bool) -> None:
        self.ready = False
        self._peer = peer
        self._bound = bind
        self._route: list[bytes] = []
        self._gone = False
        self._status_due = 0.0
        self._warning_due = 0.0
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.ROUTER if bind else zmq.DEALER)
        self._socket.set_hwm(0)
        self._monitor = None if bind else self._socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        self._socket.setsockopt(zmq.ROUTER_MANDATORY if bind else zmq.IMMEDIATE, 1)
        try:
            (self._socket.bind if bind else self._socket.connect)(endpoint)
        except zmq.ZMQError as error:
            self.close()
            raise InputError(
                f"endpoint {endpoint!r}: {zmq.strerror(error.errno or 0)}; "
                "give a free one such as tcp://127.0.0.1:5601 or ipc:///tmp/frames"
            ) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Send what is queued, for a bounded time, and disconnect."""
        if self._monitor is not None:
            self._socket.disable_monitor()
        self._context.destroy(linger=LINGER_MS if self.ready else 0)

    def send(self, frame: Frame) -> None:
        """Queue a frame. If the peer has gone, `receive` raises once there is nothing left to read."""
        try:
            self._socket.send_multipart(self._route + encode(frame), zmq.NOBLOCK, copy=False)
        except zmq.ZMQError as error:
            if error.errno not in (zmq.EAGAIN, zmq.EHOSTUNREACH):
                raise
            self._gone = self.ready

    def send_last(self, frame: Frame) -> None:
        """Send the final frame and let the peer hang up first: a DEALER can lose what came just before a disconnect."""
        self.send(frame)
        deadline = time.monotonic() + LINGER_MS / 1000
        with suppress(PeerGoneError):
            while time.monotonic() < deadline:
                self.receive(POLL_S)

    def receive(self, timeout_s: float = 0.0) -> Frame | None:
        """Return the next frame, or None. Call it often: it also greets the peer and notices that it has gone."""
        if time.monotonic() >= self._status_due and (self.ready or not self._bound):
            self._status_due = time.monotonic() + (STATUS_S if self.ready else POLL_S)
            self.send(Frame("status"))
        if self._monitor is not None and self._monitor.poll(0):
            self._monitor.recv_multipart()
            self._gone = self.ready
        while self._socket.poll(int(timeout_s * 1000)):
            frame = self._read()
            if frame is not None and frame.kind != "status":
                return frame
            timeout_s = 0.0
        if self._gone:
            raise PeerGoneError(f"the {self._peer} went away before the stream ended")
        return None

    def wait(self, other: "Link") -> None:
        """Sleep for a moment, or until this link or the other has something to read."""
        zmq.select([self._socket, other._socket], [], [], POLL_S)

    def _read(self) -> Frame | None:
        parts = [part.buffer for part in self._socket.recv_multipart(copy=False)]
        route = [bytes(parts.pop(0))] if self._bound else []
        try:
            if self.ready and route != self._route:
                raise InputError(f"another {self._peer} is connected already")
            frame = decode(parts)
        except InputError as error:
            if time.monotonic() >= self._warning_due:
                self._warning_due = time.monotonic() + 5
                log.warning("refused a message from a %s: %s", self._peer, error)
            return None
        if not self.ready:
            self.ready, self._route = True, route
            self.send(Frame("status"))
        return frame
