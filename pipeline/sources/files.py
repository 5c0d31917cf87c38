"""Recordings as a source of frames."""

import logging
from bisect import bisect_left
from collections.abc import Generator, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from pipeline.config.layers import Layer, resolve
from pipeline.config.settings import InputSettings
from pipeline.errors import InputError
from pipeline.limits import require_sendable
from pipeline.model.axes import FrameKind
from pipeline.model.frame import Frame, time_meta
from pipeline.model.names import as_unicode
from pipeline.model.truth import truth_meta
from pipeline.recordings.recording import Recording

log = logging.getLogger(__name__)


class Stretch(NamedTuple):
    """A recording's frames from index `start` to `stop`, whose numbers are raised by `offset`."""

    recording: Recording
    offset: int
    start: int
    stop: int

    @property
    def first(self) -> int:
        """The first frame's number."""
        return self.offset + int(self.recording.numbers[self.start])

    def frames(self) -> Iterator[Frame]:
        """Read them."""
        for number, arrays, truth, time in self.recording.read(self.start, self.stop):
            kind: FrameKind = "cube" if "cube" in arrays else "snapshots"
            yield Frame(kind, self.offset + number, arrays, self.recording.axes, truth_meta(truth) | time_meta(time))


class FileSource:
    """Replays files one after another, numbering their frames on. The first file's settings are the defaults."""

    def __init__(self, paths: Sequence[Path], settings: InputSettings) -> None:
        self._recordings = first, *others = [Recording(path, settings) for path in paths]
        for other in others:
            if (other.axes, other.shapes) != (first.axes, first.shapes):
                raise InputError(f"{other.path} has frames of {other.shapes}, but {first.path} has {first.shapes}")
        # The files of a rotated run are numbered on already.
        self._offsets, end = [], 0
        for numbers in (one.numbers if len(one.numbers) else [-1] for one in self._recordings):
            self._offsets.append(max(end - max(int(numbers[0]), 0), 0))
            end = self._offsets[-1] + int(numbers[-1]) + 1
        self.paths = [path.resolve() for path in paths]
        self._first, self._resumed = settings.first_frame, 0
        if not self.length(None):
            raise InputError(f"first_frame is {self._first}, but the input ends before frame {end}")
        self.settings: dict[str, Any] = {
            "name": "file",
            "paths": [as_unicode(str(path)) for path in self.paths],
            "input": settings.model_dump(),
            "understood": as_unicode(first.account),
        }
        if "source" in first.config:
            self.settings["recorded_from"] = first.config["source"]
        self.defaults: Layer = first.defaults
        log.info("%s: %s", first.path, first.account + (f"; and {len(others)} more files" if others else ""))

    def require_sendable(self) -> None:
        """Refuse frames that are too large for a message, before one is read."""
        first = self._recordings[0]
        require_sendable(first.frame_bytes, "cut it with --frame-pulses, or check --axes and --shape")

    def length(self, limit: int | None) -> int:
        total = self._count(self._first)
        return min(limit or total, total)

    def frames(self, limit: int | None) -> Generator[Frame, None, None]:
        for stretch in self.stretches(limit, self.length(limit)):
            yield from stretch.frames()

    def stretches(self, limit: int | None, size: int) -> Iterator[Stretch]:
        """Cut the frames that `frames` gives into stretches of at most `size`."""
        first = max(self._first, self._resumed)
        return self._stretches(first, self.length(limit) - (self._count(self._first) - self._count(first)), size)

    def before(self, number: int, count: int) -> list[Stretch]:
        """Return the last `count` of the replay's frames that come before frame `number`, or as many as there are."""
        count = min(count, self._count(self._first) - self._count(max(number, self._first)))
        wanted = self._count(number) + count
        first = bisect_left(range(number), -wanted, key=lambda start: -self._count(start))
        return list(self._stretches(first, count, max(count, 1)))

    def _stretches(self, first: int, left: int, size: int) -> Iterator[Stretch]:
        for recording, offset in zip(self._recordings, self._offsets, strict=True):
            start = bisect_left(recording.numbers, first - offset)
            stop = min(len(recording.numbers), start + max(left, 0))
            left -= stop - start
            for begin in range(start, stop, size):
                yield Stretch(recording, offset, begin, min(begin + size, stop))

    def resume_at(self, start: int, train: bool = True) -> None:
        """Leave out the frames before number `start`, unless they are snapshots that later frames may `train` on."""
        self._resumed = 0 if train and "cube" not in self._recordings[0].axes else start

    def _count(self, first: int) -> int:
        pairs = zip(self._recordings, self._offsets, strict=True)
        return sum(len(one.numbers) - bisect_left(one.numbers, first - offset) for one, offset in pairs)


def file_source(paths: Sequence[Path], layers: list[Layer]) -> FileSource:
    """Open recordings with the [input] settings of `layers`. The other sections may need the files' own defaults."""
    if not paths:
        raise InputError("give at least one recording")
    return FileSource(paths, resolve(*({"input": layer.get("input", {})} for layer in layers)).input)
