"""SigMF recordings, through the optional sigmf package."""

import tarfile
import warnings
from pathlib import Path

import numpy as np

from pipeline.config.settings import InputSettings
from pipeline.errors import InputError
from pipeline.model.arrays import Array
from pipeline.recordings.contents import FileContents, Index, StoredArray


def read_sigmf(path: Path, settings: InputSettings) -> FileContents:
    """Return the samples, with the sample rate and the carrier where they are stated."""
    try:
        from jsonschema import ValidationError
        from sigmf import error, sigmffile
    except ImportError:
        raise InputError(f"{path} is SigMF, which needs a package that is absent: pip install sigmf") from None
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "Data source")
            recording = sigmffile.fromfile(path, skip_checksum=True, autoscale=False)
    except (error.SigMFError, ValidationError, Warning, tarfile.TarError) as cause:
        raise ValueError(cause) from None
    if not isinstance(recording, sigmffile.SigMFFile) or not (recording.data_file or recording.data_buffer):
        raise InputError(f"{path} has no samples of its own; keep its .sigmf-data file beside it, or name a recording")
    kind = sigmffile.dtype_info(recording.get_global_field("core:datatype"))
    centre = (1 + 1j) * 2 ** (8 * kind["component_size"] - 1) if kind["is_unsigned"] and kind["is_complex"] else 0
    shape = (recording.sample_count, *[recording.num_channels] * (recording.num_channels > 1))

    def read(index: Index) -> Array:
        start, stop, _ = index[0].indices(shape[0])
        return np.asarray(recording.read_samples(start, stop - start).reshape(-1, *shape[1:])[:, *index[1:]] - centre)

    stated = {
        "sample_rate": recording.get_global_field("core:sample_rate"),
        "carrier": next((capture.get("core:frequency") for capture in recording.get_captures()), None),
    }
    array = StoredArray(shape, np.dtype(np.complex64 if kind["is_complex"] else np.float32), read)
    return FileContents("SigMF", {"samples": array}, frontend={key: value for key, value in stated.items() if value})
