"""Recordings as a source of frames."""

import logging
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import accumulate, islice
from pathlib import Path
from typing import Any

from pipeline.config import Layer
from pipeline.errors import InputError
from pipeline.settings import InputSettings
from pipeline.storage.recording import Recording
from pipeline.stream.frame import Frame

log = logging.getLogger(__name__)


class FileSource:
    """Replays files one after another, numbering their frames on. The first file's settings are the defaults."""

    def __init__(self, paths: Sequence[Path], settings: InputSettings) -> None:
        self._recordings = first, *others = [Recording(path, settings) for path in paths]
        for other in others:
            if (other.axes, other.shapes) != (first.axes, first.shapes):
                raise InputError(f"{other.path} has frames of {other.shapes}, but {first.path} has {first.shapes}")
        ends = (int(one.numbers[-1]) + 1 if len(one.numbers) else 0 for one in self._recordings)
        self._offsets = list(accumulate(ends, initial=0))
        self._first, self._resumed = settings.first_frame, 0
        if not self.length(None):
            raise InputError(f"first_frame is {self._first}, but the input ends before frame {self._offsets[-1]}")
        self.settings: dict[str, Any] = {
            "name": "file",
            "paths": [str(path.resolve()) for path in paths],
            "input": settings.model_dump(),
            "understood": first.account,
        }
        if "source" in first.config:
            self.settings["recorded_from"] = first.config["source"]
        self.defaults: Layer = first.defaults
        log.info("%s: %s", first.path, first.account + (f"; and {len(others)} more files" if others else ""))

    def length(self, limit: int | None) -> int:
        total = self._count(self._first)
        return min(limit or total, total)

    def frames(self, limit: int | None) -> Iterator[Frame]:
        skipped = self._count(self._first) - self._count(max(self._first, self._resumed))
        return islice(self._frames_from(max(self._first, self._resumed)), max(self.length(limit) - skipped, 0))

    def resume_at(self, start: int) -> None:
        """Save reading the cubes before frame `start`. Snapshots are read, since later frames may train on them."""
        self._resumed = start if "cube" in self._recordings[0].axes else 0

    def _count(self, first: int) -> int:
        pairs = zip(self._recordings, self._offsets, strict=False)
        return sum(len(one.numbers) - bisect_left(one.numbers, first - offset) for one, offset in pairs)

    def _frames_from(self, first: int) -> Iterator[Frame]:
        for recording, offset, end in zip(self._recordings, self._offsets, self._offsets[1:], strict=False):
            for number, arrays, truth in recording.read(first - offset) if first < end else ():
                meta = {} if truth is None else {"truth": truth}
                yield Frame("cube" if "cube" in arrays else "snapshots", offset + number, arrays, recording.axes, meta)
