"""The frames that a DCA1000's packets add up to. Nothing marks a frame, so data are placed by their byte count."""

from dataclasses import dataclass, field

from pipeline.feedback.complaints import Complaints
from pipeline.recordings.dca1000 import HEADER_BYTES, LATE_BYTES, PacketPlacer, byte_count
from pipeline.stream.gaps import NETWORK_LOSS, RESTART, Skip

Whole = tuple[int, bytearray]
"""A frame's number and its bytes."""


@dataclass
class _Open:
    """A frame's `data`, with the stop of each piece that has come by its start, and the sum of their lengths."""

    data: bytearray
    pieces: dict[int, int] = field(default_factory=dict)
    filled: int = 0

    @property
    def whole(self) -> bool:
        at = 0
        while self.filled >= len(self.data) and at in self.pieces:
            at = self.pieces[at]
        return at == len(self.data)


class FrameAssembler:
    """Gives whole frames, in order. One that lacks a packet is given up once that can no longer come."""

    def __init__(self, frame_bytes: int) -> None:
        self._size, self._placer, self._foreign = frame_bytes, PacketPlacer[bytes](frame_bytes), Complaints()
        self._open: dict[int, _Open] = {}
        self._following = 0
        self._earliest: int | None = None
        self._accounted: int | None = None

    @property
    def unfinished(self) -> bool:
        """Whether part of a frame is held."""
        return bool(self._open)

    def add(self, packet: bytes | memoryview, paused: bool = False) -> list[Whole]:
        """Take in a packet, which may come after a long pause, and return the frames that are now due."""
        if (count := byte_count(packet)) is None:
            self._foreign.add("a UDP packet is not a DCA1000's data; check the port")
            return []
        payload = bytes(packet[HEADER_BYTES:])
        due = self._fill(self._placer.place(count, payload, payload, paused))
        return self._release((self._placer.furthest - LATE_BYTES) // self._size) if due else []

    def flush(self) -> list[Whole]:
        """Return the whole frames that wait for earlier ones. The newest may yet be finished by the next packet."""
        self._fill(self._placer.flush())
        return self._release(max((number for number, frame in self._open.items() if frame.whole), default=0))

    def skips_before(self, number: int) -> list[Skip]:
        """Say why the numbers just before a whole frame have none. Ask once for each frame, in order."""
        if self._accounted is None:  # the frames before a late start were not lost
            earliest = self._earliest or 0
            self._accounted = -(-earliest // self._size) if earliest > self._size else 0
        start, skips, restarts = self._accounted, [], self._placer.cut_short
        while restarts and restarts[0] < number:
            cut = restarts.popleft()
            skips += [Skip(start, cut, NETWORK_LOSS), Skip(cut, cut + 1, RESTART)]
            start = cut + 1
        self._accounted = number + 1
        return [skip for skip in [*skips, Skip(start, number, NETWORK_LOSS)] if skip.start < skip.stop]

    def _fill(self, placed: list[tuple[int, bytes]]) -> bool:
        """Copy payloads to their frames. Return whether a frame was begun or filled."""
        due = False
        for position, payload in placed:
            if self._earliest is None or position < self._earliest:
                self._earliest = position
            number, start = divmod(position, self._size)
            while payload:
                piece = payload[: self._size - start]
                if number >= self._following:
                    if (frame := self._open.get(number)) is None:
                        frame, due = self._open.setdefault(number, _Open(bytearray(self._size))), True
                    if start not in frame.pieces:
                        frame.data[start : start + len(piece)] = piece
                        frame.pieces[start], frame.filled = start + len(piece), frame.filled + len(piece)
                        due |= frame.filled >= self._size
                payload, number, start = payload[len(piece) :], number + 1, 0
        return due

    def _release(self, hopeless: int) -> list[Whole]:
        """No more can come of the frames before number `hopeless`."""
        frames = []
        for number in sorted(self._open):
            frame = self._open[number]
            if number > max(self._following, hopeless) or (number >= hopeless and not frame.whole):
                break
            if frame.whole:
                frames.append((number, frame.data))
            self._following = number + 1
            del self._open[number]
        return frames
