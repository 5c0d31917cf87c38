"""NumPy's .npy and .npz files."""

import logging
import math
import struct
import zipfile
from functools import cache, partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from pipeline.config.settings import InputSettings
from pipeline.errors import InputError
from pipeline.model.arrays import Array
from pipeline.recordings.contents import FileContents, Index, StoredArray, is_numeric, mapped, saved_in_turn

log = logging.getLogger(__name__)

_MAGIC = b"\x93NUMPY"
# A zip member's header ends with the lengths of its name and of one more field, which lie between it and the data.
_ZIP_HEADER_BYTES, _ZIP_LENGTHS_AT = 30, 26


def is_npz(head: bytes) -> bool:
    """Return whether a file starts as a zip archive whose first member is named as an array."""
    name = head[_ZIP_HEADER_BYTES:][: int.from_bytes(head[_ZIP_LENGTHS_AT:][:2], "little")]
    return head.startswith(b"PK\3\4") and name.endswith(b".npy")


def _npy_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    if np.lib.format.read_magic(stream)[0] == 1:
        return np.lib.format.read_array_header_1_0(stream)
    return np.lib.format.read_array_header_2_0(stream)


def read_npy(path: Path, settings: InputSettings) -> FileContents:
    """Map the file's array, or all of those that were saved to it in turn."""
    parts, size = list[StoredArray](), path.stat().st_size
    with path.open("rb") as stream:
        while stream.read(len(_MAGIC)) == _MAGIC:
            stream.seek(-len(_MAGIC), 1)
            shape, fortran, dtype = _npy_header(stream)
            if not is_numeric(dtype) and not parts:
                what = "pickled Python objects, which are never loaded" if dtype.hasobject else f"the type {dtype}"
                raise InputError(f"{path} holds {what}; save the samples as an array of numbers")
            if not is_numeric(dtype):
                break
            if parts and stream.tell() + math.prod(shape) * dtype.itemsize > size:
                log.warning("%s: its last array is cut short, and is left out", path)
                break
            parts.append(mapped(path, dtype, shape, stream.tell(), fortran))
            stream.seek(math.prod(shape) * dtype.itemsize, 1)
    if not parts:
        raise InputError(f"{path} does not start as a .npy file does; for raw binary, give --dtype")
    return FileContents("NumPy", saved_in_turn("array", parts))


def read_npz(path: Path, settings: InputSettings) -> FileContents:
    """Map each member. A compressed one is loaded whole, when it is first read."""

    @cache
    def unpacked(name: str) -> Array:
        with np.load(path) as archive:
            return np.asarray(archive[name])

    def read(name: str, index: Index) -> Array:
        return unpacked(name)[index]

    arrays = {}
    with zipfile.ZipFile(path) as archive, path.open("rb") as raw:
        for member in archive.infolist():
            with archive.open(member) as stream:
                if stream.read(len(_MAGIC)) != _MAGIC:
                    continue
                stream.seek(0)
                shape, fortran, dtype = _npy_header(stream)
                header_bytes = stream.tell()
            name = member.filename.removesuffix(".npy")
            if shape and is_numeric(dtype) and member.compress_type == zipfile.ZIP_STORED:
                raw.seek(member.header_offset + _ZIP_LENGTHS_AT)
                start = member.header_offset + _ZIP_HEADER_BYTES + sum(struct.unpack("<HH", raw.read(4)))
                arrays[name] = mapped(path, dtype, shape, start + header_bytes, fortran)
            elif shape and is_numeric(dtype):
                arrays[name] = StoredArray(shape, dtype, partial(read, name))
    return FileContents("NumPy", arrays)
