"""One file as a series of frames, read a few at a time."""

import logging
import math
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.errors import InputError
from pipeline.settings import InputSettings
from pipeline.storage import layout
from pipeline.storage.formats import naming_damage, open_container
from pipeline.storage.samples import Samples, find_samples
from pipeline.storage.stored import Container

log = logging.getLogger(__name__)

_BLOCK_BYTES = 2 << 20


class Recorded(NamedTuple):
    """A frame's number in its file, its arrays, and its truth if the file has any."""

    number: int
    arrays: dict[str, NDArray]
    truth: list[dict[str, Any]] | None


class Recording:
    """A dataset of cubes, or the input kept in a file that this package wrote. It holds no file open.

    `axes` and `shapes` describe each array of a frame, `numbers` are the frames', and `defaults` are the settings
    that the file suggests. A run's frames keep their numbers, and so its gaps.
    """

    def __init__(self, path: Path, settings: InputSettings) -> None:
        self.path, self._has_truth = path.absolute(), False
        self._settings = settings
        with self._open() as (container, samples):
            first = next(iter(samples.values()))
            sizes = dict(zip(first.axes, first.array.shape, strict=True))
            self.config = container.config or {}
            self._own = container.config is not None and settings.dataset is None
            self.defaults = {name: self.config.get(name, {}) for name in ("frontend", "detection")}
            self.defaults["frontend"] |= container.frontend
        self.account = first.account
        self._cuts = self._count_cuts(sizes)
        cut = {"pulse": settings.frame_pulses} if settings.frame_pulses else {}
        self.axes = {name: tuple(axis for axis in one.axes if axis != "frame") for name, one in samples.items()}
        self.shapes = {
            name: tuple(
                cut.get(axis, size) for axis, size in zip(one.axes, one.array.shape, strict=True) if axis != "frame"
            )
            for name, one in samples.items()
        }
        self.numbers: range | NDArray = range(sizes.get("frame", 1) * self._cuts)
        if self._own and not settings.frame_pulses:
            with layout.open_file(path) as file:
                self._has_truth = layout.committed(file)["truth"] > 0
                if "frames" in file:
                    self.numbers = file["frames"].fields("frame")[: layout.committed(file)["frames"]]

    def read(self, first: int, stop: int) -> Iterator[Recorded]:
        """Yield the frames from index `first` to `stop` of `numbers`."""
        truth = self._truth(self.numbers[first:stop])
        truth_frames = np.ascontiguousarray(truth["frame"])
        frame_bytes = 16 * sum(map(math.prod, self.shapes.values()))
        step = 1 if self._settings.frame_pulses else max(_BLOCK_BYTES // frame_bytes, 1)
        with self._open() as (container, samples):
            for start in range(first, min(stop, len(self.numbers)), step):
                numbers = self.numbers[start : min(start + step, stop)]
                with naming_damage(self.path, container.format):
                    blocks = {name: self._block(one, start, len(numbers)) for name, one in samples.items()}
                for index, number in enumerate(map(int, numbers)):
                    rows = truth[slice(*truth_frames.searchsorted([number, number + 1]))] if self._has_truth else None
                    targets = None if rows is None else layout.truth_targets(rows)
                    yield Recorded(number, {name: block[index] for name, block in blocks.items()}, targets)

    @contextmanager
    def _open(self) -> Iterator[tuple[Container, dict[str, Samples]]]:
        with open_container(self.path, self._settings) as container:
            if container.config is None or self._settings.dataset is not None or "cubes" in container.arrays:
                settings = self._settings
                if container.config is not None and settings.dataset is None:
                    settings = settings.model_copy(update={"dataset": "cubes"})
                yield container, {"cube": find_samples(self.path, container, settings)}
            elif "cut" in container.arrays:
                arrays = {name: container.arrays[name] for name in ("cut", "secondary")}
                account = (
                    f"cfarstream, snapshots: {arrays['secondary'].shape} as {', '.join(arrays['secondary'].labels)}"
                )
                yield container, {name: Samples(array, array.labels, account) for name, array in arrays.items()}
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

    def _block(self, samples: Samples, start: int, count: int) -> NDArray:
        """Read `count` frames, along a new first axis."""
        frame, cut = divmod(start, self._cuts)
        index = {"frame": slice(frame, frame + count)}
        if pulses := self._settings.frame_pulses:
            index["pulse"] = slice(cut * pulses, (cut + 1) * pulses)
        block = samples.array.read(tuple(index.get(axis, slice(None)) for axis in samples.axes))
        return np.moveaxis(block, samples.axes.index("frame"), 0) if "frame" in samples.axes else block[None]

    def _truth(self, numbers: range | NDArray) -> NDArray:
        if not self._has_truth or not len(numbers):
            return np.empty(0, layout.TABLES["truth"])
        with layout.open_file(self.path) as file:
            frames, rows = file["truth"].fields("frame"), layout.committed(file)["truth"]
            return file["truth"][slice(*(bisect_left(frames, end, 0, rows) for end in (numbers[0], numbers[-1] + 1)))]
