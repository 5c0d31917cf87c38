"""One file as a series of frames, read a few at a time."""

import logging
import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pipeline.config.layers import known_settings
from pipeline.config.settings import InputSettings
from pipeline.errors import InputError
from pipeline.model.arrays import Array
from pipeline.model.tables import TRUTH
from pipeline.model.truth import Truth
from pipeline.recordings.contents import FileContents
from pipeline.recordings.opening import naming_damage, open_contents
from pipeline.recordings.samples import Samples, find_samples
from pipeline.recordings.timestamps import frame_times
from pipeline.runfile import layout

log = logging.getLogger(__name__)

_BLOCK_BYTES = 2 << 20


class Recorded(NamedTuple):
    """A frame's number in its file, its arrays, and its truth and time if the file has them."""

    number: int
    arrays: dict[str, Array]
    truth: list[Truth] | None
    radar_time_s: float | None


class RecordingFile:
    """A dataset of cubes, or the input kept in a file that this package wrote. It holds no file open.

    `axes` and `shapes` describe each array of a frame, `numbers` are the frames', and `defaults` are the settings
    that the file suggests. A run's frames keep their numbers, and so its gaps; a frame that lacks samples has
    no number. `rest` is the other files of a split capture, and `files` all that it reads.
    """

    def __init__(self, path: Path, settings: InputSettings, rest: Sequence[Path] = ()) -> None:
        self.path, self._has_truth = path.absolute(), False
        self._settings, self._rest = settings.absolute(), [file.absolute() for file in rest]
        with self._open() as (contents, samples):
            first = next(iter(samples.values()))
            sizes = dict(zip(first.axes, first.array.shape, strict=True))
            self.config = contents.config or {}
            self._own = contents.config is not None and settings.dataset is None
            self.defaults = known_settings(self.config, ("frontend", "detection"), path)
            self.defaults["frontend"] |= contents.frontend | first.frontend
            self.radar, self.files = contents.frontend, [self.path, *(file.absolute() for file in contents.files)]
            self._cuts = self._count_cuts(sizes)
            self._times = frame_times(path, contents, settings, sizes)
            begins_in_hole = any(not start for array in contents.arrays.values() for start, _ in array.holes[:1])
        self.account = first.account
        warning = "; ".join(filter(None, [contents.warning, first.warning]))
        self.warning = f"{(rest or [path])[-1].name}: {warning}" if warning else None
        if self.warning:
            log.warning(self.warning)
        cut = {"pulse": settings.frame_pulses} if settings.frame_pulses else {}
        self.axes = {name: tuple(axis for axis in dataset.axes if axis != "frame") for name, dataset in samples.items()}
        self.shapes = {
            name: tuple(
                cut.get(axis, size)
                for axis, size in zip(dataset.axes, dataset.array.shape, strict=True)
                if axis != "frame"
            )
            for name, dataset in samples.items()
        }
        self.frame_bytes = sum(
            dataset.array.dtype.itemsize * math.prod(self.shapes[name]) for name, dataset in samples.items()
        )
        self.numbers: range | Array = range(sizes.get("frame", 1) * self._cuts)
        self._lossy = bool(first.holes)
        self.lost_first = False
        """Whether the frames before the first of `numbers` were lost. Those before a late start were not."""
        if self._lossy:
            self.numbers = self._whole_frames(first, sizes)
            self.lost_first = not begins_in_hole or first.holes[0][1] <= cut.get(first.axes[0], 1)
        elif self._own and not settings.frame_pulses:
            with layout.open_file(path) as file:
                commit = layout.last_commit(file)
                self._has_truth = commit.rows(TRUTH.name) > 0
                if "frames" in file:
                    self.numbers = file["frames"].fields("frame")[: commit.rows("frames")]
                    if self._times is None and "radar_time_s" in file["frames"].dtype.names:
                        self._times = file["frames"].fields("radar_time_s")[: commit.rows("frames")]

    def read(self, first: int, stop: int) -> Iterator[Recorded]:
        """Yield the frames from index `first` to `stop` of `numbers`."""
        truth = self._truth(self.numbers[first:stop])
        truth_frames = np.ascontiguousarray(truth["frame"])
        step = 1 if self._settings.frame_pulses or self._lossy else max(_BLOCK_BYTES // self.frame_bytes, 1)
        with self._open() as (contents, samples):
            for start in range(first, min(stop, len(self.numbers)), step):
                numbers = self.numbers[start : min(start + step, stop)]
                stored = int(numbers[0]) if self._lossy else start
                with naming_damage(self.path, contents.format):
                    blocks = {name: self._block(dataset, stored, len(numbers)) for name, dataset in samples.items()}
                for index, number in enumerate(map(int, numbers)):
                    rows = truth[slice(*truth_frames.searchsorted([number, number + 1]))] if self._has_truth else None
                    targets = None if rows is None else layout.truth_targets(rows)
                    time = math.nan if self._times is None else float(self._times[stored + index])
                    arrays = {name: block[index] for name, block in blocks.items()}
                    yield Recorded(number, arrays, targets, time if math.isfinite(time) else None)

    @contextmanager
    def _open(self) -> Iterator[tuple[FileContents, dict[str, Samples]]]:
        with open_contents(self.path, self._settings, self._rest) as contents:
            if contents.config is None or self._settings.dataset is not None or "cubes" in contents.arrays:
                settings = self._settings
                if contents.config is not None and settings.dataset is None:
                    settings = settings.model_copy(update={"dataset": "cubes"})
                yield contents, {"cube": find_samples(self.path, contents, settings)}
            elif "cut" in contents.arrays:
                arrays = {name: contents.arrays[name] for name in ("cut", "secondary")}
                account = (
                    f"cfarstream, snapshots: {arrays['secondary'].shape} as {', '.join(arrays['secondary'].labels)}"
                )
                yield contents, {name: Samples(array, array.labels, account) for name, array in arrays.items()}
            else:
                raise InputError(f"{self.path} holds no input to replay; record it with --keep-input")

    def _count_cuts(self, sizes: dict[str, int]) -> int:
        """Return how many frames each stored frame is cut into."""
        wanted, pulses = self._settings.frame_pulses, sizes.get("pulse", 0)
        if wanted is None:
            return 1
        if pulses < wanted:
            raise InputError(f"frame_pulses is {wanted}, but {self.path} has {pulses} pulses; check --axes")
        if pulses % wanted:
            log.warning("%s: the last %d pulses do not fill a frame, and are left out", self.path, pulses % wanted)
        return pulses // wanted

    def _whole_frames(self, samples: Samples, sizes: dict[str, int]) -> Array:
        """Return the numbers of the frames that no hole touches."""
        cut, count = self._settings.frame_pulses, len(self.numbers)
        if samples.axes[0] == "frame":
            holes = [(start * self._cuts, stop * self._cuts) for start, stop in samples.holes]
        elif samples.axes[0] == "pulse" and cut and "frame" not in sizes:
            holes = [(start // cut, -(-stop // cut)) for start, stop in samples.holes]
        else:
            holes = [(0, count)]
        runs, reached = [], 0
        for start, stop in [*sorted(holes), (count, count)]:
            runs.append(np.arange(reached, min(start, count)))
            reached = max(reached, stop)
        if not len(numbers := np.concatenate(runs)):
            raise InputError(f"{self.path} has lost samples in every frame; check --shape, and how it was captured")
        log.warning(
            "%s: %s of its %s frames lack samples, and are left out",
            self.path,
            f"{count - len(numbers):,}",
            f"{count:,}",
        )
        return numbers

    def _block(self, samples: Samples, start: int, count: int) -> Array:
        """Read `count` frames, along a new first axis."""
        frame, cut = divmod(start, self._cuts)
        index = {"frame": slice(frame, frame + count)}
        if pulses := self._settings.frame_pulses:
            index["pulse"] = slice(cut * pulses, (cut + 1) * pulses)
        block = samples.array.read(tuple(index.get(axis, slice(None)) for axis in samples.axes))
        return np.moveaxis(block, samples.axes.index("frame"), 0) if "frame" in samples.axes else block[None]

    def _truth(self, numbers: range | Array) -> Array:
        if not self._has_truth or not len(numbers):
            return TRUTH.empty()
        with layout.open_file(self.path) as file:
            frames, rows = file["truth"].fields("frame"), layout.last_commit(file).rows(TRUTH.name)
            start, stop = (bisect_left(frames, end, 0, rows) for end in (numbers[0], numbers[-1] + 1))
            return TRUTH.conform(file["truth"][start:stop])
