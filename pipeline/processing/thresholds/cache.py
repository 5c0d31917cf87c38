"""Small results that are slow to compute, kept as JSON in the user's cache folder. Losing them costs only time."""

import json
import logging
import os
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

log = logging.getLogger(__name__)


def _path(key: str) -> Path:
    return user_cache_path("cfarstream") / f"{key}.json"


def read(key: str) -> dict[str, Any]:
    """Return what was kept under `key`; empty if there is nothing, or it is damaged."""
    try:
        values = json.loads(_path(key).read_text())
    except (OSError, ValueError):
        return {}
    return values if isinstance(values, dict) else {}


def write(key: str, values: dict[str, Any]) -> None:
    """Keep `values` under `key`, or warn that they cannot be kept."""
    path = _path(key)
    draft = path.with_suffix(f".{os.getpid()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_text(json.dumps(values))
        draft.replace(path)
    except OSError as error:
        log.warning("cannot keep a result in %s (%s); set XDG_CACHE_HOME to a writable folder", path.parent, error)
