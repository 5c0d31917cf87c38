"""One ZeroMQ socket that carries messages, and refuses and counts whatever is not one."""

import os
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Self

import zmq
from zmq.utils.monitor import recv_monitor_message

from pipeline.config.settings import SecuritySettings
from pipeline.errors import InputError, RunError
from pipeline.feedback.complaints import Complaints
from pipeline.host.abilities import has_ipc
from pipeline.model.limits import MOST_MESSAGE_BYTES
from pipeline.model.messages import Refused
from pipeline.stream.messages import AnyMessage, decode, encode
from pipeline.stream.security import Gate, guarded, present_keys
from pipeline.stream.wire import BadMessageError

POLL_S = 0.05
STATUS_S = 0.25
SILENT_S = 3.0
"""A peer that has not been heard for so long is passed over."""
LINGER_S = 2.0
_RECONNECT_S = 1.0
# Acknowledgements bound the queues of a stream. These marks, in messages, hold back a peer that ignores them.
_RECEIVE_MARK, _SEND_MARK = 128, 1024
_FAILED = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL


def keep_alive(tcp: zmq.Socket[bytes]) -> None:
    """Have TCP probe a quiet peer. A socket that only listens would never learn that the sender's host had restarted.

    The peer's kernel answers, so a busy reader is not cut off, as it would be by ZeroMQ's heartbeats.
    """
    tcp.tcp_keepalive, tcp.tcp_keepalive_idle, tcp.tcp_keepalive_intvl, tcp.tcp_keepalive_cnt = 1, 2, 1, 20


class Received(NamedTuple):
    """A message, and the route to its sender: empty unless the socket is a ROUTER."""

    message: AnyMessage
    route: bytes


class Link:
    """A socket of the given type. It binds, unless it is to `connect` to the named stage: source, sink or detector.

    `heard` is when the last message came, or None while there has been none since connecting. `drops` counts
    disconnections, `waited_s` the time spent waiting, and `woke` is when that last ended.
    """

    def __init__(
        self, kind: int, endpoint: str, security: SecuritySettings, connect: str | None = None, mark: int | None = None
    ) -> None:
        endpoint, security = guarded(endpoint, security)
        self.refused, self._handshakes = Complaints(), Complaints()
        self.heard: float | None = None
        self.drops, self.waited_s, self.woke = 0, 0.0, 0.0
        self.endpoint, self._connects, self._routed = endpoint, connect, kind == zmq.ROUTER
        self._reconnect_due: float | None = None
        self._events_due = 0.0
        self._gate: Gate | None = None
        self._context = zmq.Context()
        self._socket = self._context.socket(kind)
        self._socket.rcvhwm, self._socket.sndhwm = mark or _RECEIVE_MARK, mark or _SEND_MARK
        self._socket.maxmsgsize, self._socket.ipv6 = MOST_MESSAGE_BYTES, "[" in endpoint
        keep_alive(self._socket)
        self._monitor = self._socket.get_monitor_socket(_FAILED | zmq.EVENT_DISCONNECTED if connect else _FAILED)
        if kind in (zmq.ROUTER, zmq.DEALER):
            self._socket.setsockopt(zmq.ROUTER_MANDATORY if self._routed else zmq.IMMEDIATE, 1)
        elif kind == zmq.SUB:
            self._socket.subscribe(b"")
        try:
            self._open(security)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Send what is queued, for a moment, and disconnect."""
        if not self._socket.closed:
            self._socket.disable_monitor()
            self._monitor.close(0)
            self._socket.close(200)
            if self._gate is not None:
                self._gate.close()
            self._context.term()

    @property
    def alive(self) -> bool:
        """Whether the peer has been heard lately."""
        return self.heard is not None and time.monotonic() - self.heard < SILENT_S

    @property
    def writable(self) -> bool:
        """Whether a connected socket can queue a message."""
        return bool(int(self._socket.getsockopt(zmq.EVENTS)) & 2)

    def send(self, message: AnyMessage, route: bytes = b"") -> bool:
        """Queue a message, whose arrays must not change afterwards. Return False if the peer is gone or full."""
        self._take_events()
        parts = [route, *encode(message)] if self._routed else encode(message)
        try:
            for place, part in enumerate(parts, 1):
                self._socket.send(part, _NOW if place == len(parts) else _NOW_AND_MORE, copy=False)
        except zmq.ZMQError as error:
            if error.errno not in (zmq.EAGAIN, zmq.EHOSTUNREACH):
                raise
            return False
        return True

    def receive(self, timeout_s: float = 0.0, salvage: Callable[[Refused], None] | None = None) -> Received | None:
        """Return the next message, or None. `salvage` gets a refusal for a bad message with a legible number."""
        self._take_events()
        if timeout_s and not self.wait(timeout_s=timeout_s):
            return None
        try:
            received = [self._socket.recv(_NOW, copy=False)]
        except zmq.Again:
            return None
        while received[-1].more:
            received.append(self._socket.recv(copy=False))
        try:
            message = decode([part.buffer for part in received[self._routed :]])
        except BadMessageError as error:
            self.refused.add(f"refused a message on {self.endpoint}: {error}")
            if salvage is not None and error.refused is not None:
                salvage(error.refused)
            return None
        self.heard = time.monotonic()
        return Received(message, received[0].bytes if self._routed else b"")

    def wait(self, *others: "Link", timeout_s: float = POLL_S) -> bool:
        """Sleep for a moment, or until this link or another has something to read. Return whether one has."""
        start = time.monotonic()
        ready = zmq.zmq_poll([(link._socket, 1) for link in (self, *others)], max(round(timeout_s * 1000), 1))
        self._woken(start)
        return bool(ready)

    def rest(self, seconds: float) -> None:
        """Sleep, more exactly than `wait` can."""
        start = time.monotonic()
        time.sleep(seconds)
        self._woken(start)

    def _woken(self, start: float) -> None:
        self.woke = time.monotonic()
        self.waited_s += self.woke - start

    def _open(self, security: SecuritySettings) -> None:
        if self.endpoint.startswith("ipc://") and not has_ipc():
            raise InputError(f"endpoint {self.endpoint!r}: this system has no ipc sockets; give tcp://127.0.0.1:PORT")
        try:
            if self._connects:
                present_keys(self._socket, security, self._connects)
                self._socket.connect(self.endpoint)
            else:
                _require_free(self.endpoint)
                self._gate = Gate(self._socket, self.endpoint, security)
                self._socket.bind(self.endpoint)
        except zmq.ZMQError as error:
            if error.errno == zmq.EADDRNOTAVAIL:  # it may come up later, so a service manager should try again
                raise RunError(f"endpoint {self.endpoint!r}: this host has no such address yet") from None
            raise InputError(
                f"endpoint {self.endpoint!r}: {zmq.strerror(error.errno or 0)}; "
                "give a free one such as tcp://127.0.0.1:5601 or ipc:///tmp/frames"
            ) from None

    def _take_events(self) -> None:
        now = time.monotonic()
        if now < self._events_due:
            return
        self._events_due = now + POLL_S / 2
        while self._monitor.poll(0):
            if recv_monitor_message(self._monitor)["event"] == zmq.EVENT_DISCONNECTED:
                self.drops += 1
                self.heard, self._reconnect_due = None, self._reconnect_due or now + _RECONNECT_S
            else:
                self._handshakes.add(f"a handshake on {self.endpoint} failed; check the keys at both ends")
        # ZeroMQ reconnects by itself, but not after it has dropped a peer for an oversized message.
        if self._reconnect_due is not None and now >= self._reconnect_due:
            self._reconnect_due = None
            if not (self.alive and (self._socket.type == zmq.SUB or self.writable)):
                with suppress(zmq.ZMQError):
                    self._socket.disconnect(self.endpoint)
                self._socket.connect(self.endpoint)


# Plain ints: arithmetic on pyzmq's enums costs more than sending a small part.
_NOW, _NOW_AND_MORE = int(zmq.NOBLOCK), int(zmq.NOBLOCK | zmq.SNDMORE)


def _require_free(endpoint: str) -> None:
    """Binding an ipc path removes what is there, which may be another stage's socket or a file."""
    path = Path(endpoint.removeprefix("ipc://"))
    if endpoint.startswith("ipc://") and os.path.exists(path):
        with socket.socket(socket.AF_UNIX) as probe:
            if not path.is_socket() or probe.connect_ex(str(path)) == 0:
                raise zmq.ZMQError(zmq.EADDRINUSE)
