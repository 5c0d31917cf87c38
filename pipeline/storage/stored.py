"""An array in a file, whatever the format."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.errors import InputError

Index = tuple[slice, ...]


@dataclass(frozen=True)
class Stored:
    """A shape and a type, and a way to `read` a slice of every axis. The axes are as its writer shows them."""

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Index], NDArray]
    labels: tuple[str, ...] = ()


@dataclass(frozen=True)
class Container:
    """The numeric arrays of one file, by name. `config` is not None for a file that this package wrote."""

    format: str
    arrays: dict[str, Stored]
    config: dict[str, Any] | None = None
    frontend: dict[str, Any] = field(default_factory=dict)
    """The radar's parameters, where the format has them."""


def is_numeric(dtype: np.dtype) -> bool:
    """Return whether a type holds numbers, or pairs of them."""
    return dtype.kind in "iufc" or (len(dtype.names or ()) == 2 and all(dtype[i].kind in "iuf" for i in range(2)))


def in_memory(array: NDArray) -> Stored:
    """Wrap an array that had to be loaded whole."""
    return Stored(array.shape, array.dtype, array.__getitem__)


def mapped(path: Path, dtype: np.dtype, shape: tuple[int, ...], offset: int, fortran: bool = False) -> Stored:
    """Wrap an array that lies plainly in a file. It is mapped anew for each read, so that memory does not grow."""
    needed, size = offset + math.prod(shape) * dtype.itemsize, path.stat().st_size
    if size < needed:
        raise InputError(f"{path} is truncated: shape {shape} needs {needed:,} bytes, but it has {size:,}")

    def read(index: Index) -> NDArray:
        return np.array(np.memmap(path, dtype, "r", offset, shape, "F" if fortran else "C")[index])

    return Stored(shape, dtype, read)


def reshaped(array: Stored, shape: tuple[int, ...]) -> Stored:
    """View an array in another shape, in row-major order. A stretch of the new first axis is read alone."""
    axis = next((axis for axis, size in enumerate(array.shape) if size > 1), 0)
    old_step, new_step = math.prod(array.shape[axis + 1 :]), math.prod(shape[1:])
    last: dict[tuple[int, int], NDArray] = {}

    def read(index: Index) -> NDArray:
        start, stop, _ = index[0].indices(shape[0])
        if (start, stop) not in last:
            first, skip = divmod(start * new_step, old_step)
            rows = slice(first, -(-stop * new_step // old_step))
            block = array.read(tuple(rows if i == axis else slice(None) for i in range(len(array.shape))))
            last.clear()
            last[start, stop] = block.reshape(-1)[skip : skip + (stop - start) * new_step].reshape(-1, *shape[1:])
        return last[start, stop][:, *index[1:]]

    return Stored(shape, array.dtype, read)
