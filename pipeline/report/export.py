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


def _places(table: str) -> tuple[int, int]:
    """Return where the columns that releases 0.1.0 and 0.2.0 lacked begin.

    Each release's come after all the earlier ones, so that scripts which count columns keep working.
    """
    names = list(TABLES[table].columns)
    return names.index("angle_deg") + 1, names.index("elevation")


def _rows(run: RunReader, table: str, labels: list[str]) -> Iterator[list[Any]]:
    """Yield each row, with None for a value that is not finite, and then its frame's times and its label."""
    numbers, times = np.ascontiguousarray(run.frames["frame"]), run.frames[["time_ns", "radar_time_s"]]
    first, second = _places(table)
    for block in run.blocks(table):
        for some in np.array_split(block, len(block) // 20_000 + 1):
            extras = times[numbers.searchsorted(some["frame"])].tolist(), some["detector"].tolist()
            for row, (time_ns, radar_time_s), detector in zip(some.tolist(), *extras, strict=True):
                cells = [
                    value if math.isfinite(value) else None for value in (*row[:second], radar_time_s, *row[second:])
                ]
                yield [*cells[:first], time_ns, labels[detector], *cells[first:]]


def export(run: RunReader, table: str, form: str, stream: TextIO) -> None:
    """Write `table` in the `form` csv or jsonl."""
    columns, (first, second) = list(TABLES[table].columns), _places(table)
    names = [*columns[:first], "time_ns", "label", *columns[first:second], "radar_time_s", *columns[second:]]
    labels = [label.decode(errors="replace") for label in run.detectors["label"]]
    if form == "jsonl":
        stream.writelines(json.dumps(dict(zip(names, row, strict=True))) + "\n" for row in _rows(run, table, labels))
    else:
        writer = csv.writer(stream)
        writer.writerow(names)
        writer.writerows(_rows(run, table, list(map(_as_spreadsheet_text, labels))))
