"""HDF5 files, which MATLAB v7.3, Octave and NetCDF-4 write too."""

import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path

import h5py
import numpy as np

from pipeline.config.settings import InputSettings
from pipeline.errors import InputError
from pipeline.extensions.extras import needs_extra
from pipeline.model.arrays import Array
from pipeline.recordings.contents import FileContents, Index, StoredArray, is_numeric, saved_in_turn
from pipeline.recordings.formats.packing import unpacked
from pipeline.runfile import layout

log = logging.getLogger(__name__)

_NETCDF_ATTRIBUTES = ("_Netcdf4Coordinates", "_Netcdf4Dimid")
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"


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
    arrays, writer, seen = (
        dict[str, StoredArray](),
        "MATLAB v7.3" if matlab else "HDF5",
        dict[h5py.Dataset, StoredArray](),
    )
    files = set()
    for name, data in _walk(file, "", [file], matlab):
        if "OCTAVE_NEW_FORMAT" in data.parent.attrs:
            name, writer = "/".join(part for part in name.split("/") if part != "value"), "Octave HDF5"
        if matlab and h5py.check_ref_dtype(data.dtype):  # cells, or one field of a struct array
            items = [file[reference] for reference in data[...].ravel() if reference]
            if parts := [_dataset(item, True) for item in items if _holds_numbers(item)]:
                arrays |= saved_in_turn(name, parts)
        elif _holds_numbers(data):
            arrays[name] = seen.setdefault(data, _dataset(data, reverse=writer != "HDF5"))
            files.add(data.file.filename)
    if layout.is_own(file):
        return FileContents("cfarstream", arrays, json.loads(file.attrs["config"]))
    return FileContents(writer, arrays, files=tuple(map(Path, sorted(files - {file.filename}))))


def _walk(group: h5py.Group, prefix: str, above: list[h5py.Group], matlab: bool) -> Iterator[tuple[str, h5py.Dataset]]:
    """Yield each dataset under every name that links give it. What cannot be opened is passed over."""
    for key in group.id:
        try:
            name = prefix + key.decode()
        except UnicodeDecodeError:
            name = prefix + key.decode("latin-1")
        try:
            item = group[key]
            known = not isinstance(item, h5py.Dataset) or item.dtype is not None
        except (KeyError, RuntimeError):
            log.warning("%s in %s is a link to something that is missing", name, group.file.filename)
            continue
        except (TypeError, ValueError):  # NumPy has no such type
            continue
        if isinstance(item, h5py.Dataset) and known:
            yield name, item
        elif isinstance(item, h5py.Group) and item not in above and not (matlab and name.startswith("#")):
            yield from _walk(item, f"{name}/", [*above, item], matlab)


def _holds_numbers(item: h5py.Dataset | h5py.Group) -> bool:
    if not isinstance(item, h5py.Dataset) or not item.shape or not is_numeric(item.dtype.base):
        return False
    if _BARE_DIMENSION in str(item.attrs.get("NAME")):
        return False
    return "MATLAB_empty" not in item.attrs and item.attrs.get("MATLAB_class") != b"char"


def _dataset(data: h5py.Dataset, reverse: bool) -> StoredArray:
    """MATLAB and Octave store their axes in reverse; turn them back."""
    rank, shape = data.ndim, data.shape + data.dtype.shape

    def read(index: Index) -> Array:
        _require_filters(data)
        return np.asarray(data[index[::-1]].T if reverse else data[index[:rank]][..., *index[rank:]])

    if reverse:
        return StoredArray(shape[::-1], data.dtype, read)
    labels = layout.axes_of(data)
    if not any(labels) and "DIMENSION_LIST" in data.attrs:  # NetCDF-4 names its dimensions by their scales
        labels = tuple(axis[0].name.rpartition("/")[2] if len(axis) else "" for axis in data.dims)
    netcdf = "_NCProperties" in data.file.attrs or any(name in data.attrs for name in _NETCDF_ATTRIBUTES)
    return unpacked(StoredArray(shape, data.dtype.base, read, labels), data.attrs.get, netcdf)


def _require_filters(data: h5py.Dataset) -> None:
    filters = data.id.get_create_plist()
    for number, _, _, name in map(filters.get_filter, range(filters.get_nfilters())):
        if not h5py.h5z.filter_avail(number):
            with suppress(ImportError):
                import_module("hdf5plugin")  # which registers its filters
            if not h5py.h5z.filter_avail(number):
                named = f" ({name.decode(errors='replace').partition(':')[0][:40]})" if name else ""
                raise InputError(
                    f"{data.name} in {data.file.filename} is compressed with the HDF5 filter {number}{named}, which is "
                    f"absent. {needs_extra('Zstd, Blosc, LZ4 or the like', 'hdf5plugin')}"
                )
