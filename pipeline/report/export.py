"""A run's detections or peaks as CSV or JSON Lines."""

import csv
import json
import math
from collections.abc import Iterator
from typing import Any, TextIO

import numpy as np

from pipeline.model.tables import TABLES
from pipeline.runfile.reader import Run


def _as_spreadsheet_text(text: str) -> str:
    """A spreadsheet would run a cell that begins like a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")) else text


def _rows(run: Run, table: str, labels: list[str]) -> Iterator[list[Any]]:
    """Yield each row, with None for a value that is not finite, and then its frame's time and its detector's label."""
    numbers, times = np.ascontiguousarray(run.frames["frame"]), run.frames["time_ns"]
    for block in run.blocks(table):
        for some in np.array_split(block, len(block) // 20_000 + 1):
            extras = times[numbers.searchsorted(some["frame"])].tolist(), some["detector"].tolist()
            for row, time_ns, detector in zip(some.tolist(), *extras, strict=True):
                yield [*(value if math.isfinite(value) else None for value in row), time_ns, labels[detector]]


def export(run: Run, table: str, form: str, stream: TextIO) -> None:
    """Write `table` in the `form` csv or jsonl."""
    names = [*TABLES[table].columns, "time_ns", "label"]
    labels = [label.decode(errors="replace") for label in run.detectors["label"]]
    if form == "jsonl":
        stream.writelines(json.dumps(dict(zip(names, row, strict=True))) + "\n" for row in _rows(run, table, labels))
    else:
        writer = csv.writer(stream)
        writer.writerow(names)
        writer.writerows(_rows(run, table, list(map(_as_spreadsheet_text, labels))))
