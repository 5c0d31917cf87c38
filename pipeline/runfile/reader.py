"""Reading a run: finished, still being written, or left by a kill, and through all its files."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pipeline.errors import InputError
from pipeline.model.arrays import Array, Rows
from pipeline.model.plan import Plan, read_plan
from pipeline.model.tables import DETECTORS, TABLES
from pipeline.runfile import layout, outputs


class _Part(NamedTuple):
    """One file, with what it had committed when the run was opened, and the run's index for each of its own."""

    path: Path
    commit: layout.Commit
    plans: Array
    detectors: Array


class RunReader:
    """A run's tables. Each is read on first use, as it was committed when the run was opened.

    `files` lists the run's files; `detector` and `plan` columns index `detectors` and `plans` across all of them.
    """

    def __init__(self, path: Path) -> None:
        self._parts: list[_Part] = []
        firsts: dict[str, int] = {}
        rows: list[Array] = []
        for file_path in [path, *(later for number, later in outputs.parts_of(path).items() if number)]:
            with layout.open_run(file_path) as file:
                commit = layout.last_commit(file)
                texts, own = layout.plan_texts(file, commit), layout.read_rows(file, DETECTORS, commit)
                if not self._parts or not self.config:
                    self.config: dict[str, Any] = json.loads(file.attrs["config"])
            numbers = np.empty(len(own), np.int32)
            for index, text in enumerate(texts):
                mine = own[own["plan"] == index]
                if text not in firsts:
                    firsts[text], mine["plan"] = sum(map(len, rows)), len(firsts)
                    rows.append(mine)
                numbers[own["plan"] == index] = firsts[text] + np.arange(len(mine))
            self._parts.append(_Part(file_path, commit, np.array([list(firsts).index(t) for t in texts], int), numbers))
        self.files = [part.path for part in self._parts]
        self.lengths = Counter[str]()
        """The rows of each table, in all the files."""
        for part in self._parts:
            self.lengths.update(part.commit.lengths)
        self.ended = self._parts[-1].commit.state == layout.ENDED
        self._plan_texts = list(firsts)
        self.plans: list[dict[str, Any]] = [json.loads(text) for text in firsts]
        self.detectors: Array = np.concatenate(rows) if rows else DETECTORS.empty()

    @cached_property
    def typed_plans(self) -> list[Plan]:
        """The same as `plans`, as objects."""
        return list(map(read_plan, self._plan_texts))

    @cached_property
    def detections(self) -> Rows:
        """Each test above its threshold."""
        return self.table("detections")

    @cached_property
    def peaks(self) -> Rows:
        """Each group of detections."""
        return self.table("peaks")

    @cached_property
    def frames(self) -> Rows:
        """Each stored frame."""
        return self.table("frames")

    @cached_property
    def gaps(self) -> Rows:
        """The frames that are not stored, and why."""
        return self.table("gaps")

    @cached_property
    def health(self) -> Rows:
        """Each health event, at the frame where it began."""
        return self.table("health")

    @cached_property
    def streams(self) -> Rows:
        """Where each stream begins, in each file."""
        return self.table("streams")

    @cached_property
    def truth(self) -> Rows:
        """The simulator's targets."""
        return self.table("truth")

    def blocks(self, name: str) -> Iterator[Array]:
        """Yield a table, or a per-frame array such as statistics, some megabytes at a time."""
        return (block for block, _ in self.labelled_blocks(name))

    def labelled_blocks(self, name: str) -> Iterator[tuple[Array, tuple[str, ...]]]:
        """Yield the same blocks with the names of their axes, which can differ from one file to the next."""
        for part in self._parts:
            with layout.open_run(part.path) as file:
                if name not in file:
                    continue
                axes, count = layout.axes_of(file[name]), part.commit.lengths.get(name, part.commit.rows("frames"))
                for block in layout.blocks(file[name], count):
                    if name in TABLES:
                        block = TABLES[name].conform(block)
                    for column, numbers in (("detector", part.detectors), ("plan", part.plans)):
                        if column in (block.dtype.names or ()):
                            block[column] = numbers[block[column]]
                    yield block, axes

    def table(self, name: str) -> Rows:
        """Read any table of docs/run-file.md. A table or a column that an older release did not write is empty."""
        if name not in TABLES:
            raise InputError(f"a run has no table {name!r}; choose one of {', '.join(TABLES)}")
        blocks = list(self.blocks(name))
        return np.concatenate(blocks) if blocks else TABLES[name].empty()
