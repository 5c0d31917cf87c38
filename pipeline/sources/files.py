"""Recordings as a source of frames."""

import logging
import re
from bisect import bisect_left
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from pipeline.config.layers import Layer, Suggested
from pipeline.config.settings import InputSettings
from pipeline.errors import InputError
from pipeline.model.arrays import Json
from pipeline.model.axes import FrameKind
from pipeline.model.frame import Frame, time_meta
from pipeline.model.limits import require_sendable
from pipeline.model.names import as_unicode
from pipeline.model.truth import truth_meta
from pipeline.recordings.boards.defaults import board_layer, input_of
from pipeline.recordings.formats.pcap import join_captures
from pipeline.recordings.opening import RAW, format_of
from pipeline.recordings.recording import RecordingFile
from pipeline.runfile.outputs import frames_by_part
from pipeline.sources.capture_check import CaptureCheck, capture_check
from pipeline.stream.gaps import NOT_RECORDED, Skip, skips_meta

log = logging.getLogger(__name__)

_SPLIT = re.compile(r"(.*_Raw_)(\d+)(\.bin)", re.IGNORECASE)


class Stretch(NamedTuple):
    """A recording's frames from index `start` to `stop`, whose numbers are raised by `offset`.

    Each frame names the numbers that are missing just before it, down to `least`. `meta` is added to its own.
    """

    recording: RecordingFile
    offset: int
    start: int
    stop: int
    least: int = 0
    meta: Json | None = None

    @property
    def first(self) -> int:
        """The first frame's number."""
        return self.offset + int(self.recording.numbers[self.start])

    def frames(self) -> Generator[Frame, None, None]:
        """Read them."""
        if self.start:
            following = self.offset + int(self.recording.numbers[self.start - 1]) + 1
        else:
            following = self.offset if self.recording.lost_first else self.first
        for number, arrays, truth, time in self.recording.read(self.start, self.stop):
            skipped = skips_meta([Skip(max(following, self.least), self.offset + number, NOT_RECORDED)])
            following = self.offset + number + 1
            kind: FrameKind = "cube" if "cube" in arrays else "snapshots"
            meta = truth_meta(truth) | time_meta(time) | skipped | (self.meta or {})
            yield Frame(kind, self.offset + number, arrays, self.recording.axes, meta)


class FileSource:
    """Replays files one after another, with continuous frame numbers. The first file's settings are the defaults.

    A run's first file stands for the whole run. Its `later_parts` follow it once, whether or not they are named too.
    """

    def __init__(self, paths: Sequence[Path], settings: InputSettings, check: CaptureCheck | None = None) -> None:
        self._check, self._findings = check, dict[Path, Json]()
        runs = {path: frames_by_part(path) for path in paths}
        self.later_parts = {part.resolve() for path in paths for part in runs[path] if part != path}
        filled = {path: [part for part, frames in runs[path].items() if frames] or [path] for path in paths}
        paths = [part for path in paths if path.resolve() not in self.later_parts for part in filled[path]]
        captures = _captures(paths, settings)
        self._recordings = first, *others = [RecordingFile(path, settings, rest) for path, *rest in captures]
        for other in others:
            alike = (other.axes, other.shapes) == (first.axes, first.shapes)
            if not alike and other.path.resolve() not in self.later_parts:  # a run's range cells may change
                raise InputError(f"{other.path} has frames of {other.shapes}, but {first.path} has {first.shapes}")
        # The files of a rotated run continue their numbering already.
        self._offsets, end = [], 0
        for numbers in (recording.numbers if len(recording.numbers) else [-1] for recording in self._recordings):
            self._offsets.append(max(end - max(int(numbers[0]), 0), 0))
            end = self._offsets[-1] + int(numbers[-1]) + 1
        self.paths = [path.resolve() for path in paths]
        self.files = [file for recording in self._recordings for file in recording.files] + sorted(self.later_parts)
        """All that it reads, which no output may replace."""
        self._first, self._resumed = settings.first_frame, 0
        if not self.length(None):
            raise InputError(f"first_frame is {self._first}, but the input ends before frame {end}")
        self.settings: dict[str, Any] = {
            "name": "file",
            "paths": [as_unicode(str(path)) for path in self.paths],
            "input": settings.plain(),
            "understood": as_unicode(first.account),
        }
        if warnings := [as_unicode(recording.warning) for recording in self._recordings if recording.warning]:
            self.settings["warnings"] = warnings[:3]
        if "source" in first.config:
            self.settings["recorded_from"] = first.config["source"]
        self.defaults: Layer = Suggested(first.defaults)
        for key in [
            key for key, value in first.radar.items() if any(other.radar.get(key) != value for other in others)
        ]:
            log.warning("the files differ in %s, so results lack the units that need it unless it is given", key)
            del self.defaults["frontend"][key]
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

    def frame_at(self, place: int) -> Frame:
        """Return one of those frames, by its place among them."""
        for stretch in self._stretches(self._first, place + 1, place + 1):
            if place < stretch.stop - stretch.start:
                (frame,) = stretch._replace(start=stretch.start + place).frames()
                return frame
            place -= stretch.stop - stretch.start
        raise IndexError(place)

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
                yield Stretch(recording, offset, begin, min(begin + size, stop), self._first, self._finding(recording))

    def _finding(self, recording: RecordingFile) -> Json:
        """Return what a capture's own first frames show against its configuration, wherever the replay begins."""
        if self._check and recording.path not in self._findings:
            with closing(Stretch(recording, 0, 0, len(recording.numbers)).frames()) as frames:
                self._findings[recording.path] = self._check.finding(frames)
        return self._findings.get(recording.path, {})

    def resume_at(self, start: int, train: bool = True) -> None:
        """Leave out the frames before number `start`, unless they are snapshots that later frames may `train` on."""
        self._resumed = 0 if train and "cube" not in self._recordings[0].axes else start

    def _count(self, first: int) -> int:
        pairs = zip(self._recordings, self._offsets, strict=True)
        return sum(
            len(recording.numbers) - bisect_left(recording.numbers, first - offset) for recording, offset in pairs
        )


def _captures(paths: Sequence[Path], settings: InputSettings) -> list[list[Path]]:
    """Gather the parts of each capture that is split over files. Warn of an order that looks like the shell's."""
    parts: dict[object, dict[int, Path]] = {}
    for place, path in enumerate(paths):
        found = _SPLIT.fullmatch(path.name) if format_of(path, settings) is RAW else None
        key, number = ((path.parent, found[1]), int(found[2])) if found else (place, 0)
        parts.setdefault(place if number in parts.get(key, {}) else key, {})[number] = path
    captures = [[by_number[number] for number in sorted(by_number)] for by_number in parts.values()]
    for by_number, files in zip(parts.values(), captures, strict=True):
        if sorted(by_number) != list(range(len(by_number))):
            lacking = min(set(range(len(by_number) + 1)) - set(by_number))
            raise InputError(
                f"{files[-1]} is part of a split capture, whose part {lacking} is not given; give them all"
            )
        if (found := _SPLIT.fullmatch(files[-1].name)) and (
            more := files[-1].with_name(f"{found[1]}{len(by_number)}{found[3]}")
        ).exists():
            log.warning("the capture goes on in %s, which is not given", more)
    captures = join_captures(captures)
    names = [str(files[0]) for files in captures]
    numeric = sorted(
        names, key=lambda name: [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", name))]
    )
    if names != numeric and len({re.sub(r"\d+", "", name) for name in names}) == 1 and len(set(names)) == len(names):
        early, late = next(pair for pair in pairwise(names) if numeric.index(pair[0]) > numeric.index(pair[1]))
        log.warning(
            "the files are played in the order given, which has %s before %s; `ls -v` sorts by number", early, late
        )
    return captures


def file_source(paths: Sequence[Path], layers: list[Layer]) -> FileSource:
    """Open recordings with the [input] settings of `layers`, and of any board's configuration that they name."""
    if not paths:
        raise InputError("give at least one recording")
    board = board_layer(layers, paths[0])
    source = FileSource(paths, input_of([board, *layers]), capture_check([board, *layers]))
    for section in ("frontend", "detection"):
        source.defaults[section] = board.get(section, {}) | source.defaults[section]
    return source
