"""What a file format's reader is, and what it returns."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.config.settings import InputSettings
from pipeline.errors import InputError
from pipeline.model.arrays import Array

Index = tuple[slice, ...]


@dataclass(frozen=True)
class StoredArray:
    """A shape and a type, and a way to `read` a slice of every axis. The axes are as its writer shows them.

    `labels` may name the axes as --axes does. `StoredArray.of` wraps an array that is in memory, or mapped to it.
    """

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[Index], Array]
    labels: tuple[str, ...] = ()

    @classmethod
    def of(cls, array: Array, labels: tuple[str, ...] = ()) -> "StoredArray":
        """Wrap a NumPy array."""
        return cls(array.shape, array.dtype, lambda index: np.asarray(array[index]), labels)


@dataclass(frozen=True)
class FileContents:
    """The numeric arrays of one file, by name. `config` is not None for a file that this package wrote."""

    format: str
    arrays: dict[str, StoredArray]
    config: dict[str, Any] | None = None
    frontend: dict[str, Any] = field(default_factory=dict)
    """The radar's parameters, where the format has them, named as the settings of [frontend] are."""


@dataclass(frozen=True)
class FileFormat:
    """A kind of file, which is recognised by one of its `magic` first bytes, or by one of its lower-case `suffixes`.

    `read(path, settings)` returns the file's contents. If it must keep the file open, it returns a context manager
    that gives them. `recognises(path)` is for a format that neither mark serves.
    """

    name: str
    read: Callable[[Path, InputSettings], FileContents | AbstractContextManager[FileContents]]
    magic: tuple[bytes, ...] = ()
    suffixes: tuple[str, ...] = ()
    recognises: Callable[[Path], bool] | None = None

    def fits(self, path: Path, head: bytes) -> bool:
        """Return whether a file that starts with `head` is of this format."""
        marked = head.startswith(self.magic) or path.name.lower().endswith(self.suffixes)
        return marked or (self.recognises is not None and self.recognises(path))


def is_numeric(dtype: np.dtype[Any]) -> bool:
    """Return whether a type holds numbers, or pairs of them."""
    return dtype.kind in "iufc" or (len(dtype.names or ()) == 2 and all(dtype[i].kind in "iuf" for i in range(2)))


def mapped(path: Path, dtype: np.dtype[Any], shape: tuple[int, ...], offset: int, fortran: bool = False) -> StoredArray:
    """Wrap an array that lies plainly in a file. It is mapped anew for each read, so that memory does not grow."""
    needed, size = offset + math.prod(shape) * dtype.itemsize, path.stat().st_size
    if size < needed:
        raise InputError(f"{path} is truncated: shape {shape} needs {needed:,} bytes, but it has {size:,}")

    def read(index: Index) -> Array:
        return np.array(np.memmap(path, dtype, "r", offset, shape, "F" if fortran else "C")[index])

    return StoredArray(shape, dtype, read)


def reshaped(array: StoredArray, shape: tuple[int, ...]) -> StoredArray:
    """View an array in another shape, in row-major order. A stretch of the new first axis is read alone."""
    axis = next((axis for axis, size in enumerate(array.shape) if size > 1), 0)
    old_step, new_step = math.prod(array.shape[axis + 1 :]), math.prod(shape[1:])
    last: dict[tuple[int, int], Array] = {}

    def read(index: Index) -> Array:
        start, stop, _ = index[0].indices(shape[0])
        if (start, stop) not in last:
            first, skip = divmod(start * new_step, old_step)
            rows = slice(first, -(-stop * new_step // old_step))
            block = array.read(tuple(rows if i == axis else slice(None) for i in range(len(array.shape))))
            last.clear()
            last[start, stop] = block.reshape(-1)[skip : skip + (stop - start) * new_step].reshape(-1, *shape[1:])
        return last[start, stop][:, *index[1:]]

    return StoredArray(shape, array.dtype, read)
