"""Folders in MIT Haystack Observatory's Digital RF format, through the optional digital_rf package."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.config.settings import InputSettings
from pipeline.errors import InputError
from pipeline.extensions.extras import needs_extra
from pipeline.model.arrays import Array
from pipeline.recordings.contents import FileContents, Index, StoredArray

_MARK = "drf_properties.h5"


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
    with closing(DigitalRFReader(str(folder.parent if single else folder))) as reader:
        bounds = {name: reader.get_bounds(name) for name in ([folder.name] if single else reader.get_channels())}
        bounds = {name: ends for name, ends in bounds.items() if ends[0] is not None}
        rates = {float(reader.get_properties(name)["samples_per_second"]) for name in bounds}
        if len(rates) == 1:
            bounds = dict.fromkeys(bounds, (min(bounds.values())[0], max(last for _, last in bounds.values())))
        arrays = {name: _channel(reader, name, first, last) for name, (first, last) in bounds.items()}
        stated = {"sample_rate": rates.pop()} if len(rates) == 1 else {}
        yield FileContents("Digital RF", arrays, frontend=stated, files=tuple(folder.rglob("*.h5")))


def _channel(reader: Any, name: str, first: int, last: int) -> StoredArray:
    properties, holes, reached = reader.get_properties(name), [], 0
    channels, dtype = int(properties["num_subchannels"]), np.dtype(complex if properties["is_complex"] else float)
    shape = (last + 1 - first, *[channels] * (channels > 1))
    for start, count in [*reader.get_continuous_blocks(first, last, name).items(), (last + 1, 0)]:
        holes += [(reached, int(start) - first)] * bool(start - first > reached)
        reached = int(start + count) - first

    def read(index: Index) -> Array:
        start, stop, _ = index[0].indices(shape[0])
        values = np.zeros((stop - start, channels), dtype)
        for at, block in reader.read(first + start, first + stop - 1, name).items():
            parts = block.view(block.dtype[0]).reshape(*block.shape, 2) if block.dtype.names else block[..., None]
            # A writer of continuous data fills what is missing with NaN, or with the lowest integer.
            filled = (parts == np.iinfo(parts.dtype).min).all(axis=-1) if parts.dtype.kind == "i" else False
            block = parts[..., 0] + 1j * parts[..., 1] if block.dtype.names else block
            values[at - first - start :][: len(block)] = np.where(filled, np.nan, block).reshape(len(block), -1)
        return values.reshape(-1, *shape[1:])[:, *index[1:]]

    return StoredArray(shape, dtype, read, stream=True, holes=tuple(holes))
