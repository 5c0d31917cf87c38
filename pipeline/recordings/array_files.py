"""The files that describe an array: its channels' places, and its calibration."""

import io
import re
import unicodedata
from pathlib import Path

import numpy as np

from pipeline.config.text import read_text
from pipeline.errors import InputError
from pipeline.model.arrays import Array, Complexes, Floats

_TEXT_SUFFIXES = ".csv", ".tsv", ".txt"
_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
# NumPy reads no further than the array's end, so a .npy file has room for the range bias after it.
_BIAS_MARK = b"\nrange_bias_m="
_BIAS = re.compile(re.escape(_BIAS_MARK) + rb"([-+]?\d+\.\d+)\n\Z")
_HEADER = re.compile(r"[#%] *x(_?[cm]?m)?[ ,;\t]+z(_?[cm]?m)?([ ,;\t]+sign)? *$")
_FORM = "give a row for each channel: x and z in metres, and then its sign if any is -1"


def calibration_bytes(factors: Complexes, range_bias_m: float) -> bytes:
    """Return a .npy file of the channels' factors, with the range bias."""
    np.save(stream := io.BytesIO(), factors)
    return stream.getvalue() + _BIAS_MARK + f"{range_bias_m:.6f}\n".encode()


def stored_range_bias(path: Path) -> float:
    """Return the range bias in metres that follows a .npy file's array, or 0."""
    found = _BIAS.search(path.read_bytes())
    return float(found[1]) if found else 0.0


def is_text(path: Path) -> bool:
    """Return whether a file of places is a table in text."""
    return path.suffix.lower() in _TEXT_SUFFIXES


def checked_places(rows: Array) -> Floats:
    """Return (channel, 3): x and z in metres, and the sign."""
    if not len(rows) or rows.shape[1] not in (2, 3):
        raise InputError(f"it has {rows.shape[0]} rows of {rows.shape[1]} values; {_FORM}")
    if len(wrong := np.flatnonzero((~np.isfinite(rows) | (rows.imag != 0)).any(axis=1))):
        raise InputError(f"channel {wrong[0]} has a value that is not a finite, real number; {_FORM}")
    rows = rows.real
    if (np.abs(rows[:, 2:]) != 1).any():
        raise InputError(f"its third column is not 1 or -1; {_FORM}")
    return np.column_stack([rows[:, :2], rows[:, 2] if rows.shape[1] > 2 else np.ones(len(rows))]).astype(float)


def read_places_table(path: Path) -> Floats:
    """Read rows of x, z and perhaps sign. A header may put them in any order, among others, and give cm or mm."""
    text = unicodedata.normalize("NFKC", read_text(path)).replace("\N{MINUS SIGN}", "-").replace('"', "").lower()
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(" \t,;")]
    # NumPy writes a header as a comment.
    lines = [(number, line.lstrip("#% ") if _HEADER.match(line) else line) for number, line in lines]
    lines = [(number, line) for number, line in lines if not line.lstrip().startswith(("#", "%", "sep="))]
    separator = next((mark for mark in ";\t," if lines and mark in lines[-1][1]), None)
    rows = [(number, [cell.strip() for cell in line.split(separator)]) for number, line in lines]
    header = next((place for place, (_, cells) in enumerate(rows) if "x" in map(_column_name, cells)), None)
    if header is None:
        width = max((place + 1 for _, cells in rows for place, cell in enumerate(cells) if cell), default=0)
        columns = dict.fromkeys(range(width), 1.0)
    else:
        columns, rows = _named_columns(rows[header][1]), rows[header + 1 :]
    values = []
    for number, cells in rows:
        try:
            values.append([scale * float(cells[place].replace(",", ".")) for place, scale in columns.items()])
        except (ValueError, IndexError):
            raise InputError(f"line {number} of {path} lacks a number; {_FORM}") from None
    return np.array(values).reshape(len(values), len(columns))


def _column_name(cell: str) -> str:
    return re.split("[^a-z]", cell)[0]


def _named_columns(header: list[str]) -> dict[int, float]:
    """Return the places of x, z and any sign in a row, each with its scale."""
    names, columns = list(map(_column_name, header)), {}
    if "z" not in names:
        raise InputError(f"its header has x but no z, which is up; {_FORM}")
    for name in filter(names.__contains__, ("x", "z", "sign")):
        unit = re.sub("[^a-z]", "", header[names.index(name)].removeprefix(name)) or "m"
        if unit not in _METRES and not unit.startswith("met"):
            raise InputError(f"its column {name} is in {unit}; give m, cm or mm")
        columns[names.index(name)] = _METRES.get(unit, 1.0)
    return columns
