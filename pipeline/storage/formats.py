"""Opening recordings: HDF5, MATLAB, Octave, NumPy, SigMF and raw binary. The content decides, where it can."""

import json
import struct
import tarfile
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np
from numpy.typing import NDArray

from pipeline.errors import InputError
from pipeline.settings import InputSettings
from pipeline.storage import layout
from pipeline.storage.stored import Container, Index, Stored, in_memory, mapped

_DAMAGE = (OSError, ValueError, TypeError, KeyError, IndexError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile)


@contextmanager
def naming_damage(path: Path, kind: str) -> Iterator[None]:
    """Turn the ways in which libraries fail on a bad file into one error."""
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"cannot read {path} as {kind}; it is truncated or damaged: {error}") from None


@contextmanager
def open_container(path: Path, settings: InputSettings) -> Iterator[Container]:
    """Yield a file's arrays, which can be read until the block ends."""
    if not path.is_file():
        raise InputError(f"{path} is a folder; name the files in it" if path.is_dir() else f"{path}: no such file")
    with naming_damage(path, "a file"), path.open("rb") as stream:
        head = stream.read(20)
    if not head:
        raise InputError(f"{path} is empty")
    if settings.dtype is None and h5py.is_hdf5(path):
        with layout.open_file(path) as file:
            with naming_damage(path, "HDF5"):
                container = _hdf5(file, head.startswith(b"MATLAB"))
            yield container
    else:
        yield _plain(path, head, settings)


def _plain(path: Path, head: bytes, settings: InputSettings) -> Container:
    suffix = path.suffix.lower()
    if head.startswith(b"\x93NUMPY") or suffix == ".npy":
        kind, reader = "NumPy", _npy
    elif head.startswith(b"PK\3\4") or suffix == ".npz":
        kind, reader = "NumPy", _npz
    elif head.startswith(b"# Created by Octave"):
        raise InputError(f"{path} is in Octave's text format; save it with -v7 or -hdf5")
    elif head.startswith(b"MATLAB") or suffix == ".mat":
        kind, reader = "MATLAB", partial(_mat, names=settings.dataset)
    elif suffix in (".h5", ".hdf5") or head.startswith(b"\x89HDF"):
        kind, reader = "HDF5", None
    elif ".sigmf" in path.name.lower() and settings.dtype is None:
        kind, reader = "SigMF", _sigmf
    else:
        return _raw(path, settings)
    if settings.dtype is not None:
        raise InputError(f"--dtype is for raw binary, but {path} is {kind}, which states its own type")
    if reader is None:
        raise InputError(f"cannot read {path} as HDF5: it does not start as such a file does")
    with naming_damage(path, f"a {kind} file"):
        return reader(path)


def _is_numeric(dtype: np.dtype) -> bool:
    return dtype.kind in "iufc" or (len(dtype.names or ()) == 2 and all(dtype[i].kind in "iuf" for i in range(2)))


def _hdf5(file: h5py.File, matlab: bool) -> Container:
    arrays, writer = {}, "MATLAB v7.3" if matlab else "HDF5"
    names: list[str] = []
    file.visit(names.append)
    for name in names:
        data = file[name]
        if not isinstance(data, h5py.Dataset) or not data.shape or not _is_numeric(data.dtype.base):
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


def _mat(path: Path, names: str | None) -> Container:
    from scipy.io import loadmat
    from scipy.io.matlab import MatReadError, matfile_version

    def walk(name: str, value: Any) -> Iterator[tuple[str, Stored]]:
        if isinstance(value, np.ndarray) and value.dtype.kind in "iufc":
            yield name, in_memory(value)
        elif isinstance(value, np.ndarray) and value.size == 1:
            for field in value.dtype.names or ():
                yield from walk(f"{name}/{field}", value[field].item())

    try:
        wanted = names and [name.strip().replace(".", "/").partition("/")[0] for name in names.split(",")]
        variables = loadmat(path, appendmat=False, variable_names=wanted)
        if wanted and not set(wanted) <= set(variables):
            variables = loadmat(path, appendmat=False)
        version = "v4" if matfile_version(path, appendmat=False)[0] == 0 else "v5 to v7"
    except MatReadError as error:
        raise ValueError(error) from None
    return Container(f"MATLAB {version}", {name: array for item in variables.items() for name, array in walk(*item)})


def _npy_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    if np.lib.format.read_magic(stream)[0] == 1:
        return np.lib.format.read_array_header_1_0(stream)
    return np.lib.format.read_array_header_2_0(stream)


def _npy(path: Path) -> Container:
    with path.open("rb") as stream:
        shape, fortran, dtype = _npy_header(stream)
        offset = stream.tell()
    return Container("NumPy", {"array": mapped(path, dtype, shape, offset, fortran)} if _is_numeric(dtype) else {})


def _npz(path: Path) -> Container:
    @cache
    def unpacked(name: str) -> NDArray:
        with np.load(path) as archive:
            return archive[name]

    def read(name: str, index: Index) -> NDArray:
        return unpacked(name)[index]

    arrays = {}
    with zipfile.ZipFile(path) as archive, path.open("rb") as raw:
        for member in archive.infolist():
            with archive.open(member) as stream:
                shape, fortran, dtype = _npy_header(stream)
                header_bytes = stream.tell()
            name = member.filename.removesuffix(".npy")
            if shape and _is_numeric(dtype) and member.compress_type == zipfile.ZIP_STORED:
                # A member's data follow a header of 30 bytes, which ends with the lengths of two more fields.
                raw.seek(member.header_offset + 26)
                start = member.header_offset + 30 + sum(struct.unpack("<HH", raw.read(4)))
                arrays[name] = mapped(path, dtype, shape, start + header_bytes, fortran)
            elif shape and _is_numeric(dtype):
                arrays[name] = Stored(shape, dtype, partial(read, name))
    return Container("NumPy", arrays)


def _sigmf(path: Path) -> Container:
    try:
        from jsonschema import ValidationError
        from sigmf import error, sigmffile
    except ImportError:
        raise InputError(f"{path} is SigMF, which needs a package that is absent: pip install sigmf") from None
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "Data source")
            recording = sigmffile.fromfile(path, skip_checksum=True, autoscale=False)
    except (error.SigMFError, ValidationError, Warning, tarfile.TarError) as cause:
        raise ValueError(cause) from None
    if not isinstance(recording, sigmffile.SigMFFile) or not (recording.data_file or recording.data_buffer):
        raise InputError(f"{path} has no samples of its own; keep its .sigmf-data file beside it, or name a recording")
    kind = sigmffile.dtype_info(recording.get_global_field("core:datatype"))
    centre = (1 + 1j) * 2 ** (8 * kind["component_size"] - 1) if kind["is_unsigned"] and kind["is_complex"] else 0
    shape = (recording.sample_count, *[recording.num_channels] * (recording.num_channels > 1))

    def read(index: Index) -> NDArray:
        start, stop, _ = index[0].indices(shape[0])
        return recording.read_samples(start, stop - start).reshape(-1, *shape[1:])[:, *index[1:]] - centre

    stated = {
        "sample_rate": recording.get_global_field("core:sample_rate"),
        "carrier": next((capture.get("core:frequency") for capture in recording.get_captures()), None),
    }
    array = Stored(shape, np.dtype(np.complex64 if kind["is_complex"] else np.float32), read)
    return Container("SigMF", {"samples": array}, frontend={key: value for key, value in stated.items() if value})


def part_type(text: str) -> np.dtype:
    """Read --dtype as the type of I and of Q."""
    try:
        part = np.dtype(text.strip().lower())
    except (TypeError, ValueError, SyntaxError):
        part = np.dtype(bool)
    if part.kind not in "iufc":
        raise InputError(f"dtype {text!r} is not a NumPy number type, such as int16, float32 or >i2")
    return np.dtype(f"{part.byteorder}f{part.itemsize // 2}") if part.kind == "c" else part


def _raw(path: Path, settings: InputSettings) -> Container:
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

    def read(index: Index) -> NDArray:
        start, stop, _ = index[0].indices(groups * group)
        block = parts.read((slice(start // group, -(-stop // group)),)).swapaxes(1, 2)
        return np.ascontiguousarray(block).view(pair).reshape(-1)[start % group :][: stop - start]

    return Container("raw binary", {"samples": Stored((groups * group,), pair, read)})
