"""A run as a series of files: rotation, resumption, and frame numbers that rise through several streams."""

import logging
import time
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.config.settings import Config, StorageSettings
from pipeline.model.arrays import Labelled, Rows
from pipeline.model.plan import Plan, read_plan
from pipeline.model.tables import DETECTORS, GAPS, STREAMS
from pipeline.runfile import layout, outputs
from pipeline.runfile.history import RunHistory, last_tails, read_history
from pipeline.runfile.place import Place, last_place
from pipeline.runfile.writer import Form, RunWriter, copy_committed

log = logging.getLogger(__name__)

# What the plans of releases 0.2.0 and 0.1.0 have in place of the fields that they lack.
_SINCE_0_2: dict[str, object] = {"digests": {}, "cut_cells": 1}
_NEWER_FIELDS = _SINCE_0_2, _SINCE_0_2 | {"tested": None, "tail_bands": []}


@dataclass(frozen=True)
class Destination:
    """The run file, and what to do with one that exists."""

    path: Path
    overwrite: bool = False
    resume: bool = False


class RunSeries:
    """Stores frames and gaps in the current file. No file is made, or replaced, before there is something to store."""

    def __init__(self, destination: Destination, settings: StorageSettings) -> None:
        with ExitStack() as stack:
            stack.enter_context(outputs.reserving(destination.path))
            # Another run may have made the file since the command checked it.
            outputs.check_output(destination.path, destination.overwrite or destination.resume, [], rotates=True)
            self._begin(destination, settings)
            self._reservation = stack.pop_all()

    def _begin(self, destination: Destination, settings: StorageSettings) -> None:
        path, resume = destination.path, destination.resume
        self.written: list[Path] = []
        self.place = place = last_place(path) if resume else Place()
        self.history = read_history(path) if resume else RunHistory()
        self.tails = last_tails(path) if resume else []
        self._path, self._settings = path, settings
        self._following, self._stream, self._offset, self._ended = (
            place.following,
            place.stream,
            place.offset,
            place.ended,
        )
        self._writer: RunWriter | None = None
        self._plans: dict[Plan, tuple[int, int]] = {}
        self._opened, self._announced, self._replace = 0.0, False, destination.overwrite and not resume
        self._plan_count = 0
        parts = outputs.parts_of(path) if resume else {}
        self._number = max(parts, default=-1)
        if parts and not (settings.rotate_bytes or settings.rotate_seconds):
            self._reopen(parts[self._number])

    @property
    def name(self) -> str:
        """The name of the file that is being written, or will be, as valid text."""
        return (self.written or [self._path])[-1].name.encode(errors="replace").decode()

    def add_frame(
        self,
        stream: str,
        sequence: int,
        rows: dict[str, Rows],
        arrays: dict[str, Labelled],
        plan: Plan,
        config: dict[str, Any],
    ) -> None:
        """Add a frame's rows, in which `frame` is set to the run's numbering, and its arrays with their axes."""
        forms = {name: Form(array.dtype, array.shape, axes) for name, (array, axes) in arrays.items()}
        writer = self._current()
        if writer is None or not writer.lengths["frames"] or forms != writer.forms or self._due(writer):
            writer = self._next_file(forms, config)
        frame = self._number_of(writer, stream, sequence)
        rows["frames"]["plan"], first_detector = self._plan_rows(writer, plan)
        for name, table in rows.items():
            if not len(table):
                continue
            table["frame"] = frame
            if first_detector and "detector" in (table.dtype.names or ()):
                table = table.copy()
                table["detector"] += first_detector
            writer.add(name, table)
        for name, (array, _) in arrays.items():
            writer.add(name, array[None])
        self._following = frame + 1

    def add_gap(self, stream: str, sequence: int, count: int, cause: str) -> None:
        """Record that `count` frames of a stream, from `sequence` on, are not stored."""
        writer = self._current() or self._next_file({}, {})
        frame = self._number_of(writer, stream, sequence)
        writer.add("gaps", GAPS.rows([{"frame": frame, "count": count, "cause": cause}]))
        self._following = frame + count

    def end_stream(self, stream: str, sequence: int) -> None:
        """Record a stream's end marker."""
        self._number_of(self._current() or self._next_file({}, {}), stream, sequence)
        self._ended = True

    def commit(self) -> None:
        """Make all that was added so far survive this process."""
        if self._writer is not None:
            self._writer.commit(layout.ENDED if self._ended else layout.OPEN)

    def close(self) -> None:
        """Close the current file, without what is not committed, and give up the run's name."""
        with self._reservation:
            self._close_file()

    def _close_file(self) -> None:
        if self._writer is not None:
            self._writer.close()
            self._writer = None

    def _current(self) -> RunWriter | None:
        """Return the open file. One that has been deleted is begun again, with a remark."""
        if self._writer is not None and self._writer.deleted:
            cause = f"{self.name} was deleted during the run, with its frames before {self._following:,}"
            log.warning("%s; the rest goes to a new file of that name", cause)
            self._close_file()
            self._number -= 1
            self._next_file({}, {}).add("gaps", GAPS.rows([{"frame": self._following, "count": 0, "cause": cause}]))
        return self._writer

    def _due(self, writer: RunWriter) -> bool:
        size, seconds = self._settings.rotate_bytes, self._settings.rotate_seconds
        return bool((size and writer.size >= size) or (seconds and time.monotonic() - self._opened >= seconds))

    def _reopen(self, path: Path) -> None:
        """Go on in a copy: HDF5 cannot append to a file whose writer was killed."""
        outputs.require_idle(path)
        with layout.open_run(path) as file:
            texts = layout.plan_texts(file, layout.last_commit(file))
        self._adopt(copy_committed(path, path, self._settings.fsync)[0], replace=True)
        self._plan_count, first = len(texts), 0
        for index, plan in enumerate(map(read_plan, texts)):
            self._plans[plan] = self._plans[_comparable(plan)] = index, first
            first += len(plan.detectors)
        self._announced = True

    def _next_file(self, forms: dict[str, Form], config: dict[str, Any]) -> RunWriter:
        """Start a file. One that has only gaps so far is made again, now that the arrays' forms are known."""
        old, carried = self._writer, {}
        again = old is not None and not old.lengths["frames"]
        if old is not None:
            old.commit(layout.OPEN if again else layout.CONTINUED)
            self._close_file()
            if again:
                with layout.open_run(old.path) as file:
                    carried = {name: file[name][:] for name in ("streams", "gaps")}
        if self._replace:
            outputs.check_output(self._path, True, [], rotates=True)
        self._number += not again
        path = outputs.part_path(self._path, self._number)
        writer = RunWriter(path, layout.root_attributes(config) | {"part": self._number}, forms, self._settings.fsync)
        for name, rows in carried.items():
            writer.add(name, rows)
        self._adopt(writer, again or self._replace)
        self._announced = again and self._announced
        if self._replace:
            self._replace = False
            for number, stale in outputs.parts_of(self._path).items():
                if number:
                    stale.unlink()
        elif self._number and not again:
            log.info("going on in %s", path)
        return writer

    def _adopt(self, writer: RunWriter, replace: bool) -> None:
        try:
            writer.publish(replace)
        except BaseException:
            writer.close()
            raise
        self._writer, self._plans, self._plan_count, self._opened = writer, {}, 0, time.monotonic()
        if writer.path not in self.written:
            self.written.append(writer.path)

    def _number_of(self, writer: RunWriter, stream: str, sequence: int) -> int:
        """Return a frame's number in the run. If a stream starts low again, the run's numbering continues."""
        if stream != self._stream or sequence + self._offset != self._following:
            offset = max(self._following - sequence, 0)
            if sequence != self._following and not self._ended:
                cause = "a new stream began; the last one had not ended, and may have had more frames"
                writer.add("gaps", GAPS.rows([{"frame": self._following, "count": 0, "cause": cause}]))
                log.warning(cause)
            self._stream, self._offset, self._announced = stream, offset, False
            self._following = sequence + offset
        if not self._announced:
            row = {"stream": stream, "sequence": sequence, "frame": sequence + self._offset}
            writer.add("streams", STREAMS.rows([row]))
        self._announced, self._ended = True, False
        return sequence + self._offset

    def _plan_rows(self, writer: RunWriter, plan: Plan) -> tuple[int, int]:
        """Return a plan's index in the file, and the row of its first detector."""
        for lacking in _NEWER_FIELDS:
            new = plan not in self._plans and not (plan.zoning and "tested" in lacking)
            if new and (known := self._plans.get(plan.changed(**lacking))):
                self._plans[plan] = known
        if plan not in self._plans:
            self._plans[plan] = self._plan_count, writer.lengths["detectors"]
            writer.add(layout.PLANS, np.frombuffer(f"{plan.text}\n".encode(), np.uint8))
            writer.add(
                "detectors", DETECTORS.rows(row.model_dump() | {"plan": self._plan_count} for row in plan.detectors)
            )
            self._plan_count += 1
        return self._plans[plan]


def _comparable(plan: Plan) -> Plan:
    """Give an older release's plan this one's new settings, so that a resumed run goes on under the same plan."""
    defaults = Config().recorded()
    return plan.changed(config={name: defaults.get(name, {}) | section for name, section in plan.config.items()})
