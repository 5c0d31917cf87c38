"""Small files that settings name: steering vectors, design matrices, replicas, places and calibrations."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.config.settings import Config, InputSettings
from pipeline.errors import InputError
from pipeline.frontend.chain import RANGE_BIAS
from pipeline.model.arrays import Array
from pipeline.model.names import real_path
from pipeline.recordings.array_files import checked_places, is_text, read_places_table, stored_range_bias
from pipeline.recordings.boards.ti import read_ti_factors
from pipeline.recordings.datasets import as_numbers
from pipeline.recordings.opening import naming_damage, open_contents


def read_matrix(name: str, path: Path, objects: Mapping[str, Any] = {}) -> Array:
    """Read the setting `name` from a file of one matrix, or of one vector, which becomes a row.

    The path may stand in for one of the `objects` that a Python program gave.
    """
    try:
        if name == RANGE_BIAS:
            return np.array([[0.0 if path.name in objects else _range_bias(real_path(path))]])
        matrix = np.asarray(objects[path.name]) if path.name in objects else _stored(name, real_path(path))
        return checked_places(matrix) if name == "elements" else matrix
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _range_bias(path: Path) -> float:
    return read_ti_factors(path)[0] if path.suffix.lower() == ".cfg" else stored_range_bias(path)


def _stored(name: str, path: Path) -> Array:
    if name == "elements" and is_text(path):
        return read_places_table(path)
    if name == "calibration" and path.suffix.lower() == ".cfg":
        return read_ti_factors(path)[1]
    with open_contents(path, InputSettings()) as contents, naming_damage(path, contents.format):
        arrays = list(contents.arrays.values())
        if len(arrays) != 1 or len(arrays[0].shape) not in (1, 2) or not all(arrays[0].shape):
            raise InputError(f"{path} must hold one numeric array with one or two axes")
        return np.atleast_2d(as_numbers(arrays[0].read((slice(None),) * len(arrays[0].shape))))


def file_digests(config: Config) -> dict[str, str]:
    """Return a digest of each matrix that the front end and the detectors read, by its setting."""
    files = {key: path for key, path in (config.frontend.files | config.detection.files).items() if key != "thresholds"}
    matrices = {key: read_matrix(key, path, config.objects).astype(np.complex128) for key, path in files.items()}
    return {key: hashlib.sha256(matrix.tobytes()).hexdigest()[:32] for key, matrix in matrices.items()}
