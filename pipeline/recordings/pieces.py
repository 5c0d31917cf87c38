"""A stream of bytes that lies in pieces: in several files, between headers, or in packets of which some were lost."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from pipeline.model.arrays import Array

# Pieces that lie closer than this in a file are fetched with one read.
_NEAR_BYTES = 1 << 16


class Pieces:
    """Each row of `pieces` is a position in the stream, a length, the index of one of the `files`, and an offset in it.

    A file may be given as its bytes. `holes` are the starts and stops of what no piece covers.
    """

    def __init__(self, files: Sequence[Path | bytes], pieces: ArrayLike) -> None:
        rows = np.array(pieces, np.int64).reshape(-1, 4)
        rows = rows[rows[:, 1] > 0]
        self._files, self._rows = files, rows[np.argsort(rows[:, 0], kind="stable")]
        self._starts = self._rows[:, 0].copy()
        self._reached = np.maximum.accumulate(self._starts + self._rows[:, 1])
        self.size = int(self._reached[-1]) if len(rows) else 0
        before = np.concatenate([[0], self._reached[:-1]])[: len(rows)]
        self.holes = [(int(before[i]), int(self._starts[i])) for i in np.flatnonzero(self._starts > before)]

    @classmethod
    def of_files(cls, paths: Sequence[Path], header_bytes: int) -> "Pieces":
        """Join whole files, each after its header."""
        sizes = [max(path.stat().st_size - header_bytes, 0) for path in paths]
        return cls(paths, [(sum(sizes[:index]), size, index, header_bytes) for index, size in enumerate(sizes)])

    def read(self, start: int, stop: int) -> Array:
        """Return the bytes from `start` to `stop`, as uint8. Those in a hole are zeros."""
        data, held, block = np.zeros(stop - start, np.uint8), (-1, 0), np.empty(0, np.uint8)
        rows = self._rows[self._reached.searchsorted(start, "right") : self._starts.searchsorted(stop)]
        for position, length, file, offset in rows.tolist():
            low, high = max(position, start), min(position + length, stop)
            at = offset + low - position
            if low < high:
                if held[0] != file or not held[1] <= at <= held[1] + len(block) - (high - low):
                    size = max(high - low, _NEAR_BYTES) if len(rows) > 1 else high - low
                    held, block = (file, at), self._fetch(file, at, size)
                data[low - start : high - start] = block[at - held[1] : at - held[1] + high - low]
        return data

    def _fetch(self, file: int, offset: int, count: int) -> Array:
        if isinstance(source := self._files[file], bytes):
            return np.frombuffer(source, np.uint8)[offset : offset + count]
        return np.fromfile(source, np.uint8, count, offset=offset)
