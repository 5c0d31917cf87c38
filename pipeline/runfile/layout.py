"""How a run file holds its tables and arrays in HDF5. See docs/run-file.md."""

import json
import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from pipeline.errors import InputError, RunError
from pipeline.model.arrays import Array, Rows
from pipeline.model.tables import TABLES, TRUTH, Table
from pipeline.model.truth import Truth

FORMAT_VERSION = 1
_PACKAGE_VERSION = version("cfarstream")
_CHUNK_BYTES, _BLOCK_BYTES = 1 << 16, 16 << 20
PLANS = "plans"
"""The dataset of bytes that has a line of JSON for each plan. A commit counts it as it does a table."""
OPEN, ENDED, CONTINUED = range(3)
"""The values of `ended`: more may follow, the stream's end marker is stored, or the run goes on in its next file."""
STACKS = {"cube": "cubes", "cut": "cut", "secondary": "secondary", "statistics": "statistics"}
"""The dataset that keeps each array of a frame."""


class Commit(NamedTuple):
    """How many rows of each table can be trusted, and whether the run goes on: OPEN, ENDED or CONTINUED."""

    lengths: dict[str, int]
    state: int = OPEN

    def rows(self, name: str) -> int:
        """Return a table's length. One that the file lacks is empty."""
        return self.lengths.get(name, 0)


def truth_rows(frame: int, truth: Iterable[Truth]) -> Rows:
    """Return a frame's rows of /truth."""
    return TRUTH.rows({"frame": frame, **target._asdict()} for target in truth)


def truth_targets(rows: Rows) -> list[Truth]:
    """Return the targets that rows of /truth describe."""
    return [Truth(*row) for row in rows[list(Truth._fields)].tolist()]


def root_attributes(config: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes of a file made with these resolved settings."""
    return {"format_version": FORMAT_VERSION, "package_version": _PACKAGE_VERSION, "config": json.dumps(config)}


def create_file(path: Path, attributes: dict[str, Any], mode: str = "x") -> h5py.File:
    """Create a draft in the HDF5 1.10 format, the oldest that has SWMR; or with mode r+, open one again."""
    try:
        if mode == "x":
            path.unlink(missing_ok=True)
        file = h5py.File(path, mode, libver=("v110", "v110"), rdcc_nbytes=1 << 18)
    except OSError as error:
        raise RunError(f"cannot create a file in {path.parent}: {error}") from None
    file.attrs.update(attributes)
    # HDF5 lets its cache of chunk indexes grow to 32 MiB of entries, which take several times that in memory.
    cache = file.id.get_mdc_config()
    cache.set_initial_size = True
    cache.initial_size = cache.min_size = cache.max_size = 1 << 18
    file.id.set_mdc_config(cache)
    return file


def _opened(path: Path) -> h5py.File:
    with suppress(OSError):
        return h5py.File(path, "r")
    try:
        return h5py.File(path, "r", swmr=True)
    except OSError:
        # On NFS, the lock with which a sink marks its file keeps HDF5's readers out. Commits make reading safe.
        file = h5py.File(path, "r", swmr=True, locking=False)
        if is_own(file):
            return file
        file.close()
        raise


def open_file(path: Path) -> h5py.File:
    """Open any HDF5 file to read, also one that is being written or whose writer was killed."""
    try:
        file = _opened(path)
    except OSError as error:
        raise InputError(f"cannot read {path} as HDF5; it is truncated, damaged or in use: {error}") from None
    if is_own(file) and (found := file.attrs["format_version"]) > FORMAT_VERSION:
        file.close()
        raise InputError(f"{path} has format version {found}, and this release reads {FORMAT_VERSION}; upgrade it")
    return file


def open_run(path: Path) -> h5py.File:
    """Open a run file to read."""
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    file = open_file(path)
    if not (is_own(file) and "commits" in file):
        file.close()
        raise InputError(f"{path} is not a run file; `cfarstream replay` makes one from a recording")
    return file


def is_own(file: h5py.File) -> bool:
    """Return whether this package wrote the file."""
    version, package, config = map(file.attrs.get, ("format_version", "package_version", "config"))
    return (
        isinstance(version, np.integer) and isinstance(package, str) and isinstance(config, str) and config[:1] == "{"
    )


def last_commit(file: h5py.File) -> Commit:
    """Return what can be trusted. In a file that has no commits, as from `cfarsim cube`, that is all."""
    if "commits" not in file:
        return Commit({name: len(file[name]) for name in TABLES if name in file})
    commits = file["commits"]
    last = commits[-1] if len(commits) else np.zeros((), commits.dtype)
    return Commit({name: int(last[name]) for name in last.dtype.names or () if name != "ended"}, int(last["ended"]))


def read_rows(file: h5py.File, table: Table, commit: Commit, start: int = 0) -> Rows:
    """Return a table's committed rows from `start`, with this release's columns."""
    stop = commit.rows(table.name)
    return table.conform(file[table.name][start:stop]) if start < stop else table.empty()


def plan_texts(file: h5py.File, commit: Commit) -> list[str]:
    """Return the JSON text of each committed plan."""
    return bytes(file[PLANS][: commit.rows(PLANS)]).decode().split("\n")[:-1]


def axes_of(dataset: h5py.Dataset) -> tuple[str, ...]:
    """Return the labels of a dataset's axes."""
    return tuple(dimension.label for dimension in dataset.dims)


def blocks(dataset: h5py.Dataset, rows: int) -> Iterator[Array]:
    """Yield a dataset's first `rows`, some megabytes at a time."""
    step = max(_BLOCK_BYTES // (dataset.dtype.itemsize * math.prod(dataset.shape[1:])), 1)
    try:
        if len(dataset) < rows:
            raise OSError("it lacks rows that were committed")
        for start in range(0, rows, step):
            yield dataset[start : min(start + step, rows)]
    except OSError as error:
        raise InputError(f"{dataset.name} of {dataset.file.filename} is damaged: {error}") from None


def create_table(file: h5py.File, name: str, row: np.dtype[Any]) -> h5py.Dataset:
    """Create an empty table that can grow."""
    return file.create_dataset(name, (0,), row, maxshape=(None,), chunks=(max(_CHUNK_BYTES // 8 // row.itemsize, 1),))


def create_stack(
    file: h5py.File, name: str, dtype: np.dtype[Any], shape: tuple[int, ...], axes: tuple[str, ...]
) -> h5py.Dataset:
    """Create an empty dataset that grows by one such array a frame, with labelled axes."""
    chunks = (max(_CHUNK_BYTES // (dtype.itemsize * math.prod(shape)), 1), *shape)
    dataset = file.create_dataset(name, (0, *shape), dtype, maxshape=(None, *shape), chunks=chunks)
    for dimension, label in zip(dataset.dims, ("frame", *axes), strict=True):
        dimension.label = label
    return dataset


def append(dataset: h5py.Dataset, rows: Array) -> None:
    """Add rows along the first axis. h5py's indexing would take several times as long as the writing."""
    if len(rows):
        start, *rest = dataset.id.shape
        rows = np.ascontiguousarray(rows).reshape(len(rows), *rest)
        dataset.id.set_extent((start + len(rows), *rest))
        place = dataset.id.get_space()
        place.select_hyperslab((start, *[0] * len(rest)), rows.shape)
        dataset.id.write(h5py.h5s.create_simple(rows.shape), place, rows, _stored_type(rows.dtype))


@lru_cache(maxsize=64)
def _stored_type(dtype: np.dtype[Any]) -> Any:
    return h5py.h5t.py_create(dtype)
