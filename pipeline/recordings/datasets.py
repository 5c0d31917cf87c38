"""Choosing a file's datasets, and making complex samples of them."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.errors import InputError
from pipeline.model.arrays import Array
from pipeline.recordings.contents import FileContents, Index, StoredArray

_PAIRS = (("i", "q"), ("re", "im"), ("r", "i"), ("real", "imag"), ("real", "imaginary"), ("inphase", "quadrature"))
_UNIT_START = re.compile(r"[(\[](?=[^/]*$)")


def joined(real: Array, imaginary: Array) -> Array:
    """Return I and Q as complex numbers."""
    values = np.empty(real.shape, _complex_type(real.dtype, imaginary.dtype))
    values.real, values.imag = real, imaginary
    return values


def _complex_type(*parts: np.dtype[Any]) -> np.dtype[Any]:
    """Return the smaller of complex64 and complex128 that holds the parts."""
    return np.dtype(np.complex64 if np.result_type(np.complex64, *parts) == np.complex64 else np.complex128)


def _in_order(first: str, second: str) -> tuple[str, str]:
    """Return two field names as the real one and the imaginary one: by their names, or else as they stand."""
    plain = [name.lower().replace("_", "").replace("-", "") for name in (second, first)]
    return (second, first) if tuple(plain) in _PAIRS else (first, second)


def as_numbers(values: Array) -> Array:
    """Turn a compound of two fields into complex numbers; leave other arrays alone."""
    return joined(*(values[name] for name in _in_order(*values.dtype.names))) if values.dtype.names else values


def is_complex(array: StoredArray) -> bool:
    """Return whether it holds complex numbers, or pairs."""
    return array.dtype.kind in "cV"


def candidates(contents: FileContents) -> list[str]:
    """Return the values of --dataset that give complex samples."""
    firsts = {id(array): name for name, array in reversed(contents.arrays.items())}  # links give one several names
    arrays = {
        name: array
        for name, array in contents.arrays.items()
        if math.prod(array.shape) != 1 and firsts[id(array)] == name
    }
    real = [name for name, array in arrays.items() if not is_complex(array)]
    found = [name for name, array in arrays.items() if is_complex(array)]
    found += [f"{i},{q}" for i, q in pairs_among(real) if arrays[i].shape == arrays[q].shape]
    return found or [name for name in real if arrays[name].shape[-1:] == (2,) and len(arrays[name].shape) > 1]


def pairs_among(names: list[str]) -> list[tuple[str, str]]:
    """Return the names that are alike but for ending as I and Q do. Both may have the same unit, in brackets."""
    split = {}
    for name in names:
        bare, *unit = _UNIT_START.split(name.lower().replace("in-phase", "inphase"), maxsplit=1)
        split[bare.rstrip(), *unit] = name
    pairs = []
    for (bare, *unit), name in split.items():
        for first, second in _PAIRS:
            stem = bare.removesuffix(first)
            if stem != bare and not stem[-1:].isalpha() and (other := split.get((stem + second, *unit))):
                pairs.append((name, other))
    return pairs


def listing(contents: FileContents, names: list[str]) -> str:
    """Name some datasets, with their shapes."""
    shown = [f"{name} {contents.arrays[name.partition(',')[0]].shape}" for name in names[:12]]
    return "; ".join([*shown, "..."] if len(names) > 12 else shown) or "none"


def choose(path: Path | str, contents: FileContents, dataset: str | None) -> list[str]:
    """Return the names of the datasets that --dataset gives, or else of the only ones that could be samples."""
    found, arrays = candidates(contents), contents.arrays
    if dataset is None and (len(found) == 1 or len(arrays) == 1):
        dataset = (found or list(arrays))[0]
        if dataset in arrays:
            return [dataset]
    if dataset is None and not found:
        raise InputError(
            f"{path} holds no complex data, and no pair named like I and Q. Name the two as in --dataset I,Q, or one "
            f"of real samples; --dataset takes: {listing(contents, list(arrays))}"
        )
    if dataset is None:
        raise InputError(f"{path} has several candidates; choose one with --dataset: {listing(contents, found)}")
    names = [name.strip().strip("/") for name in dataset.split(",")]
    names = [name if name in arrays else name.replace(".", "/") for name in names]
    for place, name in enumerate(names):
        # A later name may leave out the first one's group, and any name may leave out all that is not needed.
        sibling, ends = f"{names[0].rpartition('/')[0]}/{name}", [key for key in arrays if key.endswith(f"/{name}")]
        if name not in arrays and (sibling in arrays or len(ends) == 1):
            names[place] = sibling if sibling in arrays else ends[0]
    if not set(names) <= set(arrays):
        choices = listing(contents, found or list(arrays))
        raise InputError(f"{path} has no numeric dataset {dataset!r}; --dataset takes: {choices}")
    return names


def as_complex(where: str, parts: list[StoredArray], iq_axis: int | None) -> tuple[StoredArray, str]:
    """Return one dataset, or two of I and Q, as complex; and how. With no `iq_axis`, a real dataset gets a Q of 0."""
    first, shape = parts[0], parts[0].shape
    if len(parts) == 2:
        if any(map(is_complex, parts)) or parts[1].shape != shape:
            raise InputError(f"{where}: I and Q must be real and of one shape, but are {shape} and {parts[1].shape}")
        dtype = _complex_type(first.dtype, parts[1].dtype)
        return StoredArray(shape, dtype, lambda index: joined(*(part.read(index) for part in parts))), "as I and Q"
    if first.dtype.names:
        dtype, (real, imaginary) = _complex_type(first.dtype[0], first.dtype[1]), _in_order(*first.dtype.names)
        how = f"{first.dtype[0].name} pairs, {real!r} being I and {imaginary!r} Q"
        return StoredArray(shape, dtype, lambda index: as_numbers(first.read(index))), how
    if is_complex(first):
        dtype = _complex_type(first.dtype)
        return StoredArray(shape, dtype, lambda index: first.read(index).astype(dtype, copy=False)), first.dtype.name
    dtype = _complex_type(first.dtype)
    if iq_axis is None:
        return StoredArray(shape, dtype, lambda index: first.read(index).astype(dtype)), f"real {first.dtype.name}"
    if shape[iq_axis] != 2 or len(shape) < 2:
        raise InputError(f"{where} has shape {shape}, so its axis {iq_axis} cannot hold I and Q")

    def read(index: Index) -> Array:
        return joined(*np.moveaxis(first.read((*index[:iq_axis], slice(None), *index[iq_axis:])), iq_axis, 0))

    how = f"{first.dtype.name}, with I and Q along axis {iq_axis}"
    return StoredArray(shape[:iq_axis] + shape[iq_axis + 1 :], dtype, read), how
