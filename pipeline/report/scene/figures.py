"""The scene's views of a whole run as still pictures, for `--figures` and for readers with scripts off."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.markers import MarkerStyle
from matplotlib.patheffects import withStroke

from pipeline.model.arrays import Floats, Rows
from pipeline.report.scene.layout import COLOURS, KIND_COLOURS, KINDS, LOOSE_COLOUR, SPEED, SceneLayout, View
from pipeline.report.scene.playback import Playback

# So small a figure can be read on a phone, and two fit side by side on a desktop.
_WIDTH_INCHES, _DPI = 5.0, 150
_LEAST_SHAPE, _MOST_SHAPE = 0.35, 1.0
_MOST_DRAWN, _MOST_NAMED = 200, 20
_MARKS = {
    "moving": ("o", 8, "mover"),
    "unknown": ("D", 6, "motion unknown"),
    "fixed": ("s", 6, "fixed object"),
    "leakage": ("X", 9, "leakage"),
}
_INK = "#1b1f24"


def _axes(layout: SceneLayout, view: View, height: float) -> tuple[Figure, Axes]:
    figure = Figure((_WIDTH_INCHES, height), _DPI, layout="constrained")
    axes = figure.subplots()
    axes.set(xlabel=layout.label(view.across), ylabel=layout.label(view.up), axisbelow=True)
    axes.grid(color="#e6e9ed")
    return figure, axes


def view_figure(playback: Playback, view: View, kinds: Mapping[int, str]) -> Figure:
    """Draw each mover's path, and where each track last was. `kinds` has the tracks, the most important first."""
    layout, tracks = playback.sketcher.layout, playback.tracks
    with_peaks = playback.frames == 1 or not kinds
    limits = playback.sketcher.limits(with_peaks)
    shape = np.ptp(limits[view.up]) / np.ptp(limits[view.across]) if view.in_space else 0.7
    figure, axes = _axes(layout, view, 0.9 + (_WIDTH_INCHES - 0.7) * float(np.clip(shape, _LEAST_SHAPE, _MOST_SHAPE)))
    legend = {}
    if with_peaks:
        peaks = playback.peaks
        (legend["peak"],) = axes.plot(peaks[view.across], peaks[view.up], ".", color=LOOSE_COLOUR, markersize=4)
    for place, (track, kind) in enumerate(list(kinds.items())[:_MOST_DRAWN]):
        path = tracks[(tracks["track"] == track) & np.isfinite(tracks[view.across] + tracks[view.up])]
        if len(path):
            colour = _draw_mark(axes, view, path, kind, named=place < _MOST_NAMED)
            if kind == "moving" or view.across == "time":
                axes.plot(*_line(playback, view, path), color=colour, linewidth=1.4)
            marker, size, name = _MARKS[kind]
            colour = KIND_COLOURS[kind]
            legend[name] = Line2D([], [], marker=marker, markersize=size, color=colour, linestyle="", mec="white")
    if view.in_space:
        legend["sensor"] = _draw_sensor(axes, layout, view)
        axes.update_datalim(list(zip(limits[view.across], limits[view.up], strict=True)))
        axes.margins(0)
        axes.set_aspect("equal", adjustable="datalim")
    else:
        axes.set(xlim=limits.get(view.across), ylim=limits[view.up])
    style: dict[str, Any] = {"frameon": False, "handletextpad": 0.1, "columnspacing": 0.8, "borderpad": 0}
    if legend:
        figure.legend(legend.values(), legend, loc="outside upper center", ncols=len(legend), **style)
    return figure


def _line(playback: Playback, view: View, path: Rows) -> list[Floats]:
    return [np.insert(path[name], playback.breaks(path), np.nan) for name in (view.across, view.up)]


def _draw_mark(axes: Axes, view: View, path: Rows, kind: str, named: bool) -> str:
    """A track may stop or start moving. Mark it where it last was of its `kind`, and return its colour there."""
    typical = path[path["kind"] == KINDS.index(kind)]
    last = typical[-1] if len(typical) else path[-1]
    colour, (marker, size, _) = COLOURS[int(last["colour"])], _MARKS[kind]
    place = last[view.across], last[view.up]
    axes.plot(
        *place, marker, color=colour, markersize=size, markeredgecolor="white", zorder=4 if kind == "moving" else 3
    )
    if named:
        style: dict[str, Any] = {"color": colour, "path_effects": [withStroke(linewidth=2.5, foreground="white")]}
        axes.annotate(str(last["track"]), place, (5, 5), textcoords="offset points", zorder=5, **style)
    return colour


def _draw_sensor(axes: Axes, layout: SceneLayout, view: View) -> Line2D:
    heading = math.degrees(math.atan2(layout.boresight[view.up], layout.boresight[view.across]))
    arrow = MarkerStyle([(1, 0), (-0.7, 0.7), (-0.3, 0), (-0.7, -0.7), (1, 0)]).rotated(deg=heading)
    place = layout.sensor[view.across], layout.sensor[view.up]
    return axes.plot(*place, marker=arrow, markersize=13, markeredgewidth=0, color=_INK, linestyle="")[0]


def speed_figure(playback: Playback, track: int) -> Figure:
    """Draw the range rates of a track's peaks against time, with the track's own."""
    figure, axes = _axes(playback.sketcher.layout, SPEED, 3.0)
    path, peaks = (rows[rows["track"] == track] for rows in (playback.tracks, playback.peaks))
    colour = COLOURS[path["colour"][-1]] if len(path) else LOOSE_COLOUR
    axes.plot(peaks["time"], peaks["rate"], ".", color=colour, markersize=2.5, alpha=0.6, label="its peaks", mew=0)
    axes.plot(*_line(playback, SPEED, path), color=_INK, linewidth=1, label=f"track {track}")
    top = max(*np.abs(axes.get_ylim()), playback.sketcher.layout.quantities["rate"].least_span / 2)
    axes.set_ylim(-top, top)
    figure.legend(loc="outside upper center", ncols=2, frameon=False, markerscale=3, borderpad=0, reverse=True)
    return figure
