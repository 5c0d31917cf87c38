"""The names and row types of the run file. See docs/run-file.md."""

import json
import math
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from pipeline.errors import InputError, RunError

FORMAT_VERSION = 1
_PACKAGE_VERSION = version("cfarstream")
TEXT_BYTES = 256
HISTOGRAM_BINS = 32
_CHUNK_BYTES, _BLOCK_BYTES = 1 << 16, 16 << 20


def _row(**columns: str) -> np.dtype:
    return np.dtype(list(columns.items()))


_PHYSICAL = {"range_m": "f8", "velocity_m_s": "f8", "angle_deg": "f8"}
TABLES = {
    "detections": _row(
        frame="i8",
        range="i8",
        doppler="f8",
        angle="f8",
        statistic="f8",
        threshold="f8",
        snr_db="f8",
        steering="i4",
        pulse="i4",
        channel="i4",
        detector="i4",
        **_PHYSICAL,
    ),
    "peaks": _row(
        frame="i8",
        range="f8",
        doppler="f8",
        angle="f8",
        statistic="f8",
        snr_db="f8",
        members="i4",
        detector="i4",
        **_PHYSICAL,
    ),
    "detectors": _row(
        label=f"S{TEXT_BYTES}",
        method="S16",
        threshold="f8",
        floor="f8",
        pfa="f8",
        pfa_low="f8",
        pfa_high="f8",
        trials="i8",
        plan="i4",
    ),
    "frames": _row(
        frame="i8",
        time_ns="i8",
        tests="i8",
        detections="i8",
        invalid="i8",
        ranges="i8",
        loss_factor="f8",
        latency_s="f8",
        loss_deciles="(10,)i4",
        plan="i4",
    ),
    "tallies": _row(
        frame="i8",
        detector="i4",
        tests="i8",
        detections="i8",
        clear_tests="i8",
        false_alarms="i8",
        histogram=f"({HISTOGRAM_BINS},)i4",
    ),
    "scores": _row(
        frame="i8", target="i8", detector="i4", trials="i4", hits="i4", snr_db="f8", cos2="f8", predictable="u1"
    ),
    "streams": _row(stream="S64", sequence="i8", frame="i8"),
    "plans": np.dtype("u1"),
    "gaps": _row(frame="i8", count="i8", cause=f"S{TEXT_BYTES}"),
    "truth": _row(
        frame="i8",
        target="i8",
        range="i8",
        doppler="f8",
        angle="f8",
        snr_db="f8",
        mismatch="f8",
        cos2="f8",
        swerling="i4",
    ),
}
RESULT_TABLES = {name: TABLES[name] for name in ("detections", "peaks")}
"""The tables that a detector fills."""
COMMIT = _row(**dict.fromkeys(TABLES, "i8"), ended="u1")
OPEN, ENDED, CONTINUED = range(3)
"""The values of `ended`: more may follow, the stream's end marker is stored, or the run goes on in its next file."""
STACKS = {"cube": "cubes", "cut": "cut", "secondary": "secondary", "statistics": "statistics"}
"""The dataset that keeps each array of a frame."""


def truth_rows(frame: int, truth: list[dict[str, Any]]) -> NDArray:
    """Turn the truth that travels with a frame into rows."""
    return table_rows("truth", [{"swerling": 0} | target | {"frame": frame} for target in truth])


def truth_targets(rows: NDArray) -> list[dict[str, Any]]:
    """Turn rows into the truth that travels with a frame."""
    return [dict(zip((rows.dtype.names or ())[1:], row[1:], strict=True)) for row in rows.tolist()]


def table_rows(table: str, rows: list[dict[str, Any]]) -> NDArray:
    """Turn maps of columns into rows. Text is cut to fit, at a whole character, and None becomes NaN."""

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return value.encode(errors="replace")[:TEXT_BYTES].decode(errors="ignore").encode()
        return np.nan if value is None else value

    return np.array([tuple(cell(row[name]) for name in TABLES[table].names or ()) for row in rows], TABLES[table])


def root_attributes(config: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes of a file made with these resolved settings."""
    return {"format_version": FORMAT_VERSION, "package_version": _PACKAGE_VERSION, "config": json.dumps(config)}


def create_file(path: Path, attributes: dict[str, Any]) -> h5py.File:
    """Create a draft in the HDF5 1.10 format, the oldest that has SWMR."""
    try:
        path.unlink(missing_ok=True)
        file = h5py.File(path, "x", libver=("v110", "v110"), rdcc_nbytes=1 << 18)
    except OSError as error:
        raise RunError(f"cannot create a file in {path.parent}: {error}") from None
    file.attrs.update(attributes)
    # HDF5 lets its cache of chunk indexes grow to 32 MiB of entries, which take several times that in memory.
    cache = file.id.get_mdc_config()
    cache.set_initial_size = True
    cache.initial_size = cache.min_size = cache.max_size = 1 << 18
    file.id.set_mdc_config(cache)
    return file


def open_file(path: Path) -> h5py.File:
    """Open any HDF5 file to read, also one that is being written or whose writer was killed."""
    try:
        try:
            file = h5py.File(path, "r")
        except OSError:
            file = h5py.File(path, "r", swmr=True)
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
    return all(name in file.attrs for name in ("format_version", "package_version", "config"))


def committed(file: h5py.File) -> dict[str, int]:
    """Return how many rows of each table can be trusted, and `ended`."""
    if "commits" not in file:
        return {name: len(file[name]) for name in TABLES if name in file}
    last = file["commits"][-1] if len(file["commits"]) else np.zeros((), COMMIT)
    return {name: int(last[name]) for name in last.dtype.names or ()}


def plans(file: h5py.File, counts: dict[str, int]) -> list[str]:
    """Return the JSON text of each plan within `counts`."""
    return file["plans"][: counts["plans"]].tobytes().decode().split("\n")[:-1]


def blocks(dataset: h5py.Dataset, rows: int) -> Iterator[NDArray]:
    """Yield a dataset's first `rows`, some megabytes at a time."""
    step = max(_BLOCK_BYTES // (dataset.dtype.itemsize * math.prod(dataset.shape[1:])), 1)
    try:
        if len(dataset) < rows:
            raise OSError("it lacks rows that were committed")
        for start in range(0, rows, step):
            yield dataset[start : min(start + step, rows)]
    except OSError as error:
        raise InputError(f"{dataset.name} of {dataset.file.filename} is damaged: {error}") from None


def create_table(file: h5py.File, name: str, row: np.dtype) -> h5py.Dataset:
    """Create an empty table that can grow."""
    return file.create_dataset(name, (0,), row, maxshape=(None,), chunks=(_CHUNK_BYTES // 8 // row.itemsize,))


def create_stack(
    file: h5py.File, name: str, dtype: np.dtype, shape: tuple[int, ...], axes: tuple[str, ...]
) -> h5py.Dataset:
    """Create an empty dataset that grows by one such array a frame, with labelled axes."""
    chunks = (max(_CHUNK_BYTES // (dtype.itemsize * math.prod(shape)), 1), *shape)
    dataset = file.create_dataset(name, (0, *shape), dtype, maxshape=(None, *shape), chunks=chunks)
    for dimension, label in zip(dataset.dims, ("frame", *axes), strict=True):
        dimension.label = label
    return dataset


def join(pieces: list[NDArray]) -> NDArray:
    """Concatenate arrays of one type. For tables this is many times faster than np.concatenate."""
    if len(pieces) == 1:
        return pieces[0]
    return np.frombuffer(b"".join([piece.tobytes() for piece in pieces]), pieces[0].dtype).reshape(
        -1, *pieces[0].shape[1:]
    )


def append(dataset: h5py.Dataset, rows: NDArray) -> None:
    """Add rows along the first axis."""
    if len(rows):
        start = len(dataset)
        dataset.resize(start + len(rows), axis=0)
        dataset[start:] = rows
