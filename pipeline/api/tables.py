"""Tables as pandas DataFrames."""

from collections.abc import Sequence
from typing import Any

import numpy as np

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
