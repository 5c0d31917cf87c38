"""Raw binary samples of a stated type and layout."""

from pathlib import Path
from typing import Any

import numpy as np

from pipeline.config.settings import InputSettings
from pipeline.errors import InputError
from pipeline.model.arrays import Array
from pipeline.recordings.contents import FileContents, Index, StoredArray, mapped


def part_type(text: str) -> np.dtype[Any]:
    """Read --dtype as the type of I and of Q."""
    try:
        part = np.dtype(text.strip().lower())
    except (TypeError, ValueError, SyntaxError):
        part = np.dtype(bool)
    if part.kind not in "iufc":
        raise InputError(f"dtype {text!r} is not a NumPy number type, such as int16, float32 or >i2")
    return np.dtype(f"{part.byteorder}f{part.itemsize // 2}") if part.kind == "c" else part


def read_raw(path: Path, settings: InputSettings) -> FileContents:
    """Map the file as one long row of I/Q pairs."""
    if settings.dtype is None or settings.shape is None:
        raise InputError(
            f"{path} ({path.stat().st_size:,} bytes) is in no known format. If it is raw binary, give --dtype, and the "
            "--shape and --axes of a frame, as in --dtype int16 --shape 64,4,256 --axes pulse,channel,range"
        )
    part = part_type(settings.dtype)
    group, size = 2 if settings.layout == "iiqq" else 1, path.stat().st_size - settings.header_bytes
    groups, rest = divmod(size, 2 * group * part.itemsize)
    if rest or groups < 1:
        raise InputError(
            f"{path} has {max(size, 0):,} bytes of samples, which is not a whole number of {2 * group} {part.name} "
            "values; it is truncated, or --dtype or --header-bytes is wrong"
        )
    parts, pair = mapped(path, part, (groups, 2, group), settings.header_bytes), np.dtype([("i", part), ("q", part)])

    def read(index: Index) -> Array:
        start, stop, _ = index[0].indices(groups * group)
        block = parts.read((slice(start // group, -(-stop // group)),)).swapaxes(1, 2)
        return np.ascontiguousarray(block).view(pair).reshape(-1)[start % group :][: stop - start]

    return FileContents("raw binary", {"samples": StoredArray((groups * group,), pair, read)})
