"""SigMF recordings and archives.

They are read here, since the sigmf package does not skip each capture's header, show lost samples, or keep 32 bits.
"""

import json
import logging
import re
import tarfile
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pipeline.config.settings import InputSettings
from pipeline.config.text import read_text
from pipeline.errors import InputError
from pipeline.model.arrays import Array
from pipeline.recordings.contents import FileContents, Index, StoredArray
from pipeline.recordings.datasets import joined
from pipeline.recordings.pieces import Pieces

log = logging.getLogger(__name__)

_META, _DATA = ".sigmf-meta", ".sigmf-data"


class _Stored(NamedTuple):
    """A recording's metadata, and the `size` bytes of its samples from `offset` in a `source`."""

    name: str
    meta: Any
    source: Path | bytes
    offset: int
    size: int


def read_sigmf(path: Path, settings: InputSettings) -> FileContents:
    """Return each recording's samples, with the sample rate and the carrier if all of them state the same."""
    found = [_beside(path)] if path.name.lower().endswith((_META, _DATA)) else list(_archived(path))
    if not found:
        raise ValueError(f"it holds no {_META} file with its data")
    rates = {one.meta["global"].get("core:sample_rate") for one in found}
    carriers = {capture["core:frequency"] for one in found for capture in _captures(one) if "core:frequency" in capture}
    stated = {}
    for key, values in (("sample_rate", rates), ("carrier", carriers)):
        if len(values) > 1:
            log.warning("%s has more than one %s, so results lack the units that need it", path, key.replace("_", " "))
        elif (value := next(iter(values), None)) and value > 0:
            stated[key] = value
    arrays = {one.name if len(found) > 1 else "samples": _samples(one) for one in found}
    return FileContents(
        "SigMF", arrays, frontend=stated, files=tuple(one.source for one in found if isinstance(one.source, Path))
    )


def _beside(path: Path) -> _Stored:
    meta = json.loads(read_text(path if path.suffix.lower() == _META else path.with_suffix(_META)))
    data = path.with_suffix(_DATA)
    data = path.parent / Path(meta["global"].get("core:dataset", data.name)).name
    if not data.is_file():
        raise InputError(f"{path} has no samples of its own; keep its file {data.name} beside it")
    return _Stored("samples", meta, data, 0, data.stat().st_size)


def _archived(path: Path) -> Iterator[_Stored]:
    """A plain archive is read in place, and a compressed one is loaded whole."""
    if path.name.lower().endswith(".zip"):
        with zipfile.ZipFile(path) as zipped:
            for name in _recordings(zipped.namelist()):
                data = zipped.read(name + _DATA)
                yield _Stored(Path(name).name, json.loads(zipped.read(name + _META)), data, 0, len(data))
        return
    with path.open("rb") as file:
        plain = file.read(262)[257:] == b"ustar"
    with tarfile.open(path) as archive:
        files = {member.name: (member, stream) for member in archive if (stream := archive.extractfile(member))}
        for name in _recordings(list(files)):
            member, stream = files[name + _DATA]
            source = (path, member.offset_data) if plain else (stream.read(), 0)
            yield _Stored(Path(name).name, json.load(files[name + _META][1]), source[0], source[1], member.size)


def _recordings(names: list[str]) -> list[str]:
    stems = [
        name.removesuffix(_META) for name in names if name.endswith(_META) and not Path(name).name.startswith("._")
    ]
    return [stem for stem in stems if stem + _DATA in names]


def _captures(stored: _Stored) -> list[dict[str, Any]]:
    return sorted(stored.meta.get("captures") or [{}], key=lambda capture: dict(capture).get("core:sample_start", 0))


def _samples(stored: _Stored) -> StoredArray:
    facts = stored.meta["global"]
    if not (kind := re.fullmatch(r"([cr])([fiu])(8|16|32|64)(_le|_be)?", facts["core:datatype"])):
        raise ValueError(f"its datatype {facts['core:datatype']!r} is not one of SigMF's")
    part, paired = np.dtype(f"{'>' if kind[4] == '_be' else '<'}{kind[2]}{int(kind[3]) // 8}"), kind[1] == "c"
    channels, centre = max(int(facts.get("core:num_channels", 1)), 1), 2 ** (int(kind[3]) - 1) * (kind[2] == "u")
    step, exact = channels * part.itemsize * (1 + paired), np.result_type(part, np.float32)
    stream = _pieces(stored, step)
    shape = (stream.size // step, *[channels] * (channels > 1))

    def read(index: Index) -> Array:
        start, stop, _ = index[0].indices(shape[0])
        values = stream.read(start * step, stop * step).view(part).astype(exact) - exact.type(centre)
        values = joined(values[::2], values[1::2]) if paired else values
        return np.asarray(values.reshape(-1, *shape[1:])[:, *index[1:]])

    holes = tuple((start // step, stop // step) for start, stop in stream.holes)
    return StoredArray(shape, np.result_type(exact, np.complex64) if paired else exact, read, stream=True, holes=holes)


def _pieces(stored: _Stored, step: int) -> Pieces:
    """A capture may have a header of its own. Its global index, where it has one, shows the samples lost before it."""
    facts, captures = stored.meta["global"], _captures(stored)
    starts = [int(capture.get("core:sample_start", 0)) for capture in captures]
    starts = [start - int(facts.get("core:offset", 0)) * (starts[0] >= facts.get("core:offset", 0)) for start in starts]
    end, rows, headers, lost, origin = stored.size - int(facts.get("core:trailing_bytes", 0)), [], 0, 0, None
    for index, (capture, start) in enumerate(zip(captures, starts, strict=True)):
        headers += int(capture.get("core:header_bytes", 0))
        if "core:global_index" in capture:
            shift = int(capture["core:global_index"]) - start
            origin = shift - lost if origin is None else origin
            if shift - origin < lost:
                raise ValueError(f"the global index of its capture {index} goes back")
            lost = shift - origin
        start *= bool(index)
        stop = starts[index + 1] * step + headers if index + 1 < len(starts) else end
        at = start * step + headers
        rows.append(((start + lost) * step, min(stop, end) - at, 0, stored.offset + at))
    return Pieces([stored.source], rows)
