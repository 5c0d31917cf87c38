"""The text that chooses detectors or front-end steps, as in `kelly,rank-one:u=u.npy:b_max=10`.

A value with a comma or a colon in it is written as a JSON string. One that ends in .npy or .mat names a file.
"""

import json
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from pipeline.errors import InputError

_QUOTED = r'="(?:\\.|[^"\\])*"?'


def _split(text: str, mark: str) -> list[str]:
    return re.findall(rf"(?:^|{mark})((?:{_QUOTED}|[^{mark}])*)", text)


def _value(text: str) -> Any:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    if text.startswith('"'):
        try:
            text = json.loads(text)
        except ValueError:
            raise InputError(f"the parameter {text} needs a closing quote at its end") from None
    if text.lower().endswith((".npy", ".mat")):
        return Path(text)
    return {"true": True, "false": False}.get(text.lower(), text)


def split_list(text: str) -> list[tuple[str, dict[str, Any]]]:
    """Read the list as names, each with its own parameters."""
    entries = []
    for entry in _split(text, ","):
        name, *settings = (part.strip() for part in _split(entry, ":"))
        pairs = [setting.partition("=") for setting in settings]
        if not all(key and value for key, _, value in pairs):
            raise InputError(f"{entry!r}: write a name and its parameters as in robust:epsilon=0.2")
        entries.append((name, {key.strip().lower().replace("-", "_"): _value(v.strip()) for key, _, v in pairs}))
    return entries


def entry_text(name: str, parameters: dict[str, Any]) -> str:
    """Write one entry of the list."""

    def written(text: str) -> str:
        return json.dumps(text, ensure_ascii=False) if re.search(r'[,:"]|^\s', text) else text

    return ":".join([name, *(f"{key}={written(str(value))}" for key, value in parameters.items())])


def list_files(text: str) -> dict[str, Path]:
    """Return the files that the list names, each under its entry's index and its parameter."""
    return {
        f"{index}.{key}": value
        for index, (_, parameters) in enumerate(split_list(text))
        for key, value in parameters.items()
        if isinstance(value, Path)
    }


def with_files(text: str, change: Callable[[Path], Path]) -> str:
    """Return the list with a `change` made to the path of each file."""
    if not list_files(text):
        return text
    return ",".join(
        entry_text(
            name, {key: change(value) if isinstance(value, Path) else value for key, value in parameters.items()}
        )
        for name, parameters in split_list(text)
    )
