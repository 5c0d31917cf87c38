"""Writing one run file so that it survives its writer."""

import atexit
import os
import shutil
import sys
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from pipeline.errors import RunError
from pipeline.host import locks
from pipeline.model.arrays import Array, join
from pipeline.model.tables import FRAMES, TABLES, Table
from pipeline.runfile import layout, outputs

_LEAST_RESERVE, _MOST_RESERVE = 1 << 20, 64 << 20


class Form(NamedTuple):
    """The type, shape and axis names of an array that every frame has."""

    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    axes: tuple[str, ...]


def _require_room(folder: Path, needed: int) -> None:
    """HDF5 cannot close a file cleanly on a full disk, so stop while a reserve is left: 5%, from 1 to 64 MiB."""
    usage = shutil.disk_usage(folder)
    reserve = min(max(usage.total // 20, _LEAST_RESERVE), _MOST_RESERVE)
    if usage.free < needed + reserve:
        raise RunError(
            f"the disk of {folder.resolve()} is nearly full ({usage.free / 2**20:.1f} MiB free); all that was "
            "committed is readable. Make room, and go on with --resume"
        )


class RunWriter:
    """Appends rows in SWMR mode, which keeps flushed rows readable if the process is killed.

    SWMR allows no new datasets, so the `forms` of the per-frame arrays are fixed at the start. The file is a draft
    until `publish`, so no kill leaves it half made. The `tables` are this release's unless they are given.
    """

    def __init__(
        self,
        path: Path,
        attributes: dict[str, Any],
        forms: dict[str, Form],
        fsync: bool = False,
        tables: dict[str, Table] | None = None,
    ) -> None:
        outputs.remove_dead_drafts(path)
        _require_room(path.parent, 0)
        self.path, self.forms = path, forms
        self._tables = tables or TABLES
        types = {name: table.dtype for name, table in self._tables.items()} | {layout.PLANS: np.dtype("u1")}
        self.lengths = dict.fromkeys(types, 0)
        """The rows of each table, committed or not."""
        self._committed = dict(self.lengths)
        self._draft: Path | None = outputs.draft_path(path)
        self._fsync, self._broken = fsync, False
        self._file = layout.create_file(outputs.draft_path(path), attributes)
        self._datasets = {name: layout.create_table(self._file, name, row) for name, row in types.items()}
        self._datasets |= {name: layout.create_stack(self._file, name, *form) for name, form in forms.items()}
        self._commit_type = np.dtype([*((name, "i8") for name in types), ("ended", "u1")])
        self._commits = layout.create_table(self._file, "commits", self._commit_type)
        self._claim = self._share(outputs.draft_path(path))
        self._pending: dict[str, list[Array]] = defaultdict(list)
        self._pending_bytes = 0

    @property
    def size(self) -> int:
        """The file's bytes, with those that wait for a commit."""
        return os.fstat(self._claim).st_size + self._pending_bytes

    @property
    def deleted(self) -> bool:
        """Whether the file has lost its name, so that nothing written to it can be read."""
        return not os.fstat(self._claim).st_nlink

    def publish(self, replace: bool) -> None:
        """Commit, and give the file its name."""
        self.commit()
        if self._draft is None:
            return
        if not locks.POSIX_FILES:  # an open file cannot be renamed
            self._file.close()
            os.close(self._claim)
        try:
            outputs.put_in_place(self._draft, self.path, replace)
            self._draft = None
        finally:
            if not locks.POSIX_FILES:
                self._file = layout.create_file(self._draft or self.path, {}, "r+")
                self._datasets, self._commits = (
                    {name: self._file[name] for name in self._datasets},
                    self._file["commits"],
                )
                self._claim = self._share(self._draft or self.path)

    def add(self, name: str, rows: Array) -> None:
        """Add rows to a table, or frames to a per-frame array."""
        if len(rows):
            if name in self._tables:
                rows = self._tables[name].conform(rows)
            self._pending[name].append(rows)
            self._pending_bytes += rows.nbytes
            if name in self.lengths:
                self.lengths[name] += len(rows)

    def commit(self, state: int = layout.OPEN) -> None:
        """Flush the data, and only then the row of table lengths that vouches for it."""
        pending, needed = self._pending, self._pending_bytes
        self._pending, self._pending_bytes = defaultdict(list), 0
        try:
            _require_room(self.path.parent, needed)
        except RunError:
            self.lengths = dict(self._committed)
            raise
        try:
            for name, pieces in pending.items():
                layout.append(self._datasets[name], join(pieces))
            self._flush(self._file)
            layout.append(self._commits, np.array([(*self.lengths.values(), state)], self._commit_type))
            self._flush(self._commits)
        except (OSError, RuntimeError) as error:
            # HDF5 would fail again on closing the file, and crash the interpreter at its exit.
            self._broken = True
            atexit.register(_exit_at_once, self._file)
            raise RunError(
                f"cannot write {self.path}, perhaps as the disk is full; `recover` saves the rest: {error}"
            ) from None
        self._committed = dict(self.lengths)

    def close(self) -> None:
        """Close the file, without what is not committed. A draft that was never published is removed."""
        if not self._broken:
            self._file.close()
        os.close(self._claim)
        if self._draft is not None:
            self._draft.unlink(missing_ok=True)

    def _share(self, path: Path) -> int:
        """Let readers in, and return a descriptor that marks the file as being written."""
        self._file.swmr_mode = True
        locks.mark_as_written(descriptor := os.open(path, os.O_RDWR))
        return descriptor

    def _flush(self, part: h5py.File | h5py.Dataset) -> None:
        part.flush()
        if self._fsync:
            os.fsync(self._claim)


def _exit_at_once(_: h5py.File) -> None:
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(1)


def copy_committed(source: Path, out: Path, fsync: bool = False) -> tuple[RunWriter, int]:
    """Return an unpublished writer for `out` with all that `source` has committed, and its last commit's state.

    The copy has the tables and columns of this release, and those of the release that wrote `source`.
    """
    with layout.open_run(source) as file:
        commit, tables, forms = layout.last_commit(file), dict(TABLES), {}
        for name in commit.lengths:
            if name != layout.PLANS:
                tables[name] = tables.get(name, Table(name, {})).widened(file[name].dtype)
        for name, data in file.items():
            if isinstance(data, h5py.Dataset) and (axes := layout.axes_of(data))[:1] == ("frame",):
                forms[name] = Form(data.dtype, data.shape[1:], axes[1:])
        writer = RunWriter(out, dict(file.attrs), forms, fsync, tables)
        try:
            for name, count in (dict.fromkeys(forms, commit.rows(FRAMES.name)) | commit.lengths).items():
                for block in layout.blocks(file[name], count):
                    writer.add(name, block)
                    writer.commit()
        except BaseException:
            writer.close()
            raise
    return writer, commit.state


def recover(source: Path, out: Path, overwrite: bool) -> dict[str, int]:
    """Copy what a run file has committed into an ordinary file, and return the tables' lengths."""
    outputs.check_output(out, overwrite, [source])
    writer, state = copy_committed(source, out)
    try:
        writer.publish(overwrite)
        writer.commit(state)
    finally:
        writer.close()
    return writer.lengths
