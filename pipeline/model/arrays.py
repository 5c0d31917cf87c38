"""Names for the kinds of array, and for plain JSON data."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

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


def join(pieces: list[Array]) -> Array:
    """Concatenate arrays of one type. For tables this is many times faster than np.concatenate."""
    if len(pieces) == 1:
        return pieces[0]
    data = bytearray().join([piece.tobytes() for piece in pieces])
    return np.frombuffer(data, pieces[0].dtype).reshape(-1, *pieces[0].shape[1:])
