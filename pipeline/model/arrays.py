"""Names for the kinds of array, and for plain JSON data."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Indices = NDArray[np.int64]
Rows = NDArray[Any]
"""A structured array: rows of one of the tables of pipeline.model.tables."""
Json = dict[str, Any]
"""A map on its way to or from the wire, a file or --json, or one that is a user's own and is only passed on."""


class Labelled(NamedTuple):
    """An array with a name for each axis."""

    values: Array
    axes: tuple[str, ...]


def unmasked(values: ArrayLike) -> Array:
    """Return a plain array, with NaN wherever a masked array, or a list of them, hides a number."""
    if isinstance(values, list | tuple) and any(isinstance(item, np.ma.MaskedArray) for item in values):
        return np.array([unmasked(item) for item in values])
    array = np.asanyarray(values)
    if isinstance(array, np.ma.MaskedArray) and array.dtype.kind in "iufc" and array.mask.any():
        return np.asarray(np.ma.filled(array.astype(np.result_type(array.dtype, np.float32)), np.nan))
    return np.asarray(array)


def join(pieces: list[Array]) -> Array:
    """Concatenate arrays of one type. For tables this is many times faster than np.concatenate."""
    if len(pieces) == 1:
        return pieces[0]
    data = bytearray().join([piece.tobytes() for piece in pieces])
    return np.frombuffer(data, pieces[0].dtype).reshape(-1, *pieces[0].shape[1:])


def descending(values: Floats) -> Indices:
    """Return the order of `values` from the largest down, with equal ones as they come."""
    order = np.argsort(-values)  # several times as fast as a stable sort, and the same unless there are ties
    ordered = values[order]
    return order if (ordered[:-1] > ordered[1:]).all() else np.argsort(-values, kind="stable")
