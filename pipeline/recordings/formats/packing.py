"""NetCDF's attributes for packed and missing values."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pipeline.model.arrays import Array
from pipeline.recordings.contents import Index, StoredArray

_NAMES = ("scale_factor", "add_offset", "_FillValue", "missing_value")


def unpacked(array: StoredArray, attribute: Callable[[str], Any]) -> StoredArray:
    """Apply a real array's scale and offset, and make its fills NaN. `attribute` gives None for an absent one."""
    found = [np.ravel(attribute(name)) for name in _NAMES]
    scale, offset, *fills = (values if values.dtype.kind in "iuf" else np.empty(0) for values in found)
    missing, unsigned = np.concatenate(fills), str(np.ravel(attribute("_Unsigned"))[0]).lower() in ("true", "b'true'")
    if array.dtype.kind not in "iuf" or not (scale.size or offset.size or np.isfinite(missing).any() or unsigned):
        return array

    def read(index: Index) -> Array:
        stored = array.read(index)
        values = stored.astype(float) % 2 ** (8 * stored.itemsize) if unsigned else stored.astype(float)
        values = values * (scale[0] if scale.size else 1) + (offset[0] if offset.size else 0)
        return np.where(np.isin(stored, missing), np.nan, values)

    return replace(array, dtype=np.dtype(float), read=read)
