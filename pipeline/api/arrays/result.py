"""What the calls on arrays return."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.api import plots
from pipeline.api.coordinates import Coordinates, data_set
from pipeline.extensions.extras import optional
from pipeline.model.arrays import Floats, Labelled


@dataclass(frozen=True, eq=False, repr=False)
class DetectionResult:
    """The outcome of testing cells (...) against M steering vectors.

    Attributes
    ----------
    statistic, detected, m : arrays (..., M)
        The statistic of each test, whether it is above the threshold, and its m.
    valid, q : arrays (...)
        Whether each cell could be tested, and its q. Where it could not, the statistic, m and q are NaN.
    threshold, floor : float
        The threshold, and the statistic of a typical cell with nothing along the steering vector.
    label : str
        The detector's name and parameters.
    axes : tuple of str
        The names of the cells' axes.
    coordinates : dict
        Those of an xarray input, each as its axis and its values.

    Examples
    --------
    >>> cube = np.random.default_rng(0).standard_normal((300, 16)).view(complex)
    >>> cube[123] += 6
    >>> result = pipeline.detect_cube(cube, np.ones(8), detector="kelly", pfa=1e-6)
    >>> result
    <DetectionResult kelly: 1 of 300 tests above 0.7846; range 300, steering 1>
    >>> result.to_pandas()["range"].tolist()
    [123]
    """

    statistic: Floats
    threshold: float
    detected: NDArray[np.bool_]
    valid: NDArray[np.bool_]
    m: Floats
    q: Floats
    floor: float = 0.0
    label: str = ""
    axes: tuple[str, ...] = ()
    coordinates: Coordinates = field(default_factory=dict)

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name} {size}" for name, size in zip(self._names, self.statistic.shape, strict=True))
        invalid = f"; {count:,} cells not valid" if (count := self.valid.size - int(self.valid.sum())) else ""
        counts = f"{int(self.detected.sum()):,} of {self.detected.size:,} tests above {self.threshold:.4g}"
        return f"<DetectionResult {self.label}: {counts}; {sizes}{invalid}>"

    @property
    def _names(self) -> tuple[str, ...]:
        return *(self.axes or numbered_axes(self.valid.ndim)), "steering"

    def to_pandas(self) -> Any:
        """Return a pandas.DataFrame with a row for each detection: its place, statistic, threshold, m and q."""
        pandas, places = optional("pandas", "to_pandas"), np.nonzero(self.detected)
        index = dict(zip(self._names, places, strict=True))
        where = index | {name: values[index[axis]] for name, (axis, values) in self.coordinates.items()}
        found = {"statistic": self.statistic[places], "m": self.m[places], "q": self.q[places[:-1]]}
        return pandas.DataFrame(where | found | {"threshold": self.threshold, "label": self.label})

    def to_xarray(self) -> Any:
        """Return an xarray.Dataset of the arrays, with the coordinates of an xarray input."""
        arrays = {name: getattr(self, name) for name in ("statistic", "detected", "m", "valid", "q")}
        labelled = {name: Labelled(array, self._names[: array.ndim]) for name, array in arrays.items()}
        return data_set(labelled, self.coordinates, {"threshold": self.threshold, "label": self.label})

    def plot(self, ax: Any = None) -> Any:
        """Draw the statistic over range and the bank, on `ax` or a new figure, and return the Matplotlib Axes.

        It is the largest over any leading axes. With one steering vector it is drawn over the last of those instead.
        """
        values, names, levels = self.statistic, self._names, plots.Levels(self.label, self.floor, self.threshold)
        cells = values.ndim - 2
        up = next((axis for axis in reversed(range(values.ndim)) if axis != cells and values.shape[axis] > 1), cells)
        values = np.fmax.reduce(values, axis=tuple(set(range(values.ndim)) - {cells, up}))
        across, rows = (plots.scale_of(names[i], self.statistic.shape[i], self.coordinates) for i in (cells, up))
        if up == cells:
            return plots.profile(ax, values, across, levels)
        values = values.T if up > cells else values
        row, cell = np.nonzero(values > self.threshold)
        return plots.image(ax, values, across, rows, levels, (across.values[cell], rows.values[row]))


def numbered_axes(count: int) -> tuple[str, ...]:
    """Return names for the axes of cells that came with none."""
    return *(f"axis_{place}" for place in range(count - 1)), "range"
