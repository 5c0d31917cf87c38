"""CSV files, which are loaded whole: columns of I and Q, or a table of complex numbers as MATLAB writes it."""

import csv
import re
import unicodedata
from pathlib import Path

import numpy as np

from pipeline.config.settings import InputSettings
from pipeline.config.text import read_text
from pipeline.errors import InputError
from pipeline.recordings.contents import FileContents, StoredArray

_TIME = re.compile(r"\d[:/]\d|\d-\d+-\d|\d\.\d+\.\d")


def read_csv(path: Path, settings: InputSettings) -> FileContents:
    """Return a dataset for each column if a header names them, and otherwise one of all the values."""
    numbers, rows = _rows(read_text(path))
    values = [[_number(cell) for cell in row] for row in rows]
    numeric = (any(value is not None for value in row) for row in values)
    start = next((index for index, found in enumerate(numeric) if found and not _is_comment(rows[index])), None)
    if start is None:
        raise InputError(f"{path} has no rows of numbers; for raw binary, give --dtype")
    above = rows[start - 1] if start and not _is_comment(rows[start - 1]) else []
    width = max(len(above), len(rows[start]))
    header = next((_names(row) for row in rows[:start] if len(row) == width and _names(row)), [])
    kept = [column for column in range(width) if not _is_remark([row[column] for row in rows[start:] if row[column:]])]
    for number, row, found in zip(numbers[start:], rows[start:], values[start:], strict=True):
        if not max(kept, default=width) < len(row) <= width or any(found[column] is None for column in kept):
            raise InputError(f"{path} is truncated or damaged: line {number} is not {width} numbers: {row!s:.80}")
    table = np.array([[row[column] for column in kept] for row in values[start:]])
    if not header:
        return FileContents("CSV", {"values": StoredArray.of(table[:, 0] if len(kept) == 1 else table)})
    columns = {header[column]: own for column, own in zip(kept, table.T, strict=True)}
    arrays = {name: StoredArray.of(own if np.iscomplex(own).any() else own.real) for name, own in columns.items()}
    return FileContents("CSV", arrays)


def _rows(text: str) -> tuple[list[int], list[list[str]]]:
    """Return the lines that are not empty, by number and as cells."""
    lines = enumerate(unicodedata.normalize("NFKC", text).split("\n"), 1)
    filled = {number: line.strip() for number, line in lines if line.strip(" \t,;\x1a")}
    last = next(reversed(filled.values()), "")
    mark = next((mark for mark in ";\t," if mark in last), " ")
    cells = (next(csv.reader([line.rstrip(mark)], delimiter=mark, skipinitialspace=True)) for line in filled.values())
    return list(filled), list(cells)


def _is_remark(cells: list[str]) -> bool:
    """Only columns of times or of words are passed over. Any other cell that is no number may be a damaged sample."""
    words = not any(re.search(r"\d|^#|^nan$", cell.lower()) for cell in cells)
    return any(cells) and (words or all(map(_TIME.search, cells)))


def _is_comment(row: list[str]) -> bool:
    """A spreadsheet's errors, such as #N/A, begin with a # too."""
    return row[0][:1] in ("#", "%") and not re.fullmatch(r"#[A-Z][A-Z/0]+[!?]?", row[0])


def _names(row: list[str]) -> list[str]:
    """Return a header's names; none if it cannot be a header. NumPy writes one behind a #."""
    names = [cell.strip(" #%") or str(place) for place, cell in enumerate(row)]
    return names if len(set(names)) == len(names) else []


def _number(cell: str) -> float | complex | None:
    """A comma that is left in a cell is a decimal comma."""
    text = "".join(cell.split()).replace(",", ".").replace("\N{MINUS SIGN}", "-")
    try:
        imaginary = re.search(r"\d[ij]\)?$", text)
        return complex(re.sub(r"i(\)?)$", r"j\1", text).replace("+-", "-")) if imaginary else float(text)
    except ValueError:
        return None
