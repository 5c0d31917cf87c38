"""Finding a recording's format, and opening it. To add a format, write its reader and give it a row of FORMATS."""

import logging
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from itertools import chain
from pathlib import Path

import h5py

from pipeline import plugins
from pipeline.config.settings import InputSettings
from pipeline.errors import InputError
from pipeline.recordings.contents import FileContents, FileFormat
from pipeline.recordings.formats.hdf5 import read_hdf5
from pipeline.recordings.formats.matlab import read_mat, refuse_octave_text
from pipeline.recordings.formats.npy import read_npy, read_npz
from pipeline.recordings.formats.raw import read_raw
from pipeline.recordings.formats.sigmf import read_sigmf

log = logging.getLogger(__name__)

FORMATS = (
    FileFormat("HDF5", read_hdf5, recognises=h5py.is_hdf5),
    FileFormat("NumPy", read_npy, (b"\x93NUMPY",), (".npy",)),
    FileFormat("NumPy", read_npz, (b"PK\3\4",), (".npz",)),
    FileFormat("Octave text", refuse_octave_text, (b"# Created by Octave",)),
    FileFormat("MATLAB", read_mat, (b"MATLAB",), (".mat",)),
    FileFormat("HDF5", read_hdf5, (b"\x89HDF",), (".h5", ".hdf5")),
)
"""The formats that state their own sample type. The first that fits is taken."""
_SIGMF = FileFormat("SigMF", read_sigmf, recognises=lambda path: ".sigmf" in path.name.lower())
_RAW = FileFormat("raw binary", read_raw)
_HEAD_BYTES = 64
_DAMAGE = (
    OSError,
    ValueError,
    TypeError,
    KeyError,
    IndexError,
    EOFError,
    RuntimeError,
    zlib.error,
    zipfile.BadZipFile,
    struct.error,
)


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
def open_contents(path: Path, settings: InputSettings) -> Iterator[FileContents]:
    """Yield a file's arrays, which can be read until the block ends."""
    if not path.is_file():
        raise InputError(f"{path} is a folder; name the files in it" if path.is_dir() else f"{path}: no such file")
    with naming_damage(path, "a file"), path.open("rb") as stream:
        head = stream.read(_HEAD_BYTES)
    if not head:
        raise InputError(f"{path} is empty")
    form = _format_of(path, head, settings)
    with ExitStack() as stack:
        with naming_damage(path, form.name):
            opened = form.read(path, settings)
            contents = stack.enter_context(opened) if isinstance(opened, AbstractContextManager) else opened
        if not isinstance(contents, FileContents):
            raise InputError(f"the reader of {form.name} gave {contents!r:.60}; it must give a pipeline.FileContents")
        yield contents


def _format_of(path: Path, head: bytes, settings: InputSettings) -> FileFormat:
    """With --dtype, a file that the others would take is read as raw binary, as a SigMF data file can be."""
    others = () if settings.dtype else chain([_SIGMF], _plug_ins())
    form = next((form for form in chain(FORMATS, others) if form.fits(path, head)), _RAW)
    if settings.dtype is not None and form is not _RAW:
        raise InputError(f"--dtype is for raw binary, but {path} is {form.name}, which states its own type")
    return form


def _plug_ins() -> Iterator[FileFormat]:
    """Load each in turn. A broken one must not keep the others from being tried."""
    for name in plugins.installed(plugins.FORMATS):
        try:
            if not isinstance(form := plugins.load(plugins.FORMATS, name), FileFormat):
                raise InputError(f"plug-in {name} is {form!r:.60}; it must be a pipeline.FileFormat")
        except InputError as error:
            log.warning(str(error))
        else:
            yield form
