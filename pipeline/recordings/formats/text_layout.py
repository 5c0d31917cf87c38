"""Finding, from the first lines of a CSV file, where its numbers begin and what its columns are."""

import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from pipeline.errors import InputError
from pipeline.recordings.datasets import pairs_among
from pipeline.recordings.formats.text_cells import MARKS, cells_of, is_blank, is_comment, mark_of, number_of, plain

_TIME = re.compile(r"\d[:/]\d|\d-\w{1,3}-\d|\d\.\d{1,2}\.\d{2}|\d [A-Z][a-z]{2,8},? \d")
_MISSING = re.compile(r"#.*|n/?a|null|none|err(or)?|\?+", re.IGNORECASE)
_NUMBER_LIKE = re.compile(r"[-+(]*\.?\d[-+.,()\deEij ]*")
_UNIT = re.compile(r"[(\[].*[)\]]|[munμ]?[VAWs]|[Vv]olts?|[Ss]ec(onds?)?|dBm?|[Cc]ounts?|LSB|-?")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_NAME = re.compile(r"[^\W\d]\D*")
_WHOLE = re.compile(r"[-+]?\d+")


class Row(NamedTuple):
    """A line's number in the file, from 1, and its cells."""

    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class TextLayout(NamedTuple):
    """The numbers begin on `first_line`, in these `columns` of `width`. `names` has theirs, if a header gives them."""

    mark: str
    first_line: int
    width: int
    columns: list[int]
    stamps: list[int]
    """The columns of times or of row numbers. A row without one, such as a total, is no sample."""
    names: list[str]
    decimal_comma: bool
    has_complex: bool
    numbered: bool
    """Whether the first row is 0, 1, 2 and so on, which may be the header that pandas writes."""
    warning: str | None = None

    def fault(self, row: Row) -> str | None:
        """Return why a row of the table is not one of numbers."""
        if not self.columns[-1] < len(row.cells) <= self.width:
            return f"ends at column {len(row.cells)}, but the table has {self.width} columns"
        for column in self.columns:
            cell = row.cells[column]
            if number_of(cell) is None:
                return f"has {cell!r:.40} in column {column + 1}, which is not a number"
            if "," in cell and not self.decimal_comma:
                return f"has a comma in {cell!r:.40}, unlike the rows at the top; save it with no thousands separator"
        for column in self.stamps:
            if not row.cell(column)[:1].isdigit():
                return f"has {row.cell(column)!r:.40} in column {column + 1}, where other rows have a time or an index"
        return None


def find_layout(path: Path, lines: list[str]) -> TextLayout:
    """Look at the first `lines`. Titles and settings above the table are passed over, but never a damaged sample."""
    texts = {number: text for number, line in enumerate(lines, 1) if not is_blank(text := plain(line))}
    filled = {number: text for number, text in texts.items() if not is_comment(text)}
    marks = Counter(map(mark_of, list(filled.values())[len(filled) // 2 :]))
    mark = max(MARKS, key=marks.__getitem__)
    rows = [Row(number, cells_of(text, mark)) for number, text in filled.items()]
    numeric = [_numeric_columns(row) for row in rows]
    usual = Counter(filter(None, numeric[len(rows) // 2 :])) or Counter(filter(None, numeric))
    if not usual:
        example = f", and line {rows[-1].line} is {filled[rows[-1].line]!r:.60}" if rows else ""
        raise InputError(f"{path} has no rows of numbers{example}; for raw binary, give --dtype")
    columns = max(usual, key=lambda found: (usual[found], len(found)))
    start = numeric.index(columns)
    above, table = rows[:start], rows[start:]
    comments = [Row(number, cells_of(texts[number].lstrip("#%/ "), mark)) for number in texts.keys() - filled.keys()]
    usual_rows = [row for row, found in zip(rows, numeric, strict=True) if found == columns]
    width = max(len(row.cells) for row in usual_rows)
    header = _header(above, [row for row in comments if row.line < table[0].line], mark, width)
    width = max(width, len(header.cells)) if header else width
    kept = [column for column in range(width) if column in columns or not _is_remark(usual_rows, column)]
    if header and not header.cells[0] and kept[0] == 0 and len(kept) > 1 and _counts_rows(usual_rows):
        kept.remove(0)
    if header:  # an empty column of Q is not one of remarks
        paired = {name for pair in pairs_among(header.cells) for name in pair}
        kept = sorted({*kept, *(column for column, name in enumerate(header.cells) if name in paired)})
    stamps = [
        column
        for column in range(width)
        if column not in kept and all(row.cell(column)[:1].isdigit() for row in usual_rows[:-1] or usual_rows)
    ]
    named = header is not None and not _is_numbering(header.cells[1:])
    layout = TextLayout(
        mark,
        table[0].line,
        width,
        kept,
        stamps,
        [header.cell(column) or str(column) for column in kept] if header and named else [],
        _has_decimal_commas(path, usual_rows, kept, mark),
        any(isinstance(number_of(row.cell(column)), complex) for row in usual_rows for column in kept),
        header is None and _is_numbering(table[0].cells),
    )
    return layout._replace(warning=_doubt_above(path, above, header, layout))


def _numeric_columns(row: Row) -> tuple[int, ...]:
    return tuple(column for column, cell in enumerate(row.cells) if number_of(cell) is not None)


def _is_numbering(cells: list[str]) -> bool:
    return bool(cells) and cells == [str(column) for column in range(len(cells))]


def _counts_rows(rows: list[Row]) -> bool:
    """Return whether the first column is an index, as pandas and R write one."""
    return all(_WHOLE.fullmatch(row.cells[0]) for row in rows) and len({row.cells[0] for row in rows}) == len(rows)


def _is_remark(rows: list[Row], column: int) -> bool:
    """Only columns of times or of words are passed over. Any other cell that is no number may be a damaged sample."""
    cells = filter(None, (row.cell(column) for row in rows))
    return all(cell[0].isalpha() or _TIME.search(cell) or not re.search(r"\d|^#", cell) for cell in cells)


def _looks_like_sample(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell) or (_NUMBER_LIKE.fullmatch(cell) and not _TIME.search(cell)))


def _header(above: list[Row], comments: list[Row], mark: str, width: int) -> Row | None:
    """Choose the row that names I and Q, or else the last that names as many columns. NumPy writes it as a comment."""
    fitting, last_setting = [], max((row.line for row in above if _is_setting(row)), default=0)
    for row in sorted(above + comments, reverse=True):
        cells = _with_units(row.cells) if mark == " " else row.cells
        if cells[:1] == [""] and _is_numbering(cells[1:]) and len(cells) == width:
            return row
        names = list(filter(None, cells))
        if not names or len(set(names)) < len(names) or any(map(_looks_like_sample, names)):
            continue
        if pairs_among(names) and len(cells) >= width:
            return Row(row.line, cells)
        if len(cells) == width and row.line > last_setting and (mark != " " or row not in comments):
            fitting.append(Row(row.line, cells))
    return next((row for row in fitting if not all(map(_UNIT.fullmatch, row.cells))), fitting[-1] if fitting else None)


def _with_units(words: list[str]) -> list[str]:
    """Join each unit in brackets to the name before it."""
    return re.split(r" (?![(\[])", " ".join(words))


def _is_setting(row: Row) -> bool:
    """Return whether a row is a name and then a number, as in SampleRate,1e6."""
    return bool(_NAME.fullmatch(row.cells[0]) and not _looks_like_sample(row.cells[0]) and _numeric_columns(row))


def _doubt_above(path: Path, above: list[Row], header: Row | None, layout: TextLayout) -> str | None:
    """Refuse what may be a damaged sample between the header and the table, or with none, just above the table.

    A setting there is passed over, unless it has the shape of a row under a header. It may still need a warning.
    """
    doubt = None
    for row in [row for row in above if row.line > header.line] if header else above[-1:]:
        if _is_setting(row) and len(row.cells) != layout.width:
            continue
        if _is_setting(row) and header is None:
            doubt = (
                f"line {row.line}, which begins with {row.cells[0]!r:.40}, is taken as a setting and not as a sample"
            )
        elif any(_looks_like_sample(row.cell(column)) or number_of(row.cell(column)) for column in layout.columns):
            raise InputError(f"{path}: line {row.line} {layout.fault(row) or 'is unlike the rows below it'}")
    return doubt


def _has_decimal_commas(path: Path, rows: list[Row], columns: list[int], mark: str) -> bool:
    """Refuse a sign that may part thousands: one that has three digits after it, in a table of other numbers too."""
    cells = [(row.line, row.cell(column)) for row in rows for column in columns]
    commas, dots = ([(line, cell) for line, cell in cells if sign in cell] for sign in ",.")
    doubtful = [(line, cell) for line, cell in dots if _THOUSANDS.fullmatch(cell)] if commas else []
    for found in (commas, dots) if mark == ";" else (commas,):
        if 0 < len(found) < len(cells) and all(_THOUSANDS.fullmatch(cell) for _, cell in found):
            doubtful = found
    if doubtful:
        line, cell = doubtful[0]
        raise InputError(
            f"{path}: line {line} has {cell}, whose mark may part thousands; save it with no such separator"
        )
    return bool(commas)
