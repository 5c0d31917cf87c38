"""Raw binary samples of a stated type and layout: plain, split over files, or in a DCA1000's packets."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.config.settings import InputSettings
from pipeline.errors import InputError
from pipeline.model.arrays import Array
from pipeline.model.axes import axis_names
from pipeline.model.names import real_path
from pipeline.recordings.axes import parse_shape
from pipeline.recordings.boards.ti import read_ti_config
from pipeline.recordings.boards.ti_framing import Cubes, Framing
from pipeline.recordings.contents import FileContents, Index, StoredArray
from pipeline.recordings.formats.packets import PCAP_MAGIC, has_sequence_numbers, packet_pieces
from pipeline.recordings.pieces import Pieces

# NumPy gives these 64 bits, and GNU Radio and C give them 32.
_AMBIGUOUS = {"float": "float32 or float64", "complex": "complex64 or complex128", "int": "int16, int32 or int64"}
_AMBIGUOUS |= {"uint": "uint16 or uint32", "long": "int32 or int64"}


def part_type(text: str) -> np.dtype[Any]:
    """Read --dtype as the type of I and of Q."""
    if (name := text.strip().lower()) in _AMBIGUOUS:
        raise InputError(f"dtype {name} has different sizes in different programs; give {_AMBIGUOUS[name]}")
    try:
        part = np.dtype(name)
    except (TypeError, ValueError, SyntaxError):
        part = np.dtype(bool)
    if part.kind not in "iufc":
        raise InputError(f"dtype {text!r} is not a NumPy number type, such as int16, float32 or >i2")
    return np.dtype(f"{part.byteorder}f{part.itemsize // 2}") if part.kind == "c" else part


def _is_paired(settings: InputSettings) -> bool:
    """Otherwise the values are real samples, or --axes has an axis of I and Q."""
    axes = axis_names((settings.axes or "").split(","))
    return settings.layout != "real" and not ("iq" in axes and len(axes) == len(parse_shape(settings.shape or "")))


def frame_bytes(settings: InputSettings) -> int:
    """Return the size of the settings' shape, with 1 for a length that is left open."""
    values = abs(math.prod(parse_shape(settings.shape or ""))) * (1 + _is_paired(settings))
    return values * part_type(settings.dtype or "").itemsize


def framing_of(settings: InputSettings) -> Framing | None:
    """Return where the samples lie in a TI board's frames, if those hold more or have an order of their own."""
    if settings.ti_config is None:
        return None
    framing = read_ti_config(real_path(settings.ti_config), settings.subframe).framing
    if framing and (framing.cube_bytes != frame_bytes(settings) or settings.layout in ("iiqq", "qqii")):
        raise InputError(
            f"{settings.ti_config} says where each frame's samples lie; leave out --shape and --dtype, and to swap "
            "I and Q give --layout iq or qi"
        )
    return framing


def raw_samples(pieces: Pieces, settings: InputSettings, framing: Framing | None = None) -> StoredArray:
    """View bytes as one long row of samples; with four lanes, as rows of the four receivers' samples."""
    stream = Cubes(pieces, framing) if framing else pieces
    part, paired, lanes = part_type(settings.dtype or ""), _is_paired(settings), settings.lanes == 4
    if settings.layout in ("iiqq", "qqii") and (lanes or not paired):
        raise InputError(f"layout {settings.layout} is for two lanes and no iq axis; give iq or qi")
    if lanes and not paired and settings.layout != "real":
        raise InputError("give --lanes 4 or an iq axis, not both")
    group = 4 if lanes else 2 if settings.layout in ("iiqq", "qqii") else 1
    dtype = np.dtype([("i", part), ("q", part)]) if paired else part
    step, rows = group * dtype.itemsize, 1 if lanes else group
    length = stream.size // step * rows
    shape = (length, 4) if lanes else (length,)

    def read(index: Index) -> Array:
        start, stop, _ = index[0].indices(shape[0])
        block = stream.read(start // rows * step, -(-stop // rows) * step).view(part).reshape(-1, 1 + paired, group)
        values = np.ascontiguousarray(block.swapaxes(1, 2)).view(dtype).reshape(-1, *shape[1:])
        return values[start % rows :][: stop - start, *index[1:]]

    holes = tuple((start // step * rows, -(-stop // step) * rows) for start, stop in stream.holes)
    return StoredArray(shape, dtype, read, stream=True, holes=holes)


def read_raw(path: Path, settings: InputSettings, rest: Sequence[Path] = ()) -> FileContents:
    """Read a file, and the `rest` of a capture that is split over several."""
    with path.open("rb") as file:
        head = file.read(2048)
    kind = ""
    if head.startswith(PCAP_MAGIC):
        kind = "pcap"
    elif has_sequence_numbers(head):
        kind = "raw binary with sequence numbers"
    if settings.dtype is None or settings.shape is None:
        what = (
            f"holds packets ({kind}), which do not say how their samples are arranged"
            if kind
            else "is in no known format"
        )
        raise InputError(
            f"{path} ({path.stat().st_size:,} bytes) {what}. For a TI board, give --ti-config. For raw binary, give "
            "--dtype, and the --shape and --axes of a frame, "
            "as in --dtype int16 --shape 64,4,256 --axes pulse,channel,range"
        )
    paths, framing = [path, *rest], framing_of(settings)
    stored_bytes = framing.stored_bytes if framing else frame_bytes(settings)
    stream = packet_pieces(paths, stored_bytes) if kind else Pieces.of_files(paths, settings.header_bytes)
    if not (samples := raw_samples(stream, settings, framing)).shape[0]:
        raise InputError(f"{path} has {stream.size:,} bytes of samples; it is truncated, or --header-bytes is wrong")
    return FileContents(kind or "raw binary", {"samples": samples}, files=tuple(rest))
