"""The cells of a line of CSV, and the numbers that they spell."""

import csv
import re
import unicodedata
from contextlib import suppress

_REAL = r"(?:\d{1,40}(?:[.,]\d{0,40})?|[.,]\d{1,40})(?:[eE][-+]?\d{1,4})?"
_SPACED_COMPLEX = re.compile(rf"(?<=[\d.]) {{0,9}}([-+]) {{0,9}}(?=-?{_REAL} ?\*?[ij]\b)")
_DOTTED = _REAL.replace("[.,]", r"\.")
_BRACKETED_PAIR = re.compile(rf"\( ?([-+]?{_DOTTED}), ?\+?(-?{_DOTTED}) ?\)")
_IMAGINARY = re.compile(r"(?<=[\d.]) ?\*?[ij](?=\)?$)")
_SPACED_THOUSANDS = re.compile(r"[-+]?\d{1,3}( \d{3})+([.,]\d*)?")
_SPACED_DECIMAL_COMMAS = re.compile(r"\d,\d+ +[-+]?\d+,\d")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z][A-Z/0]+[!?]?([,;\t| ]|$)")
_QUOTED = re.compile(r'"[^"]*"')
MARKS = ";\t|, "
"""What may part the cells. Of those that a line has, the first does."""


def plain(line: str) -> str:
    """Return a line with no typographic signs, and with each complex number in one piece, as in 3-4i."""
    line = unicodedata.normalize("NFKC", line).replace("\N{MINUS SIGN}", "-").strip(" \n\x1a\ufeff")
    return _SPACED_COMPLEX.sub(r"\1", _BRACKETED_PAIR.sub(r"\1+\2j", line))


def is_blank(line: str) -> bool:
    """Return whether a plain line has only empty cells."""
    return not line.strip(MARKS + '"')


def is_comment(line: str) -> bool:
    """A spreadsheet's errors, such as #N/A, begin with a # too."""
    return line.lstrip('"').startswith(("#", "%", "//")) and not _SPREADSHEET_ERROR.match(line.replace('"', ""))


def mark_of(line: str) -> str:
    """Return what parts the cells of a plain line."""
    bare = _QUOTED.sub("", line).strip()
    mark = next((mark for mark in MARKS if mark in bare), " ")
    return " " if mark == "," and _SPACED_DECIMAL_COMMAS.search(bare) and ", " not in bare else mark


def cells_of(line: str, mark: str) -> list[str]:
    """Split a plain line. Empty cells at its end are dropped."""
    line = " ".join(line.split()) if mark == " " else line
    cells = next(csv.reader([line], delimiter=mark, skipinitialspace=True)) if '"' in line else line.split(mark)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def number_of(cell: str) -> float | complex | None:
    """Return a cell's value, if it is a number. A comma in it is a decimal comma."""
    if "_" in cell:  # Python would pass over it
        return None
    with suppress(ValueError):
        return float(cell)
    text = (cell.replace(" ", "") if _SPACED_THOUSANDS.fullmatch(cell) else cell).replace(",", ".")
    text, imaginary = _IMAGINARY.subn("j", text)
    try:
        return complex(text.replace("+-", "-")) if imaginary else float(text)
    except ValueError:
        return None
