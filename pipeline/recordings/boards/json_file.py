"""The JSON files that boards' tools save, and that people then edit."""

import json
from typing import Any

from pipeline.errors import InputError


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
        reason = error.msg.removesuffix(" at") if after.strip() else "the file ends too early"
        raise InputError(f"line {error.lineno} is not JSON: {reason}") from None
    except (ValueError, RecursionError):
        raise InputError("its JSON has a number that is too long, or is nested too deeply") from None
