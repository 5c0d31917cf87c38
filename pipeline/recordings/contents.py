"""What a file format's reader is, and what it returns."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.config.settings import InputSettings
from pipeline.errors import InputError
from pipeline.model.arrays import Array, unmasked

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
    series: bool = False
    """Whether the first axis counts arrays that were saved one by one, which are frames unless named otherwise."""
    stream: bool = False
    """Whether it is one long row of samples, which may stop within a frame. A second axis is of channels."""
    holes: tuple[tuple[int, int], ...] = ()
    """The starts and stops, along the first axis, of a stream's samples that were lost."""

    @classmethod
    def of(cls, array: Array, labels: tuple[str, ...] = ()) -> StoredArray:
        """Wrap a NumPy array. What a masked array hides is missing data."""
        array = unmasked(array)
        return cls(array.shape, array.dtype, lambda index: np.asarray(array[index]), labels)


@dataclass(frozen=True)
class FileContents:
    """The numeric arrays of one file, by name. `config` is not None for a file that this package wrote."""

    format: str
    arrays: dict[str, StoredArray]
    config: dict[str, Any] | None = None
    frontend: dict[str, Any] = field(default_factory=dict)
    """The radar's parameters, where the format has them, named as the settings of [frontend] are."""
    files: tuple[Path, ...] = ()
    """Any other files that hold its samples. No output may replace one."""
    warning: str | None = None
    """What was amiss in the file or had to be assumed. It is logged once, and reaches the report."""


@dataclass(frozen=True)
class FileFormat:
    """A kind of file, which is recognised by one of its `magic` first bytes, or by one of its lower-case `suffixes`.

    `read(path, settings)` returns the file's contents. If it must keep the file open, it returns a context manager
    that gives them. `recognises(path)` is for a format that neither mark serves.

    Examples
    --------
    >>> def read(path, settings):
    ...     cubes = np.fromfile(path, np.complex64).reshape(-1, 16, 256)
    ...     return pipeline.FileContents("mine", {"cubes": pipeline.StoredArray.of(cubes, ("frame", "pulse", "range"))})
    >>> pipeline.FileFormat("mine", read, suffixes=(".mine",)).name
    'mine'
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


def stacked(parts: Sequence[StoredArray], axis: int = 0) -> StoredArray:
    """View arrays of one shape as one that has a new `axis`."""
    dtype, shape = np.result_type(*{part.dtype for part in parts}), parts[0].shape

    def read(index: Index) -> Array:
        own = index[:axis] + index[axis + 1 :]
        return np.stack([part.read(own).astype(dtype, copy=False) for part in parts[index[axis]]], axis)

    return StoredArray((*shape[:axis], len(parts), *shape[axis:]), dtype, read)


def saved_in_turn(name: str, parts: Sequence[StoredArray]) -> dict[str, StoredArray]:
    """Return arrays that were saved one by one: as a series if they are alike, and otherwise numbered from 0."""
    if len(parts) == 1:
        return {name: parts[0]}
    if len({part.shape for part in parts}) == 1 and len({part.dtype.names for part in parts}) == 1:
        return {name: replace(stacked(parts), series=True)}
    return {f"{name}/{index}": part for index, part in enumerate(parts)}


def transposed(array: StoredArray, order: Sequence[int]) -> StoredArray:
    """View an array with its axes in another `order`."""

    def read(index: Index) -> Array:
        return array.read(tuple(index[list(order).index(axis)] for axis in range(len(order)))).transpose(order)

    return StoredArray(tuple(array.shape[axis] for axis in order), array.dtype, read)


def merged(array: StoredArray, axis: int, count: int) -> StoredArray:
    """View so many axes from `axis` on as one; with a `count` of 0, as a new one of length 1."""
    size = math.prod(array.shape[axis : axis + count])

    def read(index: Index) -> Array:
        block = array.read((*index[:axis], *[slice(None)] * count, *index[axis + 1 :]))
        block = block.reshape(*block.shape[:axis], size, *block.shape[axis + count :])
        return block[(slice(None),) * axis + (index[axis],)]

    return StoredArray((*array.shape[:axis], size, *array.shape[axis + count :]), array.dtype, read)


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
