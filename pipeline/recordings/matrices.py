"""Small files that settings name: steering vectors, design matrices and replicas."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.config.settings import Config, InputSettings
from pipeline.errors import InputError
from pipeline.model.arrays import Array
from pipeline.model.names import real_path
from pipeline.recordings.datasets import as_numbers
from pipeline.recordings.opening import naming_damage, open_contents


def read_matrix(name: str, path: Path, objects: Mapping[str, Any] = {}) -> Array:
    """Read the setting `name` from a file of one matrix, or of one vector, which becomes a row.

    The path may stand in for one of the `objects` that a Python program gave.
    """
    if path.name in objects:
        return np.asarray(objects[path.name])
    path = real_path(path)
    try:
        with open_contents(path, InputSettings()) as contents, naming_damage(path, contents.format):
            arrays = list(contents.arrays.values())
            if len(arrays) != 1 or len(arrays[0].shape) not in (1, 2) or not all(arrays[0].shape):
                raise InputError(f"{path} must hold one numeric array with one or two axes")
            return np.atleast_2d(as_numbers(arrays[0].read((slice(None),) * len(arrays[0].shape))))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def file_digests(config: Config) -> dict[str, str]:
    """Return a digest of each matrix that the front end and the detectors read, by its setting."""
    files = {key: path for key, path in (config.frontend.files | config.detection.files).items() if key != "thresholds"}
    matrices = {key: read_matrix(key, path, config.objects).astype(np.complex128) for key, path in files.items()}
    return {key: hashlib.sha256(matrix.tobytes()).hexdigest()[:32] for key, matrix in matrices.items()}
