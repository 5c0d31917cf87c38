"""Tables as pandas DataFrames, and the detectors that their rows belong to."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pipeline.errors import InputError
from pipeline.extensions.extras import optional
from pipeline.model.arrays import Rows


def data_frame(rows: Rows, labels: Sequence[str]) -> Any:
    """Return rows with their text decoded, and with each detector's label. A column of arrays becomes several."""
    pandas, columns = optional("pandas", "to_pandas"), dict[str, Any]()
    for name in rows.dtype.names or ():
        values = rows[name]
        if values.ndim > 1:
            columns |= {f"{name}_{index}": values[:, index] for index in range(values.shape[1])}
        else:
            columns[name] = np.char.decode(values, errors="replace").astype(str) if values.dtype.kind == "S" else values
    if "detector" in columns:
        columns["label"] = np.array(labels, object)[rows["detector"]]
    return pandas.DataFrame(columns)


def detector_place(detector: int | str, labels: list[str]) -> int:
    """Return the place of a detector that is given by its place, its label or its name."""
    for place, label in enumerate(labels):
        if detector in (place, label, label.partition(":")[0]):
            return place
    raise InputError(f"detector is {detector!r}, but the run has only {len(labels)}: {', '.join(labels)}")
