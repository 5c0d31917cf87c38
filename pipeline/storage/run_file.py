"""Writing the run file."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.errors import InputError
from pipeline.storage import layout


class RunWriter:
    """Appends frames in SWMR mode, which keeps flushed rows readable if the process is killed.

    SWMR allows no new datasets, so it starts with the first frame, which fixes the per-frame arrays' shapes.
    """

    def __init__(self, path: Path, overwrite: bool) -> None:
        self._file = layout.create_file(path, overwrite)
        self._tables = {name: layout.create_table(self._file, name, row) for name, row in layout.TABLES.items()}
        self._commits = layout.create_table(self._file, "commits", layout.COMMIT)
        self._pending: dict[str, list[NDArray]] = defaultdict(list)
        self._stacks: dict[str, Any] = {}
        self._forms: dict[str, tuple[np.dtype, tuple[int, ...]]] | None = None

    def add_frame(
        self,
        rows: dict[str, NDArray],
        arrays: dict[str, NDArray],
        axes: dict[str, tuple[str, ...]],
        config: dict[str, Any],
    ) -> None:
        """Add a frame's table rows and arrays, or nothing if its arrays differ in form from the first frame's."""
        forms = {name: (array.dtype, array.shape) for name, array in arrays.items()}
        if self._forms is None:
            self._forms = forms
            layout.write_config(self._file, config)
            self._stacks = {name: layout.create_stack(self._file, name, arrays[name], axes[name]) for name in arrays}
            self._file.swmr_mode = True
        if forms != self._forms:
            raise InputError(f"the frame has {forms}, but the run file holds {self._forms}")
        for name, array in arrays.items():
            self._pending[name].append(array[None])
        for name, table in rows.items():
            self._pending[name].append(table)

    def add_gap(self, frame: int, count: int, cause: str) -> None:
        """Record that `count` frames, from `frame` on, are not stored."""
        self._pending["gaps"].append(layout.table_rows("gaps", [{"frame": frame, "count": count, "cause": cause}]))

    def commit(self, ended: bool = False) -> None:
        """Flush the data, and only then the row of table lengths that vouches for it."""
        for name, pending in self._pending.items():
            layout.append((self._tables | self._stacks)[name], layout.join(pending))
        self._pending.clear()
        self._file.flush()
        layout.append(self._commits, np.array([(*map(len, self._tables.values()), ended)], layout.COMMIT))
        self._commits.flush()

    def close(self, ended: bool) -> None:
        """Commit and close; `ended` says that the stream's end marker arrived."""
        try:
            self.commit(ended)
        finally:
            self._file.close()
