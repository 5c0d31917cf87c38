"""GNU Radio's ZMQ PUB and PUSH sinks as a source of frames."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from typing import Any

import zmq

from pipeline.config.layers import Layer
from pipeline.config.settings import GnuRadioSettings, InputSettings
from pipeline.errors import InputError
from pipeline.feedback.complaints import Complaints
from pipeline.model.frame import Frame
from pipeline.model.limits import MOST_MESSAGE_BYTES
from pipeline.sources.cubes import CubeDecoder
from pipeline.sources.gnuradio_messages import Assembler
from pipeline.stream.link import POLL_S, keep_alive

log = logging.getLogger(__name__)

_HINT_S, _SETTLE_S = 10.0, 1.0


class GnuRadioSource:
    """Connects to a sink block, and gives a frame for each cube of the stated shape."""

    def __init__(self, settings: GnuRadioSettings, cube: InputSettings) -> None:
        self._own, self._decoder = settings, CubeDecoder("gnuradio", cube, "complex64")
        self._sample_bytes = self._decoder.part.itemsize * (1 if cube.layout == "real" else 2)
        self.settings: dict[str, Any] = {"name": "gnuradio", **settings.model_dump(), "input": cube.plain()}
        self.defaults: Layer = {"frontend": dict(self._decoder.frontend)}

    def length(self, limit: int | None) -> int | None:
        return limit or None

    def frames(self, limit: int | None) -> Iterator[Frame | None]:
        assembler = Assembler(
            self._decoder.frame_bytes, self._sample_bytes * self._own.gnuradio_vlen, self._decoder.part.itemsize
        )
        count, complaints, heard = 0, Complaints(), math.inf
        try:
            for data in self._messages(assembler.reconnect):
                if data is None:
                    yield None
                    if time.monotonic() < heard + _SETTLE_S:
                        continue
                heard = math.inf if data is None else time.monotonic()
                first = assembler.tagged is None
                try:
                    cubes = list(assembler.settle() if data is None else assembler.add(data))
                except InputError as error:
                    # Without tags, nothing could say where the next cube starts.
                    if first or not assembler.tagged:
                        raise
                    complaints.add(str(error))
                    continue
                if first:
                    self._announce(bool(assembler.tagged))
                for number, raw in cubes:
                    yield self._decoder.frame(number, raw)
                    if (count := count + 1) == limit:
                        return
        finally:
            if assembler.spare_bytes and count != limit:
                log.warning("the last %d bytes from GNU Radio did not fill a cube", assembler.spare_bytes)

    def _announce(self, tagged: bool) -> None:
        if tagged:
            log.info("GNU Radio passes tags: lost items will be recorded")
        else:
            log.warning(
                "GNU Radio passes no tags: a late start or lost items would shift the cubes unseen; set pass_tags"
            )

    def _messages(self, reconnected: Callable[[], None]) -> Iterator[bytes | None]:
        settings, hint_due = self._own, time.monotonic() + _HINT_S
        subscribes = settings.gnuradio_sink == "pub"
        with (
            zmq.Context() as context,
            context.socket(zmq.SUB if subscribes else zmq.PULL) as socket,
            socket.get_monitor_socket(zmq.EVENT_DISCONNECTED) as drops,
        ):
            dropped = False
            socket.linger, socket.maxmsgsize = 0, MOST_MESSAGE_BYTES
            keep_alive(socket)
            if subscribes:
                socket.subscribe(settings.gnuradio_key)
            try:
                socket.connect(settings.gnuradio or "")
            except zmq.ZMQError as error:
                raise InputError(f"gnuradio {settings.gnuradio!r}: {error}; give the sink block's address") from None
            log.info("listening to GNU Radio at %s", settings.gnuradio)
            while True:
                closing = drops.poll(0)
                if socket.poll(round(POLL_S * 1000)):
                    if dropped:
                        reconnected()
                    hint_due, dropped = math.inf, False
                    yield socket.recv_multipart()[-1]  # a key is a part of its own
                else:
                    if closing:  # all that came before it has now been read
                        dropped = bool(drops.recv_multipart())
                    yield None
                    if time.monotonic() > hint_due:
                        hint_due = math.inf
                        log.warning(
                            "nothing yet from a %s sink at %s; check --gnuradio-sink and --gnuradio-key",
                            settings.gnuradio_sink.upper(),
                            settings.gnuradio,
                        )
