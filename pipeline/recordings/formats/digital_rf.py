"""Folders in MIT Haystack Observatory's Digital RF format, through the optional digital_rf package.

Its default, continuous writer makes every file whole, with a fill wherever it had no sample: before the first, after
the last, and in any loss. The package reads that fill as samples, so it is found here.
"""

import math
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.config.settings import InputSettings
from pipeline.errors import InputError
from pipeline.extensions.extras import needs_extra
from pipeline.model.arrays import Array
from pipeline.recordings.contents import FileContents, Index, StoredArray

_MARK = "drf_properties.h5"
# A longer channel is searched for fill only in the files next to its ends and to missing files.
_MOST_SEARCHED_VALUES = 1 << 26
_SEARCH_STEP = 1 << 20
# Integers are filled with their lowest value, which a clipped sample has too, but not for so many samples in a row.
_LEAST_INTEGER_FILL = 16

Span = tuple[int, int]
"""A start and a stop, in samples since 1970."""


def is_digital_rf(folder: Path) -> bool:
    """Return whether a folder is one of its channels, or holds some."""
    return (folder / _MARK).exists() or any(folder.glob(f"*/{_MARK}"))


@contextmanager
def read_digital_rf(path: Path, settings: InputSettings) -> Iterator[FileContents]:
    """Yield a dataset for each channel. Frames are counted from the first sample of the earliest."""
    try:
        from digital_rf import DigitalRFReader
    except ImportError:
        raise InputError(needs_extra(f"{path} is Digital RF, and so", "digital-rf")) from None
    folder, single = path.resolve(), (path / _MARK).exists()
    top, files = folder.parent if single else folder, tuple(folder.rglob("*.h5"))
    with closing(DigitalRFReader(str(top))) as reader:
        written = {
            name: _written(top, name, *reader.get_bounds(name), (top / name / _MARK).stat().st_mtime_ns)
            for name in ([folder.name] if single else reader.get_channels())
        }
        bounds = {name: (spans[0][0], spans[-1][1]) for name, spans in written.items() if spans}
        if not bounds:
            raise InputError(f"{path} is Digital RF, but no samples were written to it")
        rates = {float(reader.get_properties(name)["samples_per_second"]) for name in bounds}
        if len(rates) == 1:
            bounds = dict.fromkeys(bounds, (min(bounds.values())[0], max(stop for _, stop in bounds.values())))
        arrays = {name: _channel(reader, name, whole, written[name]) for name, whole in bounds.items()}
        stated = {"sample_rate": rates.pop()} if len(rates) == 1 else {}
        yield FileContents("Digital RF", arrays, frontend=stated, files=files)


def _channel(reader: Any, name: str, whole: Span, written: list[Span]) -> StoredArray:
    properties, (first, end) = reader.get_properties(name), whole
    channels, dtype = int(properties["num_subchannels"]), np.dtype(complex if properties["is_complex"] else float)
    shape = (end - first, channels) if channels > 1 else (end - first,)

    def read(index: Index) -> Array:
        start, stop, _ = index[0].indices(shape[0])
        values = np.zeros((stop - start, channels), dtype)
        for at, block in reader.read(first + start, first + stop - 1, name).items():
            parts, rows = _parts(block), values[at - first - start :][: len(block)]
            rows[:] = (parts[:, ::2] + 1j * parts[:, 1::2]) if properties["is_complex"] else parts
            if properties["is_continuous"] and parts.dtype.kind != "u":  # fill that is not among the holes
                rows[_is_fill(parts)] = np.nan
        return values.reshape(-1, *shape[1:])[:, *index[1:]]

    holes = tuple((start - first, stop - first) for start, stop in _outside(written, whole))
    return StoredArray(shape, dtype, read, stream=True, holes=holes)


@lru_cache(maxsize=64)
def _written(top: Path, name: str, first: int | None, last: int | None, made_ns: int) -> list[Span]:
    """Return the spans of a channel that hold samples. The answer is kept until it grows, or is made anew."""
    from digital_rf import DigitalRFReader

    if first is None:
        return []
    with closing(DigitalRFReader(str(top))) as reader:
        properties = reader.get_properties(name)
        blocks = [(int(at), int(at + count)) for at, count in reader.get_continuous_blocks(first, last, name).items()]
        if not properties["is_continuous"]:
            return blocks
        values = sum(stop - start for start, stop in blocks) * int(properties["num_subchannels"])
        per_file = math.ceil(properties["samples_per_second"] * properties["file_cadence_millisecs"] / 1000)
        spans = []
        for start, stop in blocks:
            searched = [(start, stop)]
            if values > _MOST_SEARCHED_VALUES and stop - start > 2 * per_file:
                searched = [(start, start + per_file), (stop - per_file, stop)]
            fills = [fill for span in searched for fill in _fills(reader, name, span)]
            spans += _outside(fills, (start, stop))
        return spans


def _fills(reader: Any, name: str, span: Span) -> list[Span]:
    """Return the runs of fill within a span that has no file missing."""
    edges, filled, least = [], False, 1
    for start in range(*span, _SEARCH_STEP):
        (block,) = reader.read(start, min(start + _SEARCH_STEP, span[1]) - 1, name).values()
        parts = _parts(block)
        marks, least = _is_fill(parts), 1 if parts.dtype.kind == "f" else _LEAST_INTEGER_FILL
        edges += [start + at for at in np.flatnonzero(np.diff(marks, prepend=filled)).tolist()]
        filled = marks[-1]
    runs = zip(edges[::2], [*edges[1::2], span[1]], strict=False)
    return [(start, stop) for start, stop in runs if stop - start >= least or start == span[0] or stop == span[1]]


def _parts(block: Array) -> Array:
    """Return a row of real values for each sample: each subchannel's I and Q in turn."""
    part = block.dtype[0] if block.dtype.names else block.real.dtype
    return np.ascontiguousarray(block).view(part).reshape(len(block), -1)


def _is_fill(parts: Array) -> Array:
    """Floats are filled with NaN, which the writer leaves little-endian even among big-endian samples."""
    if parts.dtype.kind != "f":
        return np.asarray((parts == np.iinfo(parts.dtype).min).all(axis=1))
    unswapped = np.array(np.nan, parts.dtype).byteswap()
    return np.asarray((np.isnan(parts) | (parts == unswapped)).all(axis=1))


def _outside(spans: list[Span], whole: Span) -> list[Span]:
    """Return what the spans, which are in order, leave of the whole."""
    starts, stops = [whole[0], *(stop for _, stop in spans)], [*(start for start, _ in spans), whole[1]]
    return [(start, stop) for start, stop in zip(starts, stops, strict=True) if start < stop]
