"""The sink's end of its streams: frames in order, each once, with the gaps between them."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field

from pipeline.model.messages import End, Gap, Refused
from pipeline.model.result import Result
from pipeline.stream.gaps import gaps_between

# A source that keeps to its queue stays well within these. Past them the sink gives up on the missing frame.
_MOST_HELD, _MOST_HELD_BYTES = 1024, 1 << 30
_MOST_STREAMS = 64
_ABANDONED_S = 10.0

Storable = Result | Refused | End


@dataclass
class _SequencedStream:
    name: str
    start: int | None
    following: int
    heard: float = 0.0
    received: int = 0
    held: dict[int, Storable] = field(default_factory=dict)

    def release(self, everything: bool = False) -> Iterator[Storable | Gap]:
        while self.held:
            frame = self.held[min(self.held)]
            previous = frame.sequence - 1 if frame.previous is None else min(frame.previous, frame.sequence - 1)
            if frame.previous is not None and previous >= max(self.following, frame.oldest) and not everything:
                full = len(self.held) > _MOST_HELD or sum(held.nbytes for held in self.held.values()) > _MOST_HELD_BYTES
                if not full:
                    return
            if previous >= self.following:
                yield Gap(self.name, self.following, previous + 1 - self.following, "never arrived")
                self.following = previous + 1
            meta = frame.meta if isinstance(frame, Result) else {}
            yield from gaps_between(self.name, self.following, frame.sequence, meta)
            del self.held[frame.sequence]
            if isinstance(frame, End):
                yield from self._check_totals(frame)
            self.following, self.received = frame.sequence + 1, self.received + 1
            yield frame

    def _check_totals(self, end: End) -> Iterator[Gap]:
        """Compare with the source's count, if this sink has seen the stream from its start."""
        if self.start == (end.first or 0) and end.sent not in (None, self.received):
            cause = f"totals differ: the source sent {end.sent}, and {self.received} arrived"
            yield Gap(self.name, end.sequence, 0, cause)


class Sequencer:
    """Puts each stream in order. `resumed` gives the next number of streams that are partly stored already."""

    def __init__(self, resumed: dict[str, int]) -> None:
        self.repeats = 0
        self._streams = {name: _SequencedStream(name, None, following) for name, following in resumed.items()}

    def following(self, stream: str) -> int:
        """Return the number below which all of a stream has been passed on."""
        return self._streams[stream].following if stream in self._streams else 0

    def add(self, frame: Storable) -> Iterator[Storable | Gap]:
        """Yield all that can be stored now that `frame` has come."""
        now = time.monotonic()
        stream = self._streams.pop(frame.stream, None) or _SequencedStream(frame.stream, frame.oldest, frame.oldest)
        for other in list(self._streams.values()):
            crowded = len(self._streams) >= _MOST_STREAMS
            if crowded or now - other.heard > _ABANDONED_S:
                yield from other.release(everything=True)
            if crowded:
                del self._streams[other.name]
        if frame.previous is None and frame.sequence < stream.following and not isinstance(frame, End):
            # Only a source that gives `previous` sends anything twice. This one has begun again under its old name.
            stream = _SequencedStream(frame.stream, frame.oldest, frame.oldest)
        self._streams[frame.stream], stream.heard = stream, now
        if frame.sequence < stream.following:
            self.repeats += 1
        else:
            stream.held[frame.sequence] = frame
            yield from stream.release()
