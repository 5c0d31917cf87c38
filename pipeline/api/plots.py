"""Pictures of a statistic, on Matplotlib's current figures."""

from typing import Any, NamedTuple

import numpy as np

from pipeline.api.coordinates import Coordinates
from pipeline.model.arrays import Array
from pipeline.report.pooling import Axis

MOST_COLUMNS, MOST_ROWS = 400, 200
_TITLES = {
    "range_m": "Range (m)",
    "range": "Range cell",
    "velocity_m_s": "Velocity (m/s)",
    "doppler": "Doppler (cycles per pulse)",
    "angle": "Angle (cycles per element)",
    "steering": "Steering vector",
}


class Scale(NamedTuple):
    """The `values` along an axis, which are evenly spaced, and the `name` of their column in the tables."""

    name: str
    values: Array


class Levels(NamedTuple):
    """A detector's `label`, the statistic of a cell with no target, and its threshold; the lowest, if `measured`."""

    label: str
    floor: float
    threshold: float
    measured: bool = False

    @property
    def threshold_name(self) -> str:
        """What to call it in a picture."""
        return "lowest threshold" if self.measured else "threshold"


def scale_of(axis: str, size: int, places: Coordinates) -> Scale:
    """Return an axis in physical units if they are known and evenly spaced, and else by its index."""
    for name in _TITLES:
        own, values = places.get(name, ("", np.empty(0)))
        if own == axis and size > 1 and (steps := np.diff(values))[0] and np.allclose(steps, steps[0]):
            return Scale(name, values)
    return Scale(axis, np.arange(size))


def profile(ax: Any, values: Array, along: Scale, levels: Levels) -> Any:
    """Draw a statistic along one axis, with its threshold, and return the Axes."""
    ax = _axes(ax, levels)
    ax.plot(along.values, values, linewidth=0.8, label="Statistic")
    ax.axhline(levels.threshold, color="C3", linestyle="--", linewidth=1, label=levels.threshold_name.capitalize())
    ax.set(xlabel=_title(along.name), ylabel="Statistic", yscale="log" if levels.floor >= 1 else "linear")
    ax.legend()
    return ax


def image(ax: Any, values: Array, across: Scale, up: Scale, levels: Levels, marks: tuple[Array, Array] | None) -> Any:
    """Draw `values` (up, across), with circles at any `marks`. Each pixel has the largest value that it covers."""
    ax, extent = _axes(ax, levels), list[float]()
    for scale, most in ((across, MOST_COLUMNS), (up, MOST_ROWS)):
        axis, step = Axis(0, len(scale.values) - 1, most), np.diff(scale.values[:2]).sum() or 1
        values = axis.pool(values, 0)[1].T
        extent += [scale.values[0] + edge * step for edge in axis.extent]
    top = levels.floor + 1.5 * (levels.threshold - levels.floor)
    shown = ax.imshow(
        values, origin="lower", aspect="auto", interpolation="none", extent=extent, clim=(levels.floor, top)
    )
    bar = ax.figure.colorbar(shown, ax=ax, label=f"Statistic ({levels.threshold_name} in red)", extend="max")
    bar.ax.axhline(levels.threshold, color="red")
    if marks is not None:
        ax.plot(*marks, "o", markerfacecolor="none", color="red", markersize=9 if len(marks[0]) < 50 else 3)
    ax.set(xlabel=_title(across.name), ylabel=_title(up.name), xlim=extent[:2], ylim=extent[2:])
    return ax


def _axes(ax: Any, levels: Levels) -> Any:
    from matplotlib import pyplot

    ax = pyplot.subplots(figsize=(8, 4), layout="constrained")[1] if ax is None else ax
    ax.set_title(levels.label, parse_math=False)
    return ax


def _title(name: str) -> str:
    return _TITLES.get(name, name.capitalize())
