"""SigMF recordings, collections and archives.

They are read here, since the sigmf package does not skip each capture's header, show lost samples, or keep 32 bits.
"""

import logging
import tarfile
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pipeline.config.settings import InputSettings
from pipeline.config.text import decoded, read_text
from pipeline.errors import InputError
from pipeline.model.arrays import Array
from pipeline.recordings.contents import FileContents, Index, StoredArray
from pipeline.recordings.datasets import joined
from pipeline.recordings.formats.sigmf_metadata import DATATYPE, Capture, Collection, Metadata, parsed
from pipeline.recordings.pieces import Pieces

log = logging.getLogger(__name__)

_META, _DATA, _COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
_MOST_BYTES = 1 << 62


class _StoredRecording(NamedTuple):
    """A recording's metadata, which is in the file `origin`, and the `size` bytes of its samples in a `source`."""

    name: str
    origin: Path
    meta: Metadata
    source: Path | bytes
    offset: int
    size: int

    @property
    def captures(self) -> list[Capture]:
        return sorted(self.meta.captures or [Capture()], key=lambda capture: capture.sample_start)


def is_sigmf(path: Path) -> bool:
    """Return whether a file is named as any of SigMF's are."""
    return ".sigmf" in path.name.lower()


def is_sigmf_archive(path: Path) -> bool:
    """Return whether a file is named as an archive is, compressed or not."""
    return is_sigmf(path) and not any(suffix in path.name.lower() for suffix in (_META, _DATA, _COLLECTION))


def read_sigmf(path: Path, settings: InputSettings) -> FileContents:
    """Return each recording's samples, with the sample rate and the carrier if all of them state the same."""
    found = _recordings(path)
    rates = {stored.meta.facts.sample_rate for stored in found}
    carriers = {capture.frequency for stored in found for capture in stored.captures if capture.frequency is not None}
    stated = {}
    for key, values in (("sample_rate", rates), ("carrier", carriers)):
        if len(values) > 1:
            log.warning("%s has more than one %s, so results lack the units that need it", path, key.replace("_", " "))
        elif (value := next(iter(values), None)) and value > 0:
            stated[key] = value
    arrays = {stored.name if len(found) > 1 else "samples": _samples(stored) for stored in found}
    files = [file for stored in found for file in (stored.origin, stored.source) if isinstance(file, Path)]
    return FileContents("SigMF", arrays, frontend=stated, files=tuple(file for file in files if file != path))


def _recordings(path: Path) -> list[_StoredRecording]:
    if path.suffix.lower() == _COLLECTION:
        streams = parsed(Collection, read_text(path), path).collection.streams
        return [_beside(path.with_name(Path(stream.name).name.removesuffix(_META) + _META)) for stream in streams]
    if path.suffix.lower() in (_META, _DATA):
        return [_beside(path if path.suffix.lower() == _META else path.with_suffix(_META))]
    if not is_sigmf_archive(path):
        raise InputError(f"the name of {path} must end in {_META}, {_DATA} or {_COLLECTION}; rename it")
    if not (found := list(_zipped(path) if path.suffix.lower() == ".zip" else _archived(path))):
        raise InputError(f"{path} holds no {_META} file together with its {_DATA} file, or is truncated")
    return found


def _beside(path: Path) -> _StoredRecording:
    if not path.is_file():
        raise InputError(f"{path} is missing; SigMF's samples need it beside them. Without it, give --dtype")
    meta = parsed(Metadata, read_text(path), path)
    data = path.parent / Path(meta.facts.dataset or path.with_suffix(_DATA)).name
    if not data.is_file():
        raise InputError(f"{path} has no samples of its own; keep its file {data.name} beside it")
    return _StoredRecording(path.stem, path, meta, data, 0, data.stat().st_size)


def _zipped(path: Path) -> Iterator[_StoredRecording]:
    with zipfile.ZipFile(path) as archive:
        for name in _stems(archive.namelist()):
            meta = parsed(Metadata, decoded(archive.read(name + _META)), f"{name}{_META} in {path}")
            data = archive.read(name + _DATA)
            yield _StoredRecording(Path(name).name, path, meta, data, 0, len(data))


def _archived(path: Path) -> Iterator[_StoredRecording]:
    """A plain archive is read in place, and a compressed one is loaded whole."""
    with path.open("rb") as file:
        plain = file.read(262)[257:] == b"ustar"
    with tarfile.open(path) as archive:
        files = {member.name: (member, stream) for member in archive if (stream := archive.extractfile(member))}
        for name in _stems(list(files)):
            meta = parsed(Metadata, decoded(files[name + _META][1].read()), f"{name}{_META} in {path}")
            member, stream = files[name + _DATA]
            source = (path, member.offset_data) if plain else (stream.read(), 0)
            yield _StoredRecording(Path(name).name, path, meta, source[0], source[1], member.size)


def _stems(names: list[str]) -> list[str]:
    stems = [
        name.removesuffix(_META) for name in names if name.endswith(_META) and not Path(name).name.startswith("._")
    ]
    return [stem for stem in stems if stem + _DATA in names]


def _samples(stored: _StoredRecording) -> StoredArray:
    datatype = DATATYPE.fullmatch(stored.meta.facts.datatype)
    assert datatype
    bits, paired, channels = int(datatype["bits"]), datatype["form"] == "c", max(stored.meta.facts.num_channels, 1)
    part = np.dtype(f"{'>' if datatype['order'] == '_be' else '<'}{datatype['kind']}{bits // 8}")
    centre, exact = 2 ** (bits - 1) if part.kind == "u" else 0, np.result_type(part, np.float32)
    step = channels * part.itemsize * (2 if paired else 1)
    stream = _pieces(stored, step)
    shape = (stream.size // step, channels) if channels > 1 else (stream.size // step,)
    if not shape[0]:
        raise InputError(
            f"{stored.origin} describes samples of {step:,} bytes, but its {stored.size:,} bytes of data hold none "
            "beside any headers; the data file is empty or truncated, or the description is wrong"
        )

    def read(index: Index) -> Array:
        start, stop, _ = index[0].indices(shape[0])
        values = stream.read(start * step, stop * step).view(part).astype(exact) - exact.type(centre)
        values = joined(values[::2], values[1::2]) if paired else values
        return np.asarray(values.reshape(-1, *shape[1:])[:, *index[1:]])

    holes = tuple((start // step, stop // step) for start, stop in stream.holes)
    return StoredArray(shape, np.result_type(exact, np.complex64) if paired else exact, read, stream=True, holes=holes)


def _pieces(stored: _StoredRecording, step: int) -> Pieces:
    """Place each capture after its own header, and after the samples that were lost before it."""
    facts, captures = stored.meta.facts, stored.captures
    origin = facts.offset if captures[0].sample_start >= facts.offset else 0
    starts = [0, *(capture.sample_start - origin for capture in captures[1:])]
    end, rows, headers = stored.size - facts.trailing_bytes, [], 0
    for index, (start, lost) in enumerate(zip(starts, _lost_before(stored), strict=True)):
        headers += captures[index].header_bytes
        stop = min(starts[index + 1] * step + headers, end) if index + 1 < len(starts) else end
        if (at := start * step + headers) < stop:
            if (start + lost) * step > _MOST_BYTES:
                raise InputError(f"{stored.origin}: the core:global_index of capture {index} is too far from the first")
            rows.append(((start + lost) * step, stop - at, 0, stored.offset + at))
    return Pieces([stored.source], rows)


def _lost_before(stored: _StoredRecording) -> Iterator[int]:
    """Yield the count of samples lost between the first capture and each, which their global indices show.

    A first capture with no index has that of its start, as SigMF lays down. A later one follows with no loss.
    """
    first, lost = stored.captures[0], 0
    origin = 0 if first.global_index is None else first.global_index - first.sample_start
    for index, capture in enumerate(stored.captures):
        if capture.global_index is not None:
            before, lost = lost, capture.global_index - capture.sample_start - origin
            if lost < before:
                raise InputError(
                    f"{stored.origin}: the core:global_index of capture {index} goes back by {before - lost:,} "
                    "samples, into the capture before it; correct it, or remove it if no samples were lost"
                )
        yield lost
