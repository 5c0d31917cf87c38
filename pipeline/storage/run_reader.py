"""Reading a run: finished, still being written, or left by a kill, and through all its files."""

import json
import os
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.storage import layout, outputs


class _Part(NamedTuple):
    """One file, with what it had committed when the run was opened, and the run's index for each of its own."""

    path: Path
    counts: dict[str, int]
    plans: NDArray
    detectors: NDArray


class Run:
    """A run's tables as NumPy structured arrays, with the columns of docs/run-file.md. Each is read on first use.

    It shows what was committed when it was opened. `files` lists the run's files; `detector` and `plan` columns index
    `detectors` and `plans` across all of them.
    """

    def __init__(self, path: Path) -> None:
        self._parts: list[_Part] = []
        firsts: dict[str, int] = {}
        rows: list[NDArray] = []
        for file_path in [path, *(later for number, later in outputs.parts_of(path).items() if number)]:
            with layout.open_run(file_path) as file:
                counts = layout.committed(file)
                texts, own = layout.plans(file, counts), file["detectors"][: counts["detectors"]]
                if not self._parts or not self.config:
                    self.config: dict[str, Any] = json.loads(file.attrs["config"])
            numbers = np.empty(len(own), np.int32)
            for index, text in enumerate(texts):
                mine = own[own["plan"] == index]
                if text not in firsts:
                    firsts[text], mine["plan"] = sum(map(len, rows)), len(firsts)
                    rows.append(mine)
                numbers[own["plan"] == index] = firsts[text] + np.arange(len(mine))
            self._parts.append(_Part(file_path, counts, np.array([list(firsts).index(t) for t in texts], int), numbers))
        self.files = [part.path for part in self._parts]
        self.ended = self._parts[-1].counts["ended"] == layout.ENDED
        self.plans: list[dict[str, Any]] = [json.loads(text) for text in firsts]
        self.detectors: NDArray = np.concatenate(rows) if rows else np.empty(0, layout.TABLES["detectors"])

    @cached_property
    def detections(self) -> NDArray:
        """Each test above its threshold."""
        return self._table("detections")

    @cached_property
    def peaks(self) -> NDArray:
        """Each group of detections."""
        return self._table("peaks")

    @cached_property
    def frames(self) -> NDArray:
        """Each stored frame."""
        return self._table("frames")

    @cached_property
    def gaps(self) -> NDArray:
        """The frames that are not stored, and why."""
        return self._table("gaps")

    @cached_property
    def streams(self) -> NDArray:
        """Where each stream begins, in each file."""
        return self._table("streams")

    @cached_property
    def truth(self) -> NDArray:
        """The simulator's targets."""
        return self._table("truth")

    def blocks(self, name: str) -> Iterator[NDArray]:
        """Yield a table, or a per-frame array such as statistics, some megabytes at a time."""
        return (block for block, _ in self.labelled_blocks(name))

    def labelled_blocks(self, name: str) -> Iterator[tuple[NDArray, tuple[str, ...]]]:
        """Yield the same blocks with the names of their axes, which can differ from one file to the next."""
        for part in self._parts:
            with layout.open_run(part.path) as file:
                if name not in file:
                    continue
                axes = tuple(dimension.label for dimension in file[name].dims)
                for block in layout.blocks(file[name], part.counts.get(name, part.counts["frames"])):
                    for column, numbers in (("detector", part.detectors), ("plan", part.plans)):
                        if column in (block.dtype.names or ()):
                            block[column] = numbers[block[column]]
                    yield block, axes

    def _table(self, name: str) -> NDArray:
        blocks = list(self.blocks(name))
        return np.concatenate(blocks) if blocks else np.empty(0, layout.TABLES[name])


def read_run(path: str | os.PathLike[str]) -> Run:
    """Open the run that begins in `path`."""
    return Run(Path(path))
