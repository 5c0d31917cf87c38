"""HDF5 files, which MATLAB v7.3 and Octave write too."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from pipeline.config.settings import InputSettings
from pipeline.errors import InputError
from pipeline.model.arrays import Array
from pipeline.recordings.contents import FileContents, Index, StoredArray, is_numeric
from pipeline.runfile import layout


@contextmanager
def read_hdf5(path: Path, settings: InputSettings) -> Iterator[FileContents]:
    """Yield the numeric datasets, which can be read until the block ends."""
    if not h5py.is_hdf5(path):
        raise InputError(f"cannot read {path} as HDF5: it does not start as such a file does")
    with path.open("rb") as stream:
        matlab = stream.read(6) == b"MATLAB"
    with layout.open_file(path) as file:
        yield _contents(file, matlab)


def _contents(file: h5py.File, matlab: bool) -> FileContents:
    arrays, writer = {}, "MATLAB v7.3" if matlab else "HDF5"
    names: list[str] = []
    file.visit(names.append)
    for name in names:
        data = file[name]
        if not isinstance(data, h5py.Dataset) or not data.shape or not is_numeric(data.dtype.base):
            continue
        if "OCTAVE_NEW_FORMAT" in data.parent.attrs:
            name, writer = "/".join(part for part in name.split("/") if part != "value"), "Octave HDF5"
        arrays[name] = _dataset(data, reverse=writer != "HDF5")
    if layout.is_own(file):
        return FileContents("cfarstream", arrays, json.loads(file.attrs["config"]))
    return FileContents(writer, arrays)


def _dataset(data: h5py.Dataset, reverse: bool) -> StoredArray:
    """MATLAB and Octave store their axes in reverse; turn them back."""
    rank, shape = data.ndim, data.shape + data.dtype.shape
    if reverse:
        return StoredArray(shape[::-1], data.dtype, lambda index: data[index[::-1]].T)

    def read(index: Index) -> Array:
        return np.asarray(data[index[:rank]][..., *index[rank:]])

    return StoredArray(shape, data.dtype.base, read, layout.axes_of(data))
