"""MATLAB files from v4 to v7, whose variables are loaded whole."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.storage.stored import Container, Stored, in_memory


def read_mat(path: Path, names: str | None) -> Container:
    """Return the numeric variables and struct fields: all, or only those of --dataset if the file has these `names`."""
    from scipy.io import loadmat
    from scipy.io.matlab import MatReadError, matfile_version

    def walk(name: str, value: Any) -> Iterator[tuple[str, Stored]]:
        if isinstance(value, np.ndarray) and value.dtype.kind in "iufc":
            yield name, in_memory(value)
        elif isinstance(value, np.ndarray) and value.size == 1:
            for field in value.dtype.names or ():
                yield from walk(f"{name}/{field}", value[field].item())

    try:
        wanted = names and [name.strip().replace(".", "/").partition("/")[0] for name in names.split(",")]
        variables = loadmat(path, appendmat=False, variable_names=wanted)
        if wanted and not set(wanted) <= set(variables):
            variables = loadmat(path, appendmat=False)
        version = "v4" if matfile_version(path, appendmat=False)[0] == 0 else "v5 to v7"
    except MatReadError as error:
        raise ValueError(error) from None
    return Container(f"MATLAB {version}", {name: array for item in variables.items() for name, array in walk(*item)})
