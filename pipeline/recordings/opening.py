"""Finding a recording's format, and opening it. To add a format, write its reader and give it a row of FORMATS."""

import csv
import logging
import lzma
import re
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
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
from pipeline.recordings.formats.matlab import read_mat
from pipeline.recordings.formats.netcdf import read_netcdf
from pipeline.recordings.formats.npy import is_npz, read_npy, read_npz
from pipeline.recordings.formats.raw import read_raw
from pipeline.recordings.formats.sigmf import is_sigmf, is_sigmf_archive, read_sigmf
from pipeline.recordings.formats.text import read_csv
from pipeline.recordings.formats.unread import HEAD_BYTES, unread_kind
from pipeline.recordings.formats.wav import WAV_MAGIC, read_wav

log = logging.getLogger(__name__)

FORMATS = (
    FileFormat("HDF5", read_hdf5, recognises=h5py.is_hdf5),
    FileFormat("NetCDF-3", read_netcdf, (b"CDF\1", b"CDF\2")),
    FileFormat("WAV", read_wav, WAV_MAGIC, (".wav",)),
    FileFormat("SigMF", read_sigmf, recognises=is_sigmf_archive),
    FileFormat("NumPy", read_npy, (b"\x93NUMPY",), (".npy",)),
    FileFormat("NumPy", read_npz, suffixes=(".npz",), recognises=lambda path: is_npz(_head(path))),
    FileFormat("MATLAB", read_mat, (b"MATLAB",), (".mat",)),
    FileFormat("HDF5", read_hdf5, (b"\x89HDF",), (".h5", ".hdf5")),
)
"""The formats that state their own sample type. The first that fits is taken."""
_SIGMF = FileFormat("SigMF", read_sigmf, recognises=is_sigmf)
_CSV = FileFormat("CSV", read_csv, suffixes=(".csv", ".tsv", ".txt"))
_DIGITAL_RF = FileFormat("Digital RF", read_digital_rf)
RAW = FileFormat("raw binary", read_raw)
_TEXT = re.compile(rb"(\xef\xbb\xbf)?[\t\n\r -~]+")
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
    except MemoryError as error:
        raise InputError(f"there is not enough memory to read {path} as {kind}: {error}") from None
    except NotImplementedError as error:
        raise InputError(f"{path} uses a feature of {kind} that is not read: {error}") from None
    except _DAMAGE as error:
        if isinstance(error, OSError) and error.errno and error.filename:
            raise InputError(f"cannot read {error.filename}: {error.strerror}") from None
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
        raise InputError(
            f"{path} is a pipe or a device; save it to a file" if path.exists() else f"{path}: no such file"
        )
    if not (head := _head(path)):
        raise InputError(f"{path} is empty")
    others: Iterable[FileFormat] = chain([_SIGMF], _plug_ins(), [_CSV])
    if settings.dtype:
        others = (_SIGMF, _CSV) if _TEXT.fullmatch(head) else ()
    form = next((form for form in chain(FORMATS, others) if form.fits(path, head)), RAW)
    if form in (*FORMATS, _SIGMF, _CSV, RAW):  # a plug-in may read what these cannot
        _refuse_unread(path, head)
    if settings.dtype is None or form is RAW:
        return form
    if _may_be_raw(form, head, settings):
        return RAW
    raise InputError(f"--dtype is for raw binary, but {path} is {form.name}, which states its own type")


def _head(path: Path) -> bytes:
    with naming_damage(path, "a file"), path.open("rb") as stream:
        return stream.read(HEAD_BYTES)


def _refuse_unread(path: Path, head: bytes) -> None:
    kind = unread_kind(head)
    if kind is None or (kind.may_hold_sigmf and is_sigmf_archive(path)):
        return
    if not (path.suffix.lower() == ".npz" and head.startswith(b"PK")):  # its first member need not be an array
        raise InputError(f"{path} is {kind.name}; {kind.remedy}")


def _may_be_raw(form: FileFormat, head: bytes, settings: InputSettings) -> bool:
    """A file may be only named like a format, and the header of a WAV file can be skipped."""
    if form.name == "WAV":
        return bool(settings.header_bytes) or not head.startswith(WAV_MAGIC)
    if form.name == "SigMF" and form is not _SIGMF:
        return unread_kind(head) is None
    return form.read is read_npy and not head.startswith(form.magic)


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
