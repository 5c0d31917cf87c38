"""The UDP stream of TI's DCA1000 capture card as a source of frames. This only listens: TI's tools start the board."""

import logging
import socket
import time
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from errno import EADDRNOTAVAIL
from queue import Empty, Full, Queue
from threading import Event, Thread
from typing import Any

from pipeline.config.layers import Layer
from pipeline.config.settings import InputSettings
from pipeline.errors import InputError, RunError
from pipeline.model.frame import Frame
from pipeline.sources.capture_check import CaptureCheck
from pipeline.sources.cubes import CubeDecoder
from pipeline.sources.dca1000_packets import FrameAssembler
from pipeline.stream.gaps import MOST_SKIPS, Skip, skips_meta
from pipeline.stream.link import POLL_S
from pipeline.stream.metrics import host_and_port

log = logging.getLogger(__name__)

_BUFFER_BYTES, _LEAST_BUFFER_BYTES, _QUEUE_BYTES = 32 << 20, 4 << 20, 128 << 20
# After so long with no packet, none is still on its way.
_QUIET_S, _PAUSE_S = 0.2, 1.0

_Received = tuple[int, bytearray, list[Skip]]
"""A frame's number, its bytes, and what is missing before it."""


class Dca1000Source:
    """Binds `address`, and gives each frame that arrives whole. The others leave gaps in the numbers."""

    def __init__(self, address: str, cube: InputSettings, check: CaptureCheck | None = None) -> None:
        self._check = check
        self._address, self._decoder = host_and_port("dca1000", address), CubeDecoder("dca1000", cube, "int16")
        self.settings: dict[str, Any] = {"name": "dca1000", "dca1000": address, "input": cube.plain()}
        self.defaults: Layer = {"frontend": dict(self._decoder.frontend)}

    def length(self, limit: int | None) -> int | None:
        return limit or None

    def frames(self, limit: int | None) -> Iterator[Frame | None]:
        with closing(self._received(limit)) as frames:
            yield from self._check.watching(frames) if self._check else frames

    def _received(self, limit: int | None) -> Generator[Frame | None, None, None]:
        size, count, stop = self._decoder.frame_bytes, 0, Event()
        assembler, whole = FrameAssembler(size), Queue[_Received](max(_QUEUE_BYTES // size, 2))
        with self._bound() as udp:
            # The card does not wait, so packets are taken also while a frame is being sent on.
            receiver = Thread(target=_receive, args=(udp, assembler, whole, stop), daemon=True)
            receiver.start()
            try:
                while not limit or count < limit:
                    try:
                        number, data, skips = whole.get(timeout=POLL_S)
                    except Empty:
                        if not receiver.is_alive():
                            raise RunError("the DCA1000's receiver has stopped") from None
                        yield None
                    else:
                        count += 1
                        yield replace(self._decoder.frame(number, data), meta=skips_meta(skips))
            finally:
                stop.set()
                receiver.join()
                if assembler.unfinished and count != limit:
                    log.warning("the last frame from the DCA1000 was not whole, and is left out")

    def _bound(self) -> socket.socket:
        host, port = self._address
        udp = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM)
        try:
            with suppress(OSError):  # some systems refuse a size that others cut down
                udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
            udp.bind(self._address)
        except OSError as error:
            udp.close()
            if error.errno == EADDRNOTAVAIL:
                raise RunError(f"dca1000: this host has no address {host} yet; give its own, not the card's") from None
            raise InputError(
                f"dca1000 {host}:{port}: {error.strerror}; TI's own recorder must not be running"
            ) from None
        if (size := udp.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)) < _LEAST_BUFFER_BYTES:
            log.warning(
                f"the UDP receive buffer has only {size >> 10:,} KiB, so a fast board will lose frames; as root, run "
                f"`sysctl -w net.core.rmem_max={_BUFFER_BYTES}`"
            )
        log.info("listening for a DCA1000 at %s:%d", host, port)
        return udp


def _receive(udp: socket.socket, assembler: FrameAssembler, whole: Queue[_Received], stop: Event) -> None:
    """A frame that finds the queue full is dropped, and becomes a gap."""
    packet, quiet_since, skips = memoryview(bytearray(2048)), None, list[Skip]()
    udp.settimeout(_QUIET_S)
    while not stop.is_set():
        try:
            size = udp.recv_into(packet)
        except TimeoutError:
            quiet_since, frames = quiet_since or time.monotonic() - _QUIET_S, assembler.flush()
        else:
            paused = quiet_since is not None and time.monotonic() - quiet_since > _PAUSE_S
            quiet_since, frames = None, assembler.add(packet[:size], paused)
        for number, data in frames:
            skips = skips[-MOST_SKIPS:] + assembler.skips_before(number)
            with suppress(Full):
                whole.put_nowait((number, data, skips))
                skips = []
