"""A run's statistics as one array that is read only where it is indexed."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.errors import InputError
from pipeline.model.arrays import Array, Labelled
from pipeline.runfile import layout

_BLOCK_VALUES = 1 << 21


class Statistics:
    """Index it as a NumPy array with these `axes`. The first index counts stored frames, as the rows of /frames do.

    If a run's settings changed its shape, `shape` is that of the first file, and an index must stay within one shape.
    """

    dtype = np.dtype(np.float64)

    def __init__(self, files: Sequence[Path], lengths: Sequence[int]) -> None:
        self._files, self._starts = files, np.cumsum([0, *lengths])
        self._forms: list[tuple[tuple[int, ...], tuple[str, ...]]] = []
        for path in files:
            with layout.open_run(path) as file:
                data = file.get("statistics")
                self._forms.append(((), ()) if data is None else (data.shape[1:], layout.axes_of(data)))
        shape, self.axes = next((form for form in self._forms if form[1]), ((), ()))
        if not self.axes:
            raise InputError("the run has no statistics: it stored no frame, or was made with --statistics none")
        self.shape = (int(self._starts[-1]), *shape)

    def __repr__(self) -> str:
        return f"<Statistics: {', '.join(f'{name} {size}' for name, size in zip(self.axes, self.shape, strict=True))}>"

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:], dtype)

    def __getitem__(self, index: Any) -> Any:
        index = index if isinstance(index, tuple) else (index,)
        first, rest = (slice(None), index) if not index or index[0] is Ellipsis else (index[0], index[1:])
        rows = np.arange(len(self))[first]
        values = self.read(rows.reshape(-1), rest).values
        return values.reshape(rows.shape + values.shape[1:])[()]

    def read(self, rows: Array, rest: tuple[Any, ...] = ()) -> Labelled:
        """Return some rows, with the `rest` of an index applied to each, and the axes that whole rows have."""
        parts = np.searchsorted(self._starts, rows, "right") - 1
        forms = {self._forms[part] for part in np.unique(parts)} or {(self.shape[1:], self.axes)}
        shape, axes = forms.pop()
        if forms or not axes:
            raise InputError("the statistics change their shape within these frames; take fewer frames at a time")
        values = np.empty((len(rows), *np.broadcast_to(0.0, shape)[rest].shape))
        step = max(_BLOCK_VALUES // math.prod(shape), 1)
        for part in np.unique(parts):
            places = np.flatnonzero(parts == part)
            with layout.open_run(self._files[part]) as file:
                for some in np.split(places, range(step, len(places), step)):
                    wanted, inverse = np.unique(rows[some] - self._starts[part], return_inverse=True)
                    dense = wanted[-1] - wanted[0] < len(wanted)
                    block = file["statistics"][slice(wanted[0], wanted[-1] + 1) if dense else wanted]
                    values[some] = [block[row][rest] for row in inverse]
        return Labelled(values, axes)
