"""CSV files, which are loaded whole: columns of I and Q, or a table of complex numbers as MATLAB writes it.

NumPy parses a block of lines at a time. A block that it refuses is read cell by cell, which also finds the wrong line.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import chain
from pathlib import Path
from typing import IO

import numpy as np

from pipeline.config.settings import InputSettings
from pipeline.config.text import open_text
from pipeline.errors import InputError
from pipeline.model.arrays import Array
from pipeline.recordings.axes import parse_shape
from pipeline.recordings.contents import FileContents, StoredArray
from pipeline.recordings.formats.text_cells import cells_of, is_blank, is_comment, number_of, plain
from pipeline.recordings.formats.text_layout import Row, TextLayout, find_layout

_HEAD_LINES, _HEAD_CHARACTERS, _LEAST_HEAD_LINES = 2000, 1 << 17, 4
_BLOCK_CHARACTERS = 1 << 18
# A recording is opened several times. A file of this size is parsed only the first time.
_KEPT_FROM_BYTES = 1 << 20


def read_csv(path: Path, settings: InputSettings) -> FileContents:
    """Return a dataset for each column if a header names them, and otherwise one of all the values."""
    status = path.stat()
    if status.st_size < _KEPT_FROM_BYTES:
        layout, table = _parsed(path)
    else:
        layout, table = _kept(path.resolve(), status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    warning = layout.warning
    if layout.numbered and len(table) > 1:
        table, warning = _without_numbering(table, settings, layout.first_line)
    if not layout.names:
        columns = {"values": table[:, 0] if table.shape[1] == 1 else table}
    else:
        columns = {
            name.replace(",", ""): column if np.iscomplexobj(column) and column.imag.any() else column.real
            for name, column in zip(layout.names, table.T, strict=True)
        }
    return FileContents("CSV", {name: _copying(values) for name, values in columns.items()}, warning=warning)


def _copying(values: Array) -> StoredArray:
    """The table may be kept, so no reader gets a view of it."""
    return StoredArray(values.shape, values.dtype, lambda index: values[index].copy())


def _without_numbering(table: Array, settings: InputSettings, line: int) -> tuple[Array, str | None]:
    """Drop a first row of 0, 1 and so on if it is pandas' header: as the shape shows, or else as its values suggest."""
    if settings.shape:
        frame = abs(math.prod(parse_shape(settings.shape)))
        with_it, without_it = (values.size % frame == 0 for values in (table, table[1:]))
        if with_it != without_it:
            return table if with_it else table[1:], None
    some = table[1:_HEAD_LINES]
    if table.shape[1] > 2 or np.iscomplexobj(some) or (some != some.round()).any():
        return table[1:], f"line {line} is taken to number the columns; if it is a sample, put a header above it"
    return table, f"line {line} is taken as a sample; if it numbers the columns, remove it"


@lru_cache(maxsize=1)
def _kept(path: Path, *version: int) -> tuple[TextLayout, Array]:
    return _parsed(path)


def _parsed(path: Path) -> tuple[TextLayout, Array]:
    with open_text(path) as file:
        head = _head(file)
        layout, parts = find_layout(path, head), []
        number = layout.first_line
        for block in chain(["".join(head[number - 1 :])], _blocks(file)):
            quick = _quickly(block, layout)
            parts.append(_cell_by_cell(path, block, number, layout) if quick is None else quick)
            number += block.count("\n")
    return layout, np.concatenate(parts)


def _head(file: IO[str]) -> list[str]:
    lines, size = list[str](), 0
    while len(lines) < (_HEAD_LINES if size < _HEAD_CHARACTERS else _LEAST_HEAD_LINES) and (line := file.readline()):
        lines.append(line)
        size += len(line)
    return lines


def _blocks(file: IO[str]) -> Iterator[str]:
    while block := file.read(_BLOCK_CHARACTERS):
        yield block + file.readline()


def _quickly(block: str, layout: TextLayout) -> Array | None:
    """Return the block's rows, if NumPy finds every one as the layout says."""
    mark = None if layout.mark == " " else layout.mark
    if layout.decimal_comma:
        if mark == ",":
            return None
        block = block.replace(",", ".")
    if layout.has_complex:
        block = block.replace("i", "j").replace(" + ", "+").replace(" - ", "-").replace("+-", "-")
    lines = block.replace(f"{layout.mark}\n", "\n").split("\n")
    whole = len(layout.columns) == layout.width
    if not block.strip(" \t\n" + layout.mark) or (not whole and not _is_regular(block, lines, mark, layout)):
        return None
    try:
        values = np.loadtxt(
            lines,
            complex if layout.has_complex else float,
            comments=None,
            delimiter=mark,
            quotechar='"',
            usecols=None if whole else layout.columns,
            ndmin=2,
        )
    except ValueError:
        return None
    return values if values.shape[1] == len(layout.columns) else None


def _is_regular(block: str, lines: list[str], mark: str | None, layout: TextLayout) -> bool:
    """Given columns to choose, NumPy would overlook cells too many, totals, and comments that have numbers."""
    if any(sign in block for sign in ("#", "%", "//")):
        return False
    rows = [line.split(mark) for line in lines if line]
    stamped = (column < len(row) and row[column].lstrip('" ')[:1].isdigit() for column in layout.stamps for row in rows)
    return max(map(len, rows)) <= layout.width and all(stamped)


def _cell_by_cell(path: Path, block: str, first_line: int, layout: TextLayout) -> Array:
    rows, lines = [], block.split("\n")
    for number, line in enumerate(map(plain, lines), first_line):
        if is_blank(line) or is_comment(line):
            continue
        row = Row(number, cells_of(line, layout.mark))
        if fault := layout.fault(row):
            cut = "; the file may be truncated" if number == first_line + len(lines) - 1 else ""
            raise InputError(f"{path}: line {number} {fault}{cut}")
        rows.append([number_of(row.cells[column]) for column in layout.columns])
    return np.array(rows).reshape(-1, len(layout.columns))
