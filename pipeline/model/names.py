"""File names that are not valid Unicode, as on an old share in Latin-1. JSON and msgpack cannot hold them."""

import re
from pathlib import Path


def as_unicode(text: str) -> str:
    """Write each byte that could not be decoded as an escape."""
    return text.encode(errors="backslashreplace").decode()


def real_path(path: Path) -> Path:
    """Undo those escapes, in a path that a run file or a message gives."""
    return Path(re.sub(r"\\u(dc[89a-f][0-9a-f])", lambda match: chr(int(match[1], 16)), str(path)))
