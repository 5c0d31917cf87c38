"""Reading recorded frames from HDF5, one at a time."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from pipeline.errors import InputError
from pipeline.storage import layout


class Recording:
    """A complex dataset with named axes, or the input kept in a file that this package wrote.

    `axes` names each array's axes within a frame; `config` is the stored configuration, if any.
    """

    def __init__(self, path: Path, dataset: str | None, axes: str | None) -> None:
        self.path = path
        with self._open() as file:
            self._own = "format_version" in file.attrs and "package_version" in file.attrs
            if self._own and file.attrs["format_version"] > layout.FORMAT_VERSION:
                raise InputError(f"{path} has format version {file.attrs['format_version']}; upgrade cfarstream")
            self.config: dict[str, Any] = json.loads(file.attrs["config"]) if self._own else {}
            self.datasets = self._choose(file, dataset)
            self.stored_axes = {name: self._axes(file[where], axes) for name, where in self.datasets.items()}
            first = next(iter(self.datasets))
            self.sizes = dict(zip(self.stored_axes[first], file[self.datasets[first]].shape, strict=True))
        self.axes = {name: tuple(a for a in names if a != "frame") for name, names in self.stored_axes.items()}
        self.length: int = self.sizes.get("frame", 1)

    def read(self) -> Iterator[tuple[int, dict[str, NDArray], list[dict[str, Any]] | None]]:
        """Yield each frame's number, arrays and truth. A run's frames keep their numbers, and so its gaps."""
        with self._open() as file:
            numbers = file["frames"]["frame"] if self._own and "frames" in file else np.arange(self.length)
            truth = file["truth"][:] if self._own and len(file["truth"]) else None
            truth_frames = None if truth is None else np.ascontiguousarray(truth["frame"])
            for index, number in enumerate(numbers.tolist()):
                arrays = {
                    name: file[where][tuple(index if a == "frame" else slice(None) for a in self.stored_axes[name])]
                    for name, where in self.datasets.items()
                }
                targets = None
                if truth is not None and truth_frames is not None:
                    rows = truth[slice(*np.searchsorted(truth_frames, [number, number + 1]))]
                    targets = [{name: row[name].item() for name in row.dtype.names[1:]} for row in rows]
                yield number, arrays, targets

    def _open(self) -> h5py.File:
        if not self.path.is_file():
            raise InputError(f"{self.path}: no such file")
        try:
            return h5py.File(self.path, "r")
        except OSError as error:
            raise InputError(f"cannot read {self.path} as HDF5: {error}") from None

    def _choose(self, file: h5py.File, dataset: str | None) -> dict[str, str]:
        if self._own and dataset is None:
            kept = {name: where for name, where in layout.INPUT_DATASETS.items() if where in file}
            if not kept:
                raise InputError(f"{self.path} holds no input to replay; record it with --keep-input")
            return kept
        names: list[str] = []
        file.visit(names.append)
        found = [name for name in names if isinstance(file[name], h5py.Dataset) and file[name].dtype.kind == "c"]
        if dataset is None and len(found) == 1:
            dataset = found[0]
        if not dataset or not isinstance(file.get(dataset), h5py.Dataset):
            fault = f"no dataset {dataset!r}" if dataset else "no lone complex dataset"
            raise InputError(f"{self.path} has {fault}; --dataset takes a complex one: {', '.join(found) or 'none'}")
        if file[dataset].dtype.name not in ("complex64", "complex128"):
            raise InputError(f"dataset {dataset!r} holds {file[dataset].dtype}, not complex64 or complex128")
        return {"cube": dataset}

    @staticmethod
    def _axes(data: h5py.Dataset, axes: str | None) -> tuple[str, ...]:
        if not data.size:
            raise InputError(f"dataset {data.name} is empty: its shape is {data.shape}")
        given = axes.split(",") if axes else [dimension.label for dimension in data.dims]
        names = tuple(name.strip().lower() for name in given)
        if len(names) != data.ndim or not all(names):
            raise InputError(
                f"dataset {data.name} has shape {data.shape}; name its {data.ndim} axes in that order with --axes, "
                "from frame, pulse, channel and range"
            )
        return names


def read_matrix(name: str, path: Path) -> NDArray:
    """Read the setting `name` from a .npy file of a matrix, or of a vector, which becomes one row."""
    try:
        matrix = np.load(path, allow_pickle=False)
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"{name} {path} is not a readable .npy file: {error}") from None
    if not isinstance(matrix, np.ndarray) or matrix.dtype.kind not in "cfi" or matrix.ndim not in (1, 2):
        raise InputError(f"{name} {path} must hold one numeric array with one or two axes")
    return np.atleast_2d(matrix)
