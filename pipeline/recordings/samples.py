"""From a file's arrays to complex samples with named axes. Nothing is guessed without saying so."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.config.settings import InputSettings
from pipeline.errors import InputError
from pipeline.model.arrays import Array
from pipeline.recordings.contents import FileContents, Index, StoredArray, reshaped

AXES = ("frame", "pulse", "channel", "range")
_SYNONYMS = {"cpi": "frame", "chirp": "pulse", "sweep": "pulse", "element": "channel", "antenna": "channel"}
_SYNONYMS |= {"rx": "channel", "sample": "range", "slow_time": "pulse", "fast_time": "range"}
_PAIRS = (("i", "q"), ("re", "im"), ("r", "i"), ("real", "imag"), ("real", "imaginary"), ("inphase", "quadrature"))


@dataclass(frozen=True)
class Samples:
    """A complex array with an axis name for each dimension, and an account of how it was understood."""

    array: StoredArray
    axes: tuple[str, ...]
    account: str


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


def _is_complex(array: StoredArray) -> bool:
    return array.dtype.kind in "cV"


def candidates(contents: FileContents) -> list[str]:
    """Return the values of --dataset that give complex samples."""
    arrays = {name: array for name, array in contents.arrays.items() if math.prod(array.shape) != 1}
    real = {name.lower(): name for name, array in arrays.items() if not _is_complex(array)}
    found = [name for name, array in arrays.items() if _is_complex(array)]
    for lower, name in real.items():
        for first, second in _PAIRS:
            stem = lower.removesuffix(first)
            other = real.get(stem + second) if stem != lower and not stem[-1:].isalpha() else None
            if other and arrays[other].shape == arrays[name].shape:
                found.append(f"{name},{other}")
    return found or [name for name in real.values() if arrays[name].shape[-1:] == (2,) and len(arrays[name].shape) > 1]


def listing(contents: FileContents, names: list[str]) -> str:
    """Name some datasets, with their shapes."""
    shown = [f"{name} {contents.arrays[name.partition(',')[0]].shape}" for name in names[:12]]
    return "; ".join(shown + ["..."] * (len(names) > 12)) or "none"


def _choose(path: Path, contents: FileContents, dataset: str | None) -> list[str]:
    found, arrays = candidates(contents), contents.arrays
    if dataset is None and (len(found) == 1 or len(arrays) == 1):
        dataset = (found or list(arrays))[0]
        if dataset in arrays:
            return [dataset]
    if dataset is None and not found:
        raise InputError(f"{path} holds no complex data. Its real-valued datasets: {listing(contents, list(arrays))}")
    if dataset is None:
        raise InputError(f"{path} has several candidates; choose one with --dataset: {listing(contents, found)}")
    names = [name.strip().strip("/") for name in dataset.split(",")]
    names = [name if name in arrays else name.replace(".", "/") for name in names]
    if len(names) > 2 or not set(names) <= set(arrays):
        choices = listing(contents, found or list(arrays))
        raise InputError(f"{path} has no numeric dataset {dataset!r}; --dataset takes: {choices}")
    return names


def axis_names(given: list[str]) -> list[str]:
    """Return the product's word for each of a user's, such as pulse for Chirps."""
    words = [name.strip().lower().replace(" ", "_").replace("-", "_").removesuffix("s") for name in given]
    return [_SYNONYMS.get(word, word) for word in words]


def _complex(where: str, parts: list[StoredArray], axes: list[str], rank: int) -> tuple[StoredArray, str]:
    """Return the parts as one complex array and how it was formed. `rank` is how many axes the caller expects."""
    first, shape = parts[0], parts[0].shape
    if len(parts) == 2:
        if any(map(_is_complex, parts)) or parts[1].shape != shape:
            raise InputError(f"{where}: I and Q must be real and of one shape, but are {shape} and {parts[1].shape}")
        dtype = _complex_type(first.dtype, parts[1].dtype)
        return StoredArray(shape, dtype, lambda index: joined(*(part.read(index) for part in parts))), "as I and Q"
    if first.dtype.names:
        dtype, (real, imaginary) = _complex_type(first.dtype[0], first.dtype[1]), _in_order(*first.dtype.names)
        how = f"{first.dtype[0].name} pairs, {real!r} being I and {imaginary!r} Q"
        return StoredArray(shape, dtype, lambda index: as_numbers(first.read(index))), how
    if _is_complex(first):
        dtype = _complex_type(first.dtype)
        return StoredArray(shape, dtype, lambda index: first.read(index).astype(dtype, copy=False)), first.dtype.name
    axis = axes.index("iq") if "iq" in axes and len(axes) == len(shape) else len(shape) - 1
    if shape[axis] != 2 or len(shape) < 2 or ("iq" not in axes and rank == len(shape)):
        raise InputError(
            f"{where} is real-valued: {first.dtype.name} of shape {shape}. The thresholds need I/Q samples. If an "
            "axis of length 2 holds I and Q, name it iq in --axes; if two datasets do, give --dataset I,Q"
        )

    def read(index: Index) -> Array:
        return joined(*np.moveaxis(first.read((*index[:axis], slice(None), *index[axis:])), axis, 0))

    how = f"{first.dtype.name}, with I and Q along axis {axis}"
    return StoredArray(shape[:axis] + shape[axis + 1 :], _complex_type(first.dtype), read), how


def parse_shape(text: str) -> list[int]:
    """Read --shape."""
    try:
        shape = [int(word) for word in text.lower().replace("x", ",").split(",")]
    except ValueError:
        shape = [0]
    if shape.count(-1) > 1 or not all(size > 0 or size == -1 for size in shape):
        raise InputError(f"shape {text!r}: give lengths separated by commas, of which one may be -1")
    return shape


def _new_shape(where: str, array: StoredArray, text: str, framed: bool, sample_bytes: int) -> tuple[int, ...]:
    """Unless it is `framed`, a shape may be that of one frame of many, and then gains a first axis."""
    shape = parse_shape(text)
    total, wanted = math.prod(array.shape), abs(math.prod(shape))
    count, rest = divmod(total, wanted)
    if rest or (framed and count != 1 and -1 not in shape):
        raise InputError(
            f"{where} has {total:,} samples ({total * sample_bytes:,} bytes), but shape {text} needs "
            f"{'' if framed and -1 not in shape else 'a multiple of '}{wanted:,} ({wanted * sample_bytes:,} bytes); "
            "the file is truncated, or the shape is wrong"
        )
    return tuple(count if size == -1 else size for size in shape) if -1 in shape or count == 1 else (count, *shape)


def find_samples(path: Path, contents: FileContents, settings: InputSettings) -> Samples:
    """Choose the dataset, make it complex, reshape it and name its axes."""
    names = _choose(path, contents, settings.dataset)
    parts, where = [contents.arrays[name] for name in names], f"{' and '.join(names)} in {path}"
    if not all(parts[0].shape):
        raise InputError(f"{where} is empty: its shape is {parts[0].shape}")
    if contents.format != "raw binary" and (settings.layout == "iiqq" or settings.header_bytes):
        raise InputError(f"--layout iiqq and --header-bytes are for raw binary, and {path} is {contents.format}")
    axes = axis_names(settings.axes.split(",") if settings.axes else [] if settings.shape else list(parts[0].labels))
    axes = axes if settings.axes else [name for name in axes if name]
    array, how = _complex(where, parts, axes, 0 if settings.shape else len(axes))
    axes = [name for name in axes if name != "iq"]
    if settings.layout == "qi":
        straight, how = array, f"{how}, swapped"
        array = StoredArray(
            array.shape, array.dtype, lambda index: joined((values := straight.read(index)).imag, values.real)
        )
    if settings.shape:
        sample_bytes = parts[0].dtype.itemsize * (1 if _is_complex(parts[0]) else 2)
        shape = _new_shape(where, array, settings.shape, "frame" in axes, sample_bytes)
        axes = ["frame"] * (len(shape) > len(parse_shape(settings.shape))) + axes
        array, how = reshaped(array, shape), f"{how}, reshaped from {array.shape} with the last axis fastest"
    shown = " as MATLAB and Octave show it" if contents.format.startswith(("MATLAB", "Octave")) else ""
    if len(axes) != len(array.shape) or "range" not in axes or len(set(axes) & set(AXES)) != len(axes):
        raise InputError(
            f"{where} has shape {array.shape}{shown}"
            + (f", which the axes {','.join(axes)} do not fit" if axes else "")
            + f"; name its {len(array.shape)} axes in that order with --axes, each once, from {', '.join(AXES)}, "
            "with range among them. `cfarstream inspect` suggests a command"
        )
    sizes = ", ".join(f"{name} {size}" for name, size in zip(axes, array.shape, strict=True))
    return Samples(array, tuple(axes), f"{contents.format}, {' and '.join(names)}: {how}; axes{shown}: {sizes}")
