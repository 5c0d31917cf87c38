"""Small files that settings name: steering vectors, design matrices and replicas."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pipeline.errors import InputError
from pipeline.settings import InputSettings
from pipeline.storage.formats import naming_damage, open_container
from pipeline.storage.samples import as_numbers


def read_matrix(name: str, path: Path) -> NDArray:
    """Read the setting `name` from a file of one matrix, or of one vector, which becomes a row."""
    try:
        with open_container(path, InputSettings()) as container, naming_damage(path, container.format):
            arrays = list(container.arrays.values())
            if len(arrays) != 1 or len(arrays[0].shape) not in (1, 2) or not all(arrays[0].shape):
                raise InputError(f"{path} must hold one numeric array with one or two axes")
            return np.atleast_2d(as_numbers(arrays[0].read((slice(None),) * len(arrays[0].shape))))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
