"""GNU Radio's ZMQ PUB and PUSH sinks as a source of frames."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import zmq

from pipeline.complaints import Complaints
from pipeline.config.layers import Layer
from pipeline.config.settings import GnuRadioSettings, InputSettings
from pipeline.errors import InputError
from pipeline.frontend.cube import check_axes
from pipeline.limits import MOST_MESSAGE_BYTES, require_within
from pipeline.model.frame import Frame, cube_frame
from pipeline.recordings.formats.raw import part_type
from pipeline.recordings.samples import axis_names, joined, parse_shape
from pipeline.sources.gnuradio_messages import Assembler
from pipeline.stream.link import POLL_S, keep_alive

log = logging.getLogger(__name__)

_HINT_S = 10.0


class GnuRadioSource:
    """Connects to a sink block, and gives a frame for each cube of the stated shape."""

    def __init__(self, settings: GnuRadioSettings, cube: InputSettings) -> None:
        if cube.shape is None or cube.axes is None:
            raise InputError("gnuradio needs the cube's --shape and --axes, as in 16,4,256 and pulse,channel,range")
        self._shape, self._axes = parse_shape(cube.shape), tuple(axis_names(cube.axes.split(",")))
        check_axes(self._axes)
        if len(self._shape) != len(self._axes) or -1 in self._shape or cube.layout == "iiqq":
            raise InputError(f"gnuradio needs a length for each of the axes {cube.axes}, and the layout iq or qi")
        self._part, self._swapped = part_type(cube.dtype or "complex64"), cube.layout == "qi"
        require_within("a cube's size in bytes", 16 * math.prod(self._shape), MOST_MESSAGE_BYTES)
        self._own = settings
        self.settings: dict[str, Any] = {"name": "gnuradio", **settings.model_dump(), "input": cube.model_dump()}
        self.defaults: Layer = {}

    def length(self, limit: int | None) -> int | None:
        return limit or None

    def frames(self, limit: int | None) -> Iterator[Frame | None]:
        sample_bytes = 2 * self._part.itemsize
        assembler = Assembler(sample_bytes * math.prod(self._shape), sample_bytes * self._own.gnuradio_vlen)
        count, complaints = 0, Complaints()
        try:
            for data in self._messages(assembler.reconnect):
                if data is None:
                    yield None
                    continue
                first = assembler.tagged is None
                try:
                    cubes = list(assembler.add(data))
                except InputError as error:
                    # Without tags, nothing could say where the next cube starts.
                    if first or not assembler.tagged:
                        raise
                    complaints.add(str(error))
                    continue
                if first:
                    self._announce(bool(assembler.tagged))
                for number, raw in cubes:
                    parts = np.frombuffer(raw, self._part).reshape(*self._shape, 2)
                    yield cube_frame(
                        number, joined(parts[..., int(self._swapped)], parts[..., 1 - self._swapped]), self._axes
                    )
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
