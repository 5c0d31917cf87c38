"""The messages of GNU Radio's ZMQ stream sinks, and the cubes that they add up to.

A message holds any number of items. With pass_tags it begins with a header and the tags, which have no stated length
and must be walked. Only then does it say where in the stream its items lie.
"""

import logging
import struct
from collections.abc import Iterator

from pipeline.errors import InputError

log = logging.getLogger(__name__)

_HEADER = struct.Struct("<HBQQ")
_MAGIC = struct.pack("<HB", 0x5FF0, 1)
_FIXED_BYTES = {0x00: 0, 0x01: 0, 0x06: 0, 0x03: 4, 0x0D: 8, 0x0B: 8, 0x04: 8, 0x05: 16}
_SYMBOL, _PAIRS, _LISTS, _UNIFORM = 0x02, (0x07, 0x09), (0x08, 0x0C), 0x0A
_ENOUGH_SIZES, _MOST_HELD = 6, 64
_ELEMENT_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)


def _skip_pmts(data: bytes, at: int, count: int) -> int:
    """Return where `count` serialised PMTs end."""
    while count:
        kind, at, count = data[at], at + 1, count - 1
        if kind == _SYMBOL:
            at += 2 + struct.unpack_from(">H", data, at)[0]
        elif kind in _PAIRS:
            count += 2
        elif kind in _LISTS:
            count, at = count + struct.unpack_from(">I", data, at)[0], at + 4
        elif kind == _UNIFORM:
            subtype, length, padding = struct.unpack_from(">BIB", data, at)
            at += 6 + padding + length * _ELEMENT_BYTES[subtype]
        else:
            at += _FIXED_BYTES[kind]
    return at


def split_tagged(data: bytes) -> tuple[int, int] | None:
    """Return the number of a message's first item and where its items start, or None if it has no header of tags."""
    if not data.startswith(_MAGIC):
        return None
    try:
        _, _, offset, tags = _HEADER.unpack_from(data)
        at = _HEADER.size
        for _ in range(tags):
            # A tag's source is never "true", which is how a zero in a misread value would parse.
            source = _skip_pmts(data, at + 8, 2)
            if not data[source]:
                return None
            at = _skip_pmts(data, source, 1)
    except (struct.error, IndexError, KeyError):
        return None
    return (offset, at) if at <= len(data) else None


class Assembler:
    """Cuts the stream into cubes, counted from its first item. The first message shows whether there are tags.

    Tags count items, whose size follows from two messages in a row. It is likely to be `item_bytes`, and is a multiple
    of `part_bytes`. Messages are held until it is known.
    """

    def __init__(self, cube_bytes: int, item_bytes: int, part_bytes: int = 1) -> None:
        self.tagged: bool | None = None
        self._cube_bytes, self._item_bytes, self._part_bytes = cube_bytes, item_bytes, part_bytes
        self._partial = bytearray()
        self._position: int | None = None
        self._base = 0
        self._held: list[tuple[int, memoryview]] | None = []
        self._last: tuple[int, int] | None = None
        self._sizes: list[int] = []

    @property
    def spare_bytes(self) -> int:
        """How much of an unfinished cube is held."""
        return len(self._partial)

    def reconnect(self) -> None:
        """Note that the connection was lost. Without tags, the best guess is that the flowgraph begins a new cube."""
        if self.tagged is False and self._position:
            log.warning("GNU Radio is back; with no tags, its next item is taken to begin a cube")
            self._begin_again(self._position)
            self._position = 0

    def _begin_again(self, position: int) -> None:
        """Skip the number of the cube that was broken off, so that the run has a gap there."""
        self._base += position // self._cube_bytes + 1
        self._partial = bytearray()

    def add(self, data: bytes) -> Iterator[tuple[int, bytearray]]:
        """Yield the number and bytes of each cube that a message completes. A cube that lacks any item is skipped."""
        header = None if self.tagged is False else split_tagged(data)
        if header is None and self.tagged is not False and data.startswith(_MAGIC):
            raise InputError(
                "a GNU Radio message has tags that cannot be read, so its samples cannot be found. GNU Radio 3.8 "
                "writes vectors of floats wrongly: put a Tag Gate before the sink"
            )
        if self.tagged is None:
            self.tagged = header is not None
        if self.tagged and header is None:
            raise InputError("a GNU Radio message lacks the header that the first had; was pass_tags turned off?")
        offset, start = header or (0, 0)
        if len(items := memoryview(data)[start:]) % self._part_bytes:
            raise InputError(
                f"a GNU Radio message has {len(items)} bytes of items, which is no multiple of {self._part_bytes}; "
                "check --dtype, and that pass_tags has not changed"
            )
        if not self.tagged:
            yield from self._place(self._position or 0, items)
        elif len(items):
            yield from self._add_tagged(offset, items)

    def settle(self) -> Iterator[tuple[int, bytearray]]:
        """Stop waiting for more messages to show the size of an item, and yield the cubes of those that are held."""
        if self._held is not None and self._sizes:
            self._item_bytes = max(self._sizes)
        if self._held or self._sizes:
            held, self._held = self._held or [], None
            for offset, items in held:
                yield from self._place(offset * self._item_bytes, items)

    def _add_tagged(self, offset: int, items: memoryview) -> Iterator[tuple[int, bytearray]]:
        """A loss makes items seem smaller, but never larger."""
        size = 0
        if self._last and offset > self._last[0] and not self._last[1] % ((offset - self._last[0]) * self._part_bytes):
            size = self._last[1] // (offset - self._last[0])
        self._last = offset, len(items)
        if self._held is None:
            if size > self._item_bytes:
                raise InputError(
                    f"GNU Radio's items have {size} bytes, and not {self._item_bytes}; give --gnuradio-vlen"
                )
            yield from self._place(offset * self._item_bytes, items)
        elif offset or self._held:
            self._held.append((offset, items))
            if size:
                self._sizes.append(size)
            as_given = self._sizes.count(self._item_bytes) >= 2
            if as_given or len(self._sizes) >= _ENOUGH_SIZES or len(self._held) >= _MOST_HELD:
                yield from self.settle()
        else:
            yield from self._place(0, items)

    def _place(self, position: int, items: memoryview) -> Iterator[tuple[int, bytearray]]:
        if self._position is not None and position != self._position:
            self._partial = bytearray()
            if position < self._position:
                log.warning("GNU Radio's item numbers went back: it has started again")
                self._begin_again(self._position)
        self._position = position + len(items)
        while len(items):
            number, within = divmod(position, self._cube_bytes)
            piece = items[: self._cube_bytes - within]
            if within == len(self._partial):
                self._partial += piece
            items, position = items[len(piece) :], position + len(piece)
            if len(self._partial) == self._cube_bytes:
                cube, self._partial = self._partial, bytearray()
                yield self._base + number, cube
