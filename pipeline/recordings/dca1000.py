"""The packets of TI's DCA1000 capture card, and where each belongs in the stream of samples.

A packet has a uint32 sequence number from 1, a 48-bit count of the payload bytes before it, and its payload.
"""

DATA_PORT = 4098
HEADER_BYTES, MOST_PAYLOAD = 10, 1462
LATE_BYTES = 256 * MOST_PAYLOAD
"""A packet may come this far behind the furthest one. One that is further behind is from a new start of the board."""


class Placer:
    """Turns byte counts into positions that rise through restarts of the board. A restart skips a frame's number."""

    def __init__(self, frame_bytes: int) -> None:
        self.furthest = 0
        self._frame_bytes, self._base, self._began = frame_bytes, 0, False

    def place(self, count: int, length: int, paused: bool = False) -> int:
        """Return the position of a packet's payload. After a long pause, no packet is just late."""
        position = self._base + count
        behind = self.furthest - position
        # The first packet can be overtaken by a few, but it comes only once.
        first_again = not count and behind > (length if self._began else LATE_BYTES // 8)
        if behind > LATE_BYTES or (behind > 0 and paused) or first_again:
            self._base = (self.furthest // self._frame_bytes + 1) * self._frame_bytes
            position, self._began = self._base + count, False
        self._began |= not count
        self.furthest = max(self.furthest, position + length)
        return position


def byte_count(packet: bytes | memoryview) -> int | None:
    """Return the count in a packet's header; None if it is not a data packet."""
    if not HEADER_BYTES < len(packet) <= HEADER_BYTES + MOST_PAYLOAD:
        return None
    sequence, count = int.from_bytes(packet[:4], "little"), int.from_bytes(packet[4:HEADER_BYTES], "little")
    # Sequence numbers wrap after some hours, and the count goes on.
    return count if count <= (sequence - 1) * MOST_PAYLOAD or count >= 2**32 * 1000 and count < 2**46 else None
