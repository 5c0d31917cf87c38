"""The packets of TI's DCA1000 capture card, and where each belongs in the stream of samples.

A packet has a uint32 sequence number from 1, a 48-bit count of the payload bytes before it, and its payload.
"""

from collections import deque
from typing import Generic, TypeVar

DATA_PORT = 4098
HEADER_BYTES, MOST_PAYLOAD = 10, 1462
_LATE_PACKETS = 256
LATE_BYTES = _LATE_PACKETS * MOST_PAYLOAD
"""A packet may come this far behind the furthest one. One that is further behind is from a new start of the board."""
# A capture's first packet is overtaken by no more than this.
_OVERTAKING_BYTES = 32 * MOST_PAYLOAD
_KEPT_RESTARTS = 1024

Item = TypeVar("Item")


class PacketPlacer(Generic[Item]):
    """Turns byte counts into positions that rise through restarts of the board.

    A packet behind the furthest one is a repeat if its count has come with the same payload, and shows a restart if
    with another. If its count is new, it may be late, or from a restart: it waits until a later packet tells which.
    A restart skips the number of the frame that it cut short, and `cut_short` has the latest such numbers.
    """

    def __init__(self, frame_bytes: int) -> None:
        self.cut_short: deque[int] = deque(maxlen=_KEPT_RESTARTS)
        self._frame_bytes, self._base = frame_bytes, 0
        self._begin()

    def _begin(self) -> None:
        self._reached, self._forget_at = 0, LATE_BYTES
        self._payloads: dict[int, bytes] = {}
        self._older_payloads: dict[int, bytes] = {}
        self._doubtful: list[tuple[int, Item]] = []
        self._first_again: tuple[bytes, Item] | None = None

    @property
    def furthest(self) -> int:
        """The position at which the furthest packet ends."""
        return self._base + self._reached

    def place(self, count: int, payload: bytes, item: Item, paused: bool = False) -> list[tuple[int, Item]]:
        """Return the packets whose positions are now known, each as its `item`. After a long pause, none is late."""
        if (behind := self._reached - count) <= 0:
            self._note(count, payload)
            self._reached, self._first_again = count + len(payload), None
            placed = [(self._base + count, item)]
            return self.flush() + placed if self._doubtful else placed
        known = self._payloads.get(count, self._older_payloads.get(count))
        too_late = behind > (_OVERTAKING_BYTES if known is None and not count else LATE_BYTES)
        if too_late or paused or known not in (None, payload):
            return self._restart(count) + self.place(count, payload, item)
        if known is None:
            self._note(count, payload)
            self._doubtful.append((count, item))
            return self.flush() if len(self._doubtful) > _LATE_PACKETS else []
        if not count:
            self._first_again = payload, item
        elif (first := self._first_again) and count == len(first[0]) and behind > _OVERTAKING_BYTES:
            # The same samples from the start, as of a test pattern.
            return self._restart(0) + self.place(0, *first) + self.place(count, payload, item)
        return []

    def flush(self) -> list[tuple[int, Item]]:
        """Take the packets that wait as late ones, and return them."""
        late, self._doubtful = self._doubtful, []
        return [(self._base + count, item) for count, item in late]

    def _note(self, count: int, payload: bytes) -> None:
        if count > self._forget_at:
            self._payloads, self._older_payloads, self._forget_at = {}, self._payloads, count + LATE_BYTES
        self._payloads[count] = payload

    def _restart(self, count: int) -> list[tuple[int, Item]]:
        """Begin a capture that has reached `count`. Packets that could be of either capture are given to neither."""
        late = [(position, item) for position, item in self.flush() if position > self._base + count + LATE_BYTES]
        self.cut_short.append(self.furthest // self._frame_bytes)
        self._base = (self.cut_short[-1] + 1) * self._frame_bytes
        self._begin()
        return late


def byte_count(packet: bytes | memoryview) -> int | None:
    """Return the count in a packet's header; None if it is not a data packet."""
    if not HEADER_BYTES < len(packet) <= HEADER_BYTES + MOST_PAYLOAD:
        return None
    sequence, count = int.from_bytes(packet[:4], "little"), int.from_bytes(packet[4:HEADER_BYTES], "little")
    # Sequence numbers wrap after some hours, and the count goes on.
    return count if count <= (sequence - 1) * MOST_PAYLOAD or count >= 2**32 * 1000 and count < 2**46 else None
