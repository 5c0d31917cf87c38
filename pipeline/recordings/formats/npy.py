"""NumPy's .npy and .npz files."""

import struct
import zipfile
from functools import cache, partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from pipeline.config.settings import InputSettings
from pipeline.model.arrays import Array
from pipeline.recordings.contents import FileContents, Index, StoredArray, is_numeric, mapped


def _npy_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    if np.lib.format.read_magic(stream)[0] == 1:
        return np.lib.format.read_array_header_1_0(stream)
    return np.lib.format.read_array_header_2_0(stream)


def read_npy(path: Path, settings: InputSettings) -> FileContents:
    """Map the file's one array."""
    with path.open("rb") as stream:
        shape, fortran, dtype = _npy_header(stream)
        offset = stream.tell()
    return FileContents("NumPy", {"array": mapped(path, dtype, shape, offset, fortran)} if is_numeric(dtype) else {})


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
                shape, fortran, dtype = _npy_header(stream)
                header_bytes = stream.tell()
            name = member.filename.removesuffix(".npy")
            if shape and is_numeric(dtype) and member.compress_type == zipfile.ZIP_STORED:
                # A member's data follow a header of 30 bytes, which ends with the lengths of two more fields.
                raw.seek(member.header_offset + 26)
                start = member.header_offset + 30 + sum(struct.unpack("<HH", raw.read(4)))
                arrays[name] = mapped(path, dtype, shape, start + header_bytes, fortran)
            elif shape and is_numeric(dtype):
                arrays[name] = StoredArray(shape, dtype, partial(read, name))
    return FileContents("NumPy", arrays)
