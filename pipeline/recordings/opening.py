"""Finding a recording's format, and opening it. To add a format, write its reader and give it a row of FORMATS."""

import csv
import logging
import lzma
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from itertools import chain
from pathlib import Path

import h5py

from pipeline.config.settings import InputSettings
from pipeline.errors import InputError
from pipeline.extensions import plugins
from pipeline.recordings.contents import FileContents, FileFormat
from pipeline.recordings.formats.digital_rf import is_digital_rf, read_digital_rf
from pipeline.recordings.formats.hdf5 import read_hdf5
from pipeline.recordings.formats.matlab import read_mat, refuse_octave_text
from pipeline.recordings.formats.netcdf import read_netcdf
from pipeline.recordings.formats.npy import read_npy, read_npz
from pipeline.recordings.formats.raw import read_raw
from pipeline.recordings.formats.sigmf import read_sigmf
from pipeline.recordings.formats.text import read_csv
from pipeline.recordings.formats.wav import read_wav

log = logging.getLogger(__name__)

FORMATS = (
    FileFormat("HDF5", read_hdf5, recognises=h5py.is_hdf5),
    FileFormat("NetCDF-3", read_netcdf, (b"CDF\1", b"CDF\2")),
    FileFormat("WAV", read_wav, (b"RIFF", b"RIFX", b"RF64"), (".wav",)),
    FileFormat("SigMF", read_sigmf, suffixes=(".sigmf.zip",)),
    FileFormat("NumPy", read_npy, (b"\x93NUMPY",), (".npy",)),
    FileFormat("NumPy", read_npz, (b"PK\3\4",), (".npz",)),
    FileFormat("Octave text", refuse_octave_text, (b"# Created by Octave",)),
    FileFormat("MATLAB", read_mat, (b"MATLAB",), (".mat",)),
    FileFormat("HDF5", read_hdf5, (b"\x89HDF",), (".h5", ".hdf5")),
)
"""The formats that state their own sample type. The first that fits is taken."""
_SIGMF = FileFormat("SigMF", read_sigmf, recognises=lambda path: ".sigmf" in path.name.lower())
_CSV = FileFormat("CSV", read_csv, suffixes=(".csv", ".tsv", ".txt"))
_DIGITAL_RF = FileFormat("Digital RF", read_digital_rf)
RAW = FileFormat("raw binary", read_raw)
_HEAD_BYTES = 64
_DAMAGE = (
    OSError,
    ValueError,
    TypeError,
    KeyError,
    IndexError,
    EOFError,
    RuntimeError,
    csv.Error,
    zlib.error,
    lzma.LZMAError,
    tarfile.TarError,
    OverflowError,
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
def open_contents(path: Path, settings: InputSettings, rest: Sequence[Path] = ()) -> Iterator[FileContents]:
    """Yield a file's arrays, which can be read until the block ends. Raw binary may go on in the `rest`."""
    form = format_of(path, settings)
    with ExitStack() as stack:
        with naming_damage(path, form.name):
            opened = read_raw(path, settings, rest) if rest else form.read(path, settings)
            contents = stack.enter_context(opened) if isinstance(opened, AbstractContextManager) else opened
        if not isinstance(contents, FileContents):
            raise InputError(f"the reader of {form.name} gave {contents!r:.60}; it must give a pipeline.FileContents")
        yield contents


def format_of(path: Path, settings: InputSettings) -> FileFormat:
    """Return a file's format. With --dtype, one that does not state its type is raw binary, as SigMF's data can be."""
    if path.is_dir():
        if not is_digital_rf(path):
            raise InputError(f"{path} is a folder; name the files in it")
        return _DIGITAL_RF
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    with naming_damage(path, "a file"), path.open("rb") as stream:
        head = stream.read(_HEAD_BYTES)
    if not head:
        raise InputError(f"{path} is empty")
    others = () if settings.dtype else chain([_SIGMF], _plug_ins(), [_CSV])
    form = next((form for form in chain(FORMATS, others) if form.fits(path, head)), RAW)
    if settings.dtype is not None and form.name == "WAV":  # its header can be skipped with --header-bytes
        return RAW
    if settings.dtype is not None and form is not RAW:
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
