"""HDF5 files, which MATLAB v7.3 and Octave write too."""

import json

import h5py
from numpy.typing import NDArray

from pipeline.storage import layout
from pipeline.storage.stored import Container, Index, Stored, is_numeric


def read_hdf5(file: h5py.File, matlab: bool) -> Container:
    """Return the numeric datasets, which can be read while `file` is open."""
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
        return Container("cfarstream", arrays, json.loads(file.attrs["config"]))
    return Container(writer, arrays)


def _dataset(data: h5py.Dataset, reverse: bool) -> Stored:
    """MATLAB and Octave store their axes in reverse; turn them back."""
    rank, shape = data.ndim, data.shape + data.dtype.shape
    if reverse:
        return Stored(shape[::-1], data.dtype, lambda index: data[index[::-1]].T)

    def read(index: Index) -> NDArray:
        return data[index[:rank]][..., *index[rank:]]

    return Stored(shape, data.dtype.base, read, tuple(dimension.label for dimension in data.dims))
