"""Opening recordings: HDF5, MATLAB, Octave, NumPy, SigMF and raw binary. The content decides, where it can."""

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import h5py

from pipeline.errors import InputError
from pipeline.settings import InputSettings
from pipeline.storage import layout
from pipeline.storage.formats.hdf5 import read_hdf5
from pipeline.storage.formats.matlab import read_mat
from pipeline.storage.formats.npy import read_npy, read_npz
from pipeline.storage.formats.raw import read_raw
from pipeline.storage.formats.sigmf import read_sigmf
from pipeline.storage.stored import Container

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
                container = read_hdf5(file, head.startswith(b"MATLAB"))
            yield container
    else:
        yield _plain(path, head, settings)


def _plain(path: Path, head: bytes, settings: InputSettings) -> Container:
    suffix = path.suffix.lower()
    if head.startswith(b"\x93NUMPY") or suffix == ".npy":
        kind, reader = "NumPy", read_npy
    elif head.startswith(b"PK\3\4") or suffix == ".npz":
        kind, reader = "NumPy", read_npz
    elif head.startswith(b"# Created by Octave"):
        raise InputError(f"{path} is in Octave's text format; save it with -v7 or -hdf5")
    elif head.startswith(b"MATLAB") or suffix == ".mat":
        kind, reader = "MATLAB", partial(read_mat, names=settings.dataset)
    elif suffix in (".h5", ".hdf5") or head.startswith(b"\x89HDF"):
        kind, reader = "HDF5", None
    elif ".sigmf" in path.name.lower() and settings.dtype is None:
        kind, reader = "SigMF", read_sigmf
    else:
        return read_raw(path, settings)
    if settings.dtype is not None:
        raise InputError(f"--dtype is for raw binary, but {path} is {kind}, which states its own type")
    if reader is None:
        raise InputError(f"cannot read {path} as HDF5: it does not start as such a file does")
    with naming_damage(path, f"a {kind} file"):
        return reader(path)
