"""A run's detections or peaks as CSV or JSON Lines."""

import csv
import json
import math
from collections.abc import Iterator
from typing import Any, TextIO

import numpy as np

from pipeline.model.tables import TABLES
from pipeline.runfile.reader import RunReader


def _as_spreadsheet_text(text: str) -> str:
    """A spreadsheet would run a cell that begins like a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")) else text


def _first_added(table: str) -> int:
    """Columns that release 0.1.0 lacked come last, so that scripts which count columns keep working."""
    return list(TABLES[table].columns).index("angle_deg") + 1


def _rows(run: RunReader, table: str, labels: list[str]) -> Iterator[list[Any]]:
    """Yield each row, with None for a value that is not finite, and then its frame's times and its label."""
    numbers, times = np.ascontiguousarray(run.frames["frame"]), run.frames[["time_ns", "radar_time_s"]]
    first_added = _first_added(table)
    for block in run.blocks(table):
        for some in np.array_split(block, len(block) // 20_000 + 1):
            extras = times[numbers.searchsorted(some["frame"])].tolist(), some["detector"].tolist()
            for row, (time_ns, radar_time_s), detector in zip(some.tolist(), *extras, strict=True):
                cells = [value if math.isfinite(value) else None for value in (*row, radar_time_s)]
                yield [*cells[:first_added], time_ns, labels[detector], *cells[first_added:]]


def export(run: RunReader, table: str, form: str, stream: TextIO) -> None:
    """Write `table` in the `form` csv or jsonl."""
    names = [*TABLES[table].columns, "radar_time_s"]
    names[_first_added(table) : _first_added(table)] = "time_ns", "label"
    labels = [label.decode(errors="replace") for label in run.detectors["label"]]
    if form == "jsonl":
        stream.writelines(json.dumps(dict(zip(names, row, strict=True))) + "\n" for row in _rows(run, table, labels))
    else:
        writer = csv.writer(stream)
        writer.writerow(names)
        writer.writerows(_rows(run, table, list(map(_as_spreadsheet_text, labels))))
