"""A run's detections, peaks or tracks as CSV or JSON Lines."""

import csv
import json
import logging
import math
from collections.abc import Iterator
from typing import Any, TextIO

import numpy as np

from pipeline.model.tables import TABLES, TRACKS
from pipeline.runfile.reader import RunReader
from pipeline.tracking.runs import tracked_frames

log = logging.getLogger(__name__)


def lasting_detectors(run: RunReader) -> range:
    """Return the places in the list of detectors that are filled all through a run. Only those can be followed."""
    counts = [len(plan.detectors) for plan in run.typed_plans] or [0]
    if min(counts) < max(counts):
        log.warning(f"the run has {min(counts)} to {max(counts)} detectors; only its first {min(counts)} are exported")
    return range(min(counts))


def _as_spreadsheet_text(text: str) -> str:
    """A spreadsheet would run a cell that begins like a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")) else text


def _places(table: str) -> tuple[int, int]:
    """Return where the columns that releases 0.1.0 and 0.2.0 lacked begin.

    Each release's come after all the earlier ones, so that scripts which count columns keep working.
    """
    names = list(TABLES[table].columns)
    return names.index("angle_deg") + 1, names.index("elevation")


def _stored_rows(run: RunReader, table: str, labels: list[str]) -> Iterator[list[Any]]:
    """Yield the names of the columns. Then yield each row, with its frame's times and its label."""
    columns, (first, second) = list(TABLES[table].columns), _places(table)
    yield [*columns[:first], "time_ns", "label", *columns[first:second], "radar_time_s", *columns[second:]]
    numbers, times = np.ascontiguousarray(run.frames["frame"]), run.frames[["time_ns", "radar_time_s"]]
    for block in run.blocks(table):
        for some in np.array_split(block, len(block) // 20_000 + 1):
            extras = times[numbers.searchsorted(some["frame"])].tolist(), some["detector"].tolist()
            for row, (time_ns, radar_time_s), detector in zip(some.tolist(), *extras, strict=True):
                cells = [
                    value if math.isfinite(value) else None for value in (*row[:second], radar_time_s, *row[second:])
                ]
                yield [*cells[:first], time_ns, labels[detector], *cells[first:]]


def _track_rows(run: RunReader, labels: list[str]) -> Iterator[list[Any]]:
    """The same for the tracks of every detector, a frame at a time."""
    yield [*TRACKS.columns, "time_ns", "label", "radar_time_s"]
    for frame in zip(*(tracked_frames(run, place) for place in lasting_detectors(run)), strict=True):
        for tracked in frame:
            extras = tracked.scan.time_ns, labels[tracked.scan.detector], tracked.scan.seconds
            for row in tracked.tracks.tolist():
                yield [*map(_plain, row), *extras]


def _plain(value: bytes | float) -> str | float | None:
    if isinstance(value, bytes):
        return value.decode()
    return value if math.isfinite(value) else None


def export(run: RunReader, table: str, form: str, stream: TextIO) -> None:
    """Write `table` in the `form` csv or jsonl. A value that is not finite is left empty."""
    labels = [label.decode(errors="replace") for label in run.detectors["label"]]
    if form == "csv":
        labels = list(map(_as_spreadsheet_text, labels))
    rows = _track_rows(run, labels) if table == TRACKS.name else _stored_rows(run, table, labels)
    if form == "csv":
        csv.writer(stream).writerows(rows)
    else:
        names = next(rows)
        stream.writelines(json.dumps(dict(zip(names, row, strict=True))) + "\n" for row in rows)
