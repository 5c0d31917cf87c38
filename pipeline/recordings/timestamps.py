"""The times at which a recording's frames were taken."""

from pathlib import Path

import numpy as np

from pipeline.config.settings import InputSettings
from pipeline.errors import InputError
from pipeline.model.arrays import Floats
from pipeline.recordings.contents import FileContents
from pipeline.recordings.datasets import listing
from pipeline.recordings.opening import naming_damage

_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}


def frame_times(path: Path, contents: FileContents, settings: InputSettings, sizes: dict[str, int]) -> Floats | None:
    """Read the dataset that `timestamps` names, which has a time for each stored frame or each pulse, as seconds."""
    if settings.timestamps is None:
        return None
    name, _, unit = settings.timestamps.strip().rpartition(":")
    name, unit = (name, unit) if unit in _UNITS and name else (settings.timestamps.strip(), "s")
    real = [key for key, array in contents.arrays.items() if array.dtype.kind in "iuf"]
    if (name := name.strip("/")) not in real:
        raise InputError(f"{path} has no real dataset {name!r}; --timestamps takes: {listing(contents, real)}")
    array, frames, pulses = contents.arrays[name], sizes.get("frame", 1), sizes.get("pulse", 1)
    step, count = settings.frame_pulses or pulses, int(np.prod(array.shape))
    if count != frames * pulses and (count != frames or step != pulses):
        wanted = f"{frames * pulses:,} pulses" + (f" or its {frames:,} frames" if step == pulses else "")
        raise InputError(f"timestamps {name} has {count:,} values; {path} needs one for each of its {wanted}")
    with naming_damage(path, contents.format):
        times = array.read((slice(None),) * len(array.shape)).astype(float) * _UNITS[unit]
    if (
        times.shape == (pulses, frames)
        and frames > 1
        and (pulses != frames or list(sizes).index("pulse") < list(sizes).index("frame"))
    ):
        times = times.T
    return np.asarray(times.reshape(frames, -1)[:, : pulses // step * step : step].ravel())
