"""Reading text files as editors and spreadsheets save them."""

import codecs
import json
from pathlib import Path
from typing import IO, Any

from pipeline.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: Path) -> str:
    """Return a file in any Unicode encoding, with plain line ends. Letters of an older code page become U+FFFD."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    return decoded(data)


def decoded(data: bytes) -> str:
    """Return a file's bytes as `read_text` does."""
    return data.decode(_encoding(data), "replace").replace("\r\n", "\n").replace("\r", "\n")


def open_text(path: Path) -> IO[str]:
    """Open a file that is too long to hold as text, to read what `read_text` would give."""
    with path.open("rb") as file:
        return path.open(encoding=_encoding(file.read(len(codecs.BOM_UTF32))), errors="replace")


def _encoding(data: bytes) -> str:
    unmarked = "utf-16-le" if data[1:4:2] == b"\0\0" else "utf-16-be" if data[0:3:2] == b"\0\0" else "utf-8-sig"
    return next((name for mark, name in _MARKS.items() if data.startswith(mark)), unmarked)


def parse_json(text: str, where: object = "it") -> Any:
    """Return the value of a file's JSON, or name its mistake and the line."""
    try:
        return json.loads(text := text.rstrip("\0\x1a \t\n"))
    except json.JSONDecodeError as error:
        reason, at = _json_mistake(text, error)
        line = text.count("\n", 0, at) + 1
        raise InputError(f"{where} is not valid JSON: line {line} {reason}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{where} has JSON that is nested too deeply, or a number of thousands of digits") from None


def _json_mistake(text: str, error: json.JSONDecodeError) -> tuple[str, int]:
    before, rest = text[: error.pos].rstrip(), text[error.pos :]
    if (before.endswith(",") and rest.startswith(("}", "]"))) or "trailing comma" in error.msg:
        at = error.pos if rest.startswith(",") else len(before) - 1
        return "has a comma after the last item; remove it", at
    if rest.startswith(("//", "/*", "#")):
        return "has a comment, which JSON does not allow; remove it", error.pos
    if "\N{REPLACEMENT CHARACTER}" in text.split("\n")[error.lineno - 1]:
        return "has letters of an older code page; save the file as UTF-8", error.pos
    if rest.startswith(("'", "\N{LEFT DOUBLE QUOTATION MARK}")):
        return f'has the quotation mark {rest[0]}; JSON takes only "', error.pos
    if before and error.msg != "Extra data" and ("Unterminated" in error.msg or not {*"}]\n"} & {*rest}):
        return "ends too soon; the file is truncated, or lacks a closing bracket", error.pos
    return f"has {rest[:20]!r} at column {error.colno} ({error.msg.removesuffix(' at')})", error.pos
