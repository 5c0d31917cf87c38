"""WAV and RF64 files, as software radios write them: I on the left and Q on the right.

They are parsed here, since SciPy fails on the file of a recorder that was killed, and loads 24-bit samples whole.
"""

import re
import struct
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from pipeline.config.settings import InputSettings
from pipeline.errors import InputError
from pipeline.model.arrays import Array
from pipeline.recordings.contents import FileContents, Index, StoredArray
from pipeline.recordings.datasets import joined

WAV_MAGIC = (b"RIFF", b"RIFX", b"RF64", b"BW64")
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_CODECS = {2: "ADPCM", 6: "A-law", 7: "mu-law", 0x11: "IMA ADPCM", 0x31: "GSM", 0x55: "MP3"}
_SIZE_ELSEWHERE = 0xFFFFFFFF
_CHUNK_HEADER_BYTES = 8
_FORMAT_BYTES = 26  # as far as the codec of an extensible format
_UNSIGNED_CENTRE = 128
_CHUNK_NAME = re.compile(rb"\w[\w ]{3}")
_MUSIC_TAGS = (b"ID3", b"TAG")


class _Coding(NamedTuple):
    """Each of the `tracks` has a value of `width` bytes, in this byte `order`, `rate` times a second."""

    order: str
    floating: bool
    width: int
    tracks: int
    rate: int

    def values(self, data: Array) -> Array:
        """Return bytes as floats (sample, track). Integers of an odd width fill the top of the next wider type."""
        if self.width == 1:
            return np.asarray(data.reshape(-1, self.tracks) - np.float32(_UNSIGNED_CENTRE))
        size = 1 << (self.width - 1).bit_length()
        if spare := size - self.width:
            data = np.pad(data.reshape(-1, self.width), [(0, 0), (spare, 0) if self.order == "<" else (0, spare)])
        values = data.view(f"{self.order}{'f' if self.floating else 'i'}{size}")
        return values.reshape(-1, self.tracks).astype(np.result_type(values, np.float32))


def read_wav(path: Path, settings: InputSettings) -> FileContents:
    """Return each pair of tracks as a complex channel. One track, or any with --layout real, is real samples."""
    with path.open("rb") as file:
        coding, stated = _header(path, file)
        offset = file.tell()
        size = _data_bytes(file, coding.order, stated, path.stat().st_size - offset)
    paired = coding.tracks > 1 and settings.layout != "real"
    if paired and coding.tracks % 2:
        raise InputError(f"{path} has {coding.tracks} tracks, which are not pairs of I and Q; give --layout real")
    step, channels = coding.width * coding.tracks, coding.tracks // 2 if paired else coding.tracks
    shape = (size // step, channels) if channels > 1 else (size // step,)

    def read(index: Index) -> Array:
        start, stop, _ = index[0].indices(shape[0])
        values = coding.values(np.fromfile(path, np.uint8, (stop - start) * step, offset=offset + start * step))
        values = joined(values[:, ::2], values[:, 1::2]) if paired else values
        return np.asarray(values.reshape(-1, *shape[1:])[:, *index[1:]])

    array = StoredArray(shape, read((slice(0),)).dtype, read, stream=True)
    warning = (
        f"its header states {stated:,} bytes of samples, but it has {size:,}, as when a recorder is killed or a copy "
        "is cut short. All whole samples are read"
    )
    return FileContents(
        "WAV",
        {"samples": array},
        frontend={"sample_rate": coding.rate} if coding.rate else {},
        warning=None if size == stated else warning,
    )


def _header(path: Path, file: IO[bytes]) -> tuple[_Coding, int]:
    """Read up to the first sample. Return the samples' coding, and their size in bytes as the header states it."""
    head = file.read(12)
    if not head.startswith(WAV_MAGIC) or not b"WAVE".startswith(head[8:]):
        raise InputError(f"{path} does not start as a WAV file does; for raw binary, give --dtype")
    order, coding, long_size = ">" if head.startswith(b"RIFX") else "<", None, _SIZE_ELSEWHERE
    while len(header := file.read(_CHUNK_HEADER_BYTES)) == _CHUNK_HEADER_BYTES:
        (name, size), start = struct.unpack(f"{order}4sI", header), file.tell()
        if name == b"data":
            if coding is None:
                raise InputError(f"{path} has no fmt chunk before its samples; give --dtype and --header-bytes {start}")
            return coding, long_size if size == _SIZE_ELSEWHERE else size
        if not name.strip(b"\0") and not size:
            raise ValueError(f"it has zeros at byte {start - _CHUNK_HEADER_BYTES}, where a chunk should begin")
        if name == b"fmt ":
            coding = _coding(path, file.read(min(size, _FORMAT_BYTES)), order)
        elif name == b"ds64":
            _, long_size = struct.unpack("<QQ", file.read(16))
        file.seek(start + size + size % 2)
    raise ValueError("it ends before its data chunk")


def _coding(path: Path, chunk: bytes, order: str) -> _Coding:
    fields = struct.Struct(f"{order}HHIIHH")
    if len(chunk) < fields.size:
        raise ValueError(f"its fmt chunk has only {len(chunk)} bytes")
    codec, tracks, rate, _, step, bits = fields.unpack_from(chunk)
    if codec == _EXTENSIBLE and len(chunk) == _FORMAT_BYTES:
        (codec,) = struct.unpack(f"{order}H", chunk[-2:])
    if codec not in (_PCM, _FLOAT):
        name = _CODECS.get(codec, f"codec {codec:#x}")
        raise InputError(f"{path} is compressed as {name}; save it as PCM or as floating point")
    width = step // max(tracks, 1)
    if width * tracks != step or not 0 < bits <= 8 * width <= 64 or (codec == _FLOAT and width not in (4, 8)):
        raise ValueError(f"its fmt chunk gives {tracks} tracks of {bits} bits in {step} bytes")
    return _Coding(order, codec == _FLOAT, width, tracks, rate)


def _data_bytes(file: IO[bytes], order: str, stated: int, left: int) -> int:
    """Return the size of the samples, which begin here with `left` bytes to go.

    A recorder writes their size last, or now and then. So that size holds only if no more samples follow.
    """
    if stated >= left:
        return left
    file.seek(stated, 1)
    after = file.read(_CHUNK_HEADER_BYTES + 1)
    after = after.removeprefix(b"\0") if stated % 2 else after
    if len(after) < _CHUNK_HEADER_BYTES or after.startswith(_MUSIC_TAGS):
        return stated
    name, size = struct.unpack_from(f"{order}4sI", after)
    return stated if _CHUNK_NAME.fullmatch(name) and size <= left else left
