"""NetCDF-3 files, such as those of McMaster University's IPIX radar."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.config.settings import InputSettings
from pipeline.model.arrays import Array
from pipeline.recordings.contents import FileContents, Index, StoredArray
from pipeline.recordings.datasets import joined
from pipeline.recordings.formats.packing import unpacked

_IPIX_AXES = {"nsweep": "pulse", "ntxpol": "channel", "nrange": "range"}


@contextmanager
def read_netcdf(path: Path, settings: InputSettings) -> Iterator[FileContents]:
    """Yield the numeric variables. An IPIX file also has its two receivers as `like` and `cross`."""
    from scipy.io import netcdf_file

    file = netcdf_file(path, mmap=True)
    try:
        variables, arrays = file.variables, {}
        for name, variable in variables.items():
            if variable.shape and variable.data.dtype.kind in "iuf":
                array = StoredArray(variable.shape, variable.data.dtype, partial(_read, variable), variable.dimensions)
                arrays[name] = unpacked(array, variable._attributes.get, netcdf=True)
        ipix = "adc_data" in variables and "adc_like_I" in variables
        yield FileContents(
            "NetCDF-3", (_receivers(variables) if ipix else {}) | arrays, frontend=_radar(variables) if ipix else {}
        )
    finally:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # the map is closed once nothing refers to it
            file.close()


def _read(variable: Any, index: Index) -> Array:
    return np.array(variable.data[index])


def _receivers(variables: dict[str, Any]) -> dict[str, StoredArray]:
    """IPIX's samples are unsigned bytes, which NetCDF-3 calls signed, and the last axis has each receiver's I and Q."""
    data = variables["adc_data"]

    def read(places: list[int], index: Index) -> Array:
        values = _read(data, index)
        values = values.view(np.uint8) - np.float32(127.5) if values.itemsize == 1 else values
        return joined(values[..., places[0]], values[..., places[1]])

    labels = tuple(_IPIX_AXES.get(name, name) for name in data.dimensions[:-1])
    places = {
        name: [int(variables[f"adc_{name}_{part}"].data.item()) for part in "IQ"]
        for name in ("like", "cross")
        if f"adc_{name}_I" in variables
    }
    return {
        name: StoredArray(data.shape[:-1], np.dtype(np.complex64), partial(read, positions), labels)
        for name, positions in places.items()
    }


def _radar(variables: dict[str, Any]) -> dict[str, float]:
    scales = {"prf": ("PRF", 1.0), "carrier": ("RF_frequency", 1e9)}
    return {
        key: scale * float(variables[name].data.item()) for key, (name, scale) in scales.items() if name in variables
    }
