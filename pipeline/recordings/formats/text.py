"""CSV files, which are loaded whole: columns of I and Q, or a table of complex numbers as MATLAB writes it."""

import csv
import re
from pathlib import Path

import numpy as np

from pipeline.config.settings import InputSettings
from pipeline.config.text import read_text
from pipeline.errors import InputError
from pipeline.recordings.contents import FileContents, StoredArray


def read_csv(path: Path, settings: InputSettings) -> FileContents:
    """Return a dataset for each column if a header names them, and otherwise one of all the values."""
    lines = [(number, line) for number, line in enumerate(read_text(path).split("\n"), 1) if line.strip(" \t,;\x1a")]
    lines = [(number, line) for number, line in lines if not line.lstrip().lower().startswith(("#", "%", "sep="))]
    mark = next((mark for mark in ";\t," if lines and mark in lines[-1][1].strip()), " ")
    rows = list(csv.reader((line.strip().rstrip(mark) for _, line in lines), delimiter=mark, skipinitialspace=True))
    values = [[_number(cell) for cell in row] for row in rows]
    start = next((index for index, row in enumerate(values) if any(value is not None for value in row)), len(rows))
    if start == len(rows):
        raise InputError(f"{path} has no rows of numbers; for raw binary, give --dtype")
    width = len(rows[start])
    header = [name.strip() for name in rows[start - 1]] if start and len(rows[start - 1]) == width else []
    # Columns of text, such as dates, are left out; but only a header can say that they are not samples.
    kept = [column for column in range(width) if not header or values[start][column] is not None]
    for (number, _), row, found in zip(lines[start:], rows[start:], values[start:], strict=True):
        if len(row) != width or any(found[column] is None for column in kept):
            raise InputError(
                f"{path} is truncated or damaged at line {number}, which is not {width} numbers: {row!s:.80}"
            )
    table = np.array([[row[column] for column in kept] for row in values[start:]])
    if header:
        real = ~np.iscomplex(table).any(axis=0)
        columns = {
            header[column] or str(column): table[:, i].real if real[i] else table[:, i] for i, column in enumerate(kept)
        }
        if len(columns) < len(kept):
            raise InputError(f"{path} has two columns of one name; rename one")
        return FileContents("CSV", {name: StoredArray.of(column) for name, column in columns.items()})
    return FileContents("CSV", {"values": StoredArray.of(table[:, 0] if width == 1 else table)})


def _number(cell: str) -> float | complex | None:
    """A comma that is left in a cell is a decimal comma."""
    text = "".join(cell.split()).replace(",", ".").replace("\N{MINUS SIGN}", "-")
    try:
        return float(text)
    except ValueError:
        try:
            return complex(re.sub(r"i(\)?)$", r"j\1", text).replace("+-", "-")) if re.search(r"\d", text) else None
        except ValueError:
            return None
