"""The study's pictures. Lines are exact; points are Monte Carlo, with 95% intervals."""

import math
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pipeline.model.arrays import Array
from sim_source.study.curves import Rows

_MARKERS = "os^vD<>P*X"
_DASHES = {"kalson": "--", "kwa": "-.", "amf": ":", "cone": "--", "second-order": "-.", "modified-rao": ":"}
_COLOURS = (*(f"C{index}" for index in range(10)), "navy", "darkgreen", "maroon", "goldenrod", "dimgrey", "black")


def _series(rows: Rows) -> dict[str, dict[str, Array]]:
    """Each detector's columns."""
    groups = {label: list(group) for label, group in groupby(rows, lambda row: row["detector"])}
    return {
        label: {name: np.array([row[name] for row in group]) for name in rows[0]} for label, group in groups.items()
    }


def _style(index: int, label: str) -> dict[str, Any]:
    colour = _COLOURS[index % len(_COLOURS)]
    width = 2.6 if "structure=" in label else 1.4
    return {"color": colour, "linestyle": _DASHES.get(label.partition(":")[0], "-"), "linewidth": width}


def _draw(axes: Axes, series: dict[str, dict[str, Array]], x: str) -> None:
    for index, (label, columns) in enumerate(series.items()):
        style, points = _style(index, label), columns["trials"] > 0
        exact = not np.isnan(columns["exact"]).all()
        marker: dict[str, Any] = {"marker": _MARKERS[index % 10], "markersize": 4.5, "fillstyle": "none"}
        measured = columns["measured"][points]
        errors = [measured - columns["low"][points], columns["high"][points] - measured]
        dots: dict[str, Any] = {"linestyle": "none", "linewidth": 0.9}
        axes.errorbar(columns[x][points], measured, errors, **style | marker | dots)
        axes.plot(columns[x], columns["exact"], **style)
        axes.plot([], [], label=label.replace(":structure=", ", "), **style | marker | ({} if exact else dots))
    axes.grid(alpha=0.3)


def _title(row: dict[str, Any]) -> str:
    return f"N = {row['n']}, K = {row['k']}" + (f", Pfa {row['pfa']:g}" if "pfa" in row else "")


def pfa_picture(rows: Rows) -> Figure:
    """Pfa against threshold."""
    figure = Figure((7.5, 5), layout="constrained")
    axes = figure.subplots()
    _draw(axes, _series(rows), "threshold")
    axes.set(yscale="log", xlabel="Threshold", ylabel="Pfa", title=_title(rows[0]))
    if max(row["threshold"] for row in rows) > 30:
        axes.set_xscale("log")
    axes.legend(title="Lines: exact. Points: Monte Carlo", fontsize=9, title_fontsize=9)
    return figure


def pd_picture(rows: Rows) -> Figure:
    """Pd against SNR, and beneath it the difference from Kelly's, where curves that overlap come apart."""
    series = _series(rows)
    kelly = series.get("kelly")
    figure = Figure((9.5, 6.5), layout="constrained")
    heights = [1] if kelly is None else [5, 2]
    panels = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    _draw(panels[0], series, "snr_db")
    aim = "matched" if rows[0]["cos2"] > 0.9999 else f"mismatched, cos²θ = {rows[0]['cos2']:.2f}"
    panels[0].set(ylabel="Pd", ylim=(-0.02, 1.02), title=f"{_title(rows[0])}, {aim}")
    if kelly is not None:
        for index, (label, columns) in enumerate(series.items()):
            if not np.isnan(columns["exact"]).all():
                panels[1].plot(columns["snr_db"], columns["exact"] - kelly["exact"], **_style(index, label))
        panels[1].set_ylabel("Exact Pd minus Kelly's")
        panels[1].grid(alpha=0.3)
    panels[-1].set_xlabel("SNR (dB)")
    figure.legend(loc="outside right upper", title="Lines: exact\nPoints: Monte Carlo", fontsize=9, title_fontsize=9)
    return figure


def contour_picture(rows: Rows) -> Figure:
    """Pd over SNR and mismatch, a panel for each detector."""
    series = _series(rows)
    across = min(len(series), 3 if len(series) <= 9 else 4)
    down = math.ceil(len(series) / across)
    figure = Figure((3.3 * across + 1, 2.7 * down + 0.8), layout="constrained")
    panels = figure.subplots(down, across, sharex=True, sharey=True, squeeze=False).ravel()
    for axes, (label, columns) in zip(panels, series.items(), strict=False):
        grid = [columns[name].reshape(len(set(columns["cos2"])), -1) for name in ("snr_db", "cos2", "exact")]
        filled = axes.contourf(*grid, np.linspace(0, 1, 11), cmap="viridis")
        axes.clabel(axes.contour(*grid, [0.5, 0.9], colors=["white", "black"], linewidths=0.9), fontsize=8)
        axes.set_title(label.replace(":structure=", ", "), fontsize=10)
    for axes in panels[len(series) :]:
        axes.set_visible(False)
    figure.colorbar(filled, ax=panels.tolist(), label="Pd", shrink=0.8)
    figure.suptitle(f"Exact Pd: {_title(rows[0])}")
    figure.supxlabel("SNR (dB)")
    figure.supylabel("cos²θ (1 is matched)")
    return figure
