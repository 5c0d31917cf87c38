"""Files that are known by their first bytes and are not read, so that none is taken for raw samples."""

import re
import zlib
from collections.abc import Callable
from typing import NamedTuple

from pipeline.recordings.formats.npy import is_npz

HEAD_BYTES = 1 << 16
_DEMO_WORD = bytes([2, 1, 4, 3, 6, 5, 8, 7])
_GZIP_WINDOW = 16 + zlib.MAX_WBITS


class Unread(NamedTuple):
    """What such a file is, what to do about it, and whether a file's first HEAD_BYTES are those of one."""

    name: str
    remedy: str
    fits: Callable[[bytes], object]
    may_hold_sigmf: bool = False


def _starts(pattern: bytes) -> Callable[[bytes], object]:
    return re.compile(pattern, re.DOTALL).match


def _is_gzip(head: bytes) -> bool:
    """Its mark is so short that samples can begin with it, so what follows must inflate too."""
    stream = zlib.decompressobj(_GZIP_WINDOW)
    try:
        return bool(stream.decompress(head, HEAD_BYTES)) or stream.eof
    except zlib.error:
        return False


def _is_zip(head: bytes) -> bool:
    return head.startswith(b"PK\3\4") and not is_npz(head)


def _is_demo_output(head: bytes) -> bool:
    """Each of its packets begins with the same word, but a log of the port may begin anywhere."""
    return head.startswith(_DEMO_WORD) or head.count(_DEMO_WORD) > 1


_UNREAD = (
    Unread("compressed with gzip", "unpack it first, as with gunzip", _is_gzip, True),
    Unread("compressed with bzip2", "unpack it first, as with bunzip2", _starts(rb"BZh[1-9]1AY&SY"), True),
    Unread("compressed with xz", "unpack it first, as with unxz", _starts(rb"\xfd7zXZ\x00"), True),
    Unread("compressed with Zstandard", "unpack it first, as with unzstd", _starts(rb"\x28\xb5\x2f\xfd")),
    Unread("compressed with LZ4", "unpack it first, as with unlz4", _starts(rb"\x04\x22\x4d\x18[\x40-\x7f]")),
    Unread("a spreadsheet", "save it as CSV", _starts(rb"PK\x03\x04.*(xl/work|opendocument\.spreadsheet)")),
    Unread("a zip archive", "unpack it first, as with unzip", _is_zip, True),
    Unread("a 7z archive", "unpack it first, as with 7z x", _starts(rb"7z\xbc\xaf\x27\x1c")),
    Unread("a RAR archive", "unpack it first, as with unrar x", _starts(rb"Rar!\x1a\x07")),
    Unread("a tar archive", "unpack it first, as with tar -xf", _starts(rb".{257}ustar(\x0000|  \x00)"), True),
    Unread(
        "in NetCDF's CDF-5 format, which is not read",
        "convert it with nccopy -k nc4",
        _starts(rb"CDF\x05.{8}\x00\x00\x00[\x00\x0a]"),
    ),
    Unread("FLAC audio", "convert it to WAV, as with flac -d", _starts(rb"fLaC[\x00\x80]\x00\x00\x22")),
    Unread("Wave64 audio", "convert it to WAV or RF64", _starts(rb"riff\x2e\x91\xcf\x11")),
    Unread("in Octave's text format", "save it with -v7 or -hdf5", _starts(rb"# Created by Octave")),
    Unread("a Git LFS pointer", "fetch the file itself with git lfs pull", _starts(rb"version https://git-lfs")),
    Unread("a web page", "download the file itself", _starts(rb"(?i)\s*<(!doctype html|html)")),
    Unread(
        "the serial (UART) output of TI's mmWave demo, which holds the demo's results and no ADC samples",
        "capture those over LVDS, with a DCA1000",
        _is_demo_output,
    ),
)


def unread_kind(head: bytes) -> Unread | None:
    """Return what a file that starts so is, if it is one of these."""
    return next((kind for kind in _UNREAD if kind.fits(head)), None)
