"""The JSON files that boards' tools save, and that people then edit."""

import json
from typing import Any

from pipeline.errors import InputError


def _reason(error: json.JSONDecodeError) -> str:
    if not (rest := error.doc[error.pos :].strip()):
        return "the file ends too early"
    if rest.startswith(("//", "/*", "#")):
        return "JSON allows no comments"
    if "\ufffd" in error.doc.split("\n")[error.lineno - 1]:
        return "it has letters of an older code page; save the file as UTF-8"
    return f"{error.msg.removesuffix(' at')} at {rest.splitlines()[0]!r:.30}"


def parse_json(text: str) -> Any:
    """Return the value, or say what is wrong and in which line."""
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        before, after = text[: error.pos].rstrip(), text[error.pos :]
        if after.startswith(",") and after[1:].lstrip().startswith(("}", "]")):
            before, after = before + ",", after[1:].lstrip()
        if before.endswith(",") and after.startswith(("}", "]")):
            line = before.count("\n") + 1
            raise InputError(f"line {line} has a comma before a closing bracket, which JSON does not allow") from None
        raise InputError(f"line {error.lineno} is not JSON: {_reason(error)}") from None
    except (ValueError, RecursionError):
        raise InputError("its JSON has a number that is too long, or is nested too deeply") from None
