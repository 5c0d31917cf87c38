"""MATLAB files from v4 to v7, whose variables are loaded whole."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.config.settings import InputSettings
from pipeline.recordings.contents import FileContents, StoredArray, saved_in_turn


def read_mat(path: Path, settings: InputSettings) -> FileContents:
    """Return the numeric variables, cells and struct fields: all, or only those of --dataset if the file has them."""
    from scipy.io import loadmat
    from scipy.io.matlab import MatReadError, matfile_version

    def walk(name: str, value: Any) -> Iterator[tuple[str, StoredArray]]:
        if isinstance(value, np.ndarray) and value.dtype.kind in "iufc":
            yield name, StoredArray.of(value)
        elif isinstance(value, np.ndarray) and value.dtype.names:
            for field in value.dtype.names:
                yield from walk(f"{name}/{field}", value[field])
        elif isinstance(value, np.ndarray) and value.dtype.kind == "O":  # cells, or one field of a struct array
            found: dict[str, list[StoredArray]] = {}
            for item in value.ravel("F"):
                for key, array in walk(name, item):
                    found.setdefault(key, []).append(array)
            for key, parts in found.items():
                yield from saved_in_turn(key, parts).items()

    names = settings.dataset
    try:
        wanted = names and [name.strip().replace(".", "/").partition("/")[0] for name in names.split(",")]
        variables = loadmat(path, appendmat=False, variable_names=wanted)
        if wanted and not set(wanted) <= set(variables):
            variables = loadmat(path, appendmat=False)
        version = "v4" if matfile_version(path, appendmat=False)[0] == 0 else "v5 to v7"
    except MatReadError as error:
        raise ValueError(error) from None
    return FileContents(f"MATLAB {version}", {name: array for item in variables.items() for name, array in walk(*item)})
