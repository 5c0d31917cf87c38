"""NetCDF's conventions for packed and missing values."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pipeline.model.arrays import Array
from pipeline.recordings.contents import Index, StoredArray

# What NetCDF leaves where nothing was written, unless _FillValue says otherwise. Bytes have no value to spare.
_DEFAULT_FILLS = {
    "i2": 1 - 2**15,
    "u2": 2**16 - 1,
    "i4": 1 - 2**31,
    "u4": 2**32 - 1,
    "i8": 2 - 2**63,
    "u8": 2**64 - 2,
    "f4": 15.0 * 2**119,
    "f8": 15.0 * 2**119,
}


def unpacked(array: StoredArray, attribute: Callable[[str], Any], netcdf: bool) -> StoredArray:
    """Apply a real array's scale and offset, and make its fills NaN. `attribute` gives None for an absent one.

    A variable of a `netcdf` file also has that format's default fill, and may have a range of valid values.
    """

    def numbers(name: str) -> list[Any]:
        values = np.ravel(attribute(name))
        return list(values) if values.dtype.kind in "iuf" else []

    if array.dtype.kind not in "iuf":
        return array
    scale, offset, fills = numbers("scale_factor"), numbers("add_offset"), numbers("_FillValue")
    unsigned = str(np.ravel(attribute("_Unsigned"))[0]).lower() in ("true", "b'true'")
    if netcdf and not fills and not unsigned and (kind := array.dtype.str[1:]) in _DEFAULT_FILLS:
        fills = [array.dtype.type(_DEFAULT_FILLS[kind])]
    fills = [fill for fill in fills + numbers("missing_value") if np.isfinite(fill)]
    least, most = [], []
    if netcdf and not unsigned:
        span = numbers("valid_range")
        least, most = span[:1] or numbers("valid_min"), span[1:] or numbers("valid_max")
    if not (scale or offset or fills or least or most or unsigned):
        return array
    dtype = np.dtype(float) if scale or offset or unsigned else np.result_type(array.dtype, np.float32)

    def read(index: Index) -> Array:
        stored = array.read(index)
        values = stored.astype(dtype) % 2 ** (8 * stored.itemsize) if unsigned else stored.astype(dtype)
        values[np.isin(stored, fills)] = np.nan
        if least:
            values[stored < least[0]] = np.nan
        if most:
            values[stored > most[0]] = np.nan
        if scale:
            values *= scale[0]
        if offset:
            values += offset[0]
        return values

    return replace(array, dtype=dtype, read=read)
