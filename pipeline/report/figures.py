"""The pictures of the detector's diagnostics. Each can be drawn `narrow`, for a phone."""

import math
import textwrap
from contextlib import suppress
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colorbar import Colorbar
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from scipy.stats import binomtest

from pipeline.analysis.totals import exact_detector
from pipeline.detection.theory.loss_factor import loss_factor_law
from pipeline.errors import InputError
from pipeline.model.arrays import Array
from pipeline.model.tables import HISTOGRAM_BINS
from pipeline.report.digest import Digest, Map
from pipeline.report.pooling import Axis

DPI = 110
_WIDE_INCHES, _NARROW_INCHES, _NARROW_DPI = 10.5, 4.0, 180
MOST_DETECTORS = 12
"""Pictures show no more; the tables show all."""
STYLE: Any = {"text.parse_math": False, "font.size": 10, "axes.titlesize": 11, "axes.titlelocation": "left"}
_COLOURS = colormaps["viridis"].with_extremes(bad="#d8d8d8")
_SCALE = "Statistic, with the threshold at 1"
_FREQUENCIES = {
    "doppler": ("Doppler (cycles per pulse)", "Velocity (m/s)"),
    "angle": ("Angle (cycles per element)", "Sine of the angle"),
    "elevation": ("Elevation (cycles per element)", "Sine of the elevation"),
}


def new_figure(height: float, narrow: bool) -> Figure:
    """Return an empty figure, so many inches high."""
    width, dpi = (_NARROW_INCHES, _NARROW_DPI) if narrow else (_WIDE_INCHES, DPI)
    return Figure((width, height), dpi, layout="constrained")


def _colour_bar(figure: Figure, axes: Axes, image: AxesImage, label: str, **options: Any) -> Colorbar:
    narrow = figure.get_figwidth() == _NARROW_INCHES
    side: dict[str, Any] = {"location": "bottom", "pad": 0.03} if narrow else {"pad": 0.015}
    return figure.colorbar(image, ax=axes, label=label, **side, **options)


def _whole_numbers() -> MaxNLocator:
    return MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)


def _short(label: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in label[:40])


def _image(figure: Figure, axes: Axes, values: Array, extent: tuple[float, ...]) -> None:
    top = float(np.clip(np.fmax.reduce(values, axis=None, initial=2), 2, 1e4))
    options: dict[str, Any] = {"aspect": "auto", "interpolation": "nearest", "origin": "lower", "extent": extent}
    image = axes.imshow(np.clip(values, 0.05, top), _COLOURS, LogNorm(0.05, top), **options)
    ticks = LogLocator(subs=(1, 3) if top < 100 else (1,))
    bar = _colour_bar(figure, axes, image, _SCALE, ticks=ticks, format="%g")
    bar.minorticks_off()
    (bar.ax.axhline if bar.orientation == "vertical" else bar.ax.axvline)(1, color="red")
    # The frame is drawn apart from the picture, so that it hides no cell at an edge.
    axes.spines[:].set_position(("outward", 2))


def _scaled_axis(axes: Axes, side: str, label: str, scale: float | None, offset: float = 0.0) -> None:
    """Add a second axis in physical units, if the radar's parameters give the scale."""
    if scale:
        functions: Any = (lambda value: offset + scale * value, lambda value: (value - offset) / scale)
        if side == "top":
            axes.secondary_xaxis("top", functions=functions).set_xlabel(label)
        else:
            axes.secondary_yaxis("right", functions=functions).set_ylabel(label)


def _metres(axes: Axes, side: str, digest: Digest) -> None:
    units = digest.plans[0].units
    _scaled_axis(axes, side, "Range (m)", units.metres_a_cell, units.range_offset or 0)


def waterfall(digest: Digest, narrow: bool) -> Figure:
    """Range against time; or for one frame, the statistic against range."""
    figure, frames, ranges = new_figure(5.4, narrow), digest.frame_axis, digest.range_axis
    axes = figure.subplots()
    if len(digest.run.frames) == 1:
        figure.set_figheight(3.6)
        cells, values = ranges.centres(np.arange(ranges.size)), np.fmax.reduce(digest.waterfall, axis=1)
        found = digest.detected.any(axis=1)
        axes.plot(cells, values, drawstyle="steps-mid", linewidth=1, label="Largest over Doppler and angle")
        axes.plot(cells[found], np.fmax(values[found], 1), ".", color="red", label="Detected")
        for cell in cells[digest.truth.any(axis=1)]:
            axes.axvline(cell, color="black", linestyle=":", linewidth=1)
        axes.axhline(1, color="red", linewidth=0.8)
        axes.set(xlabel="Range (cell)", ylabel=_SCALE, yscale="log", xlim=ranges.extent)
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
        axes.yaxis.set_minor_formatter(NullFormatter())
        _metres(axes, "top", digest)
    else:
        _image(figure, axes, digest.waterfall, (*frames.extent, *ranges.extent))
        rows, columns = np.nonzero(digest.truth)
        if len(rows):
            style: dict[str, Any] = {"marker": "_", "color": "white", "linewidths": 1, "s": 12}
            for shift in (-3, 3):
                axes.scatter(frames.centres(columns), ranges.centres(rows + shift), **style)
            axes.plot([], [], color="white", label="Truth lies between the lines")
        rows, columns = np.nonzero(digest.detected)
        axes.scatter(frames.centres(columns), ranges.centres(rows), 1.5 if narrow else 4, "red", linewidths=0)
        axes.plot([], [], ".", color="red", label="Detected")
        axes.set(xlabel="Frame", ylabel="Range (cell)", xlim=frames.extent, ylim=ranges.extent)
        axes.xaxis.set_major_locator(_whole_numbers())
        stored = digest.run.frames[[0, -1]]
        own = bool(np.isfinite(stored["radar_time_s"]).all() and len(set(digest.run.streams["stream"])) == 1)
        if np.ptp(stored["frame"]) and (own or stored["time_ns"].all()):
            seconds = np.diff(stored["radar_time_s"])[0] if own else np.diff(stored["time_ns"])[0] / 1e9
            step, clock = seconds / np.ptp(stored["frame"]), "Radar time" if own else "Time of sending"
            unit = "s" if narrow else "s since the first frame, at the mean rate"
            _scaled_axis(axes, "top", f"{clock} ({unit})", step, -step * stored["frame"][0])
        _metres(axes, "right", digest)
    figure.legend(loc="outside lower center", ncols=1 if narrow else 2, facecolor="#b8c0cc")
    return figure


def frequency_map(digest: Digest, picture: Map, narrow: bool) -> Figure:
    """Range against Doppler or angle."""
    figure = new_figure(4.4, narrow)
    axes = figure.subplots()
    _image(figure, axes, picture.values, (*picture.x_extent, *picture.y_extent))
    label, physical = _FREQUENCIES[picture.name]
    axes.set(xlabel="Range (cell)", ylabel=label)
    _metres(axes, "top", digest)
    units = digest.plans[0].units
    _scaled_axis(axes, "right", physical, units.speed_a_cycle if picture.name == "doppler" else units.sine_a_cycle)
    return figure


def zone_losses(digest: Digest, losses: Array, narrow: bool) -> Figure:
    """What each zone's measured threshold costs, against time; or for one frame or one zone, as a line."""
    figure, frames, cost = new_figure(3.8, narrow), digest.frame_axis, "Extra SNR for Pd 0.9 (dB)"
    axes, zone = (
        figure.subplots(),
        f"Zone ({'Doppler bins from -0.5' if digest.plans[0].binned else 'steering vectors'})",
    )
    top = float(np.fmax.reduce(losses[np.isfinite(losses)], initial=1))
    if len(losses) == 1:
        axes.plot(frames.centres(np.arange(frames.size)), losses[0], ".")
        axes.set(xlabel="Frame", ylabel=cost, ylim=(-0.05 * top, 1.05 * top))
    elif frames.size == 1:
        axes.bar(range(len(losses)), losses[:, 0])
        axes.set(xlabel=zone, ylabel=cost, ylim=(0, 1.05 * top))
    else:
        options: dict[str, Any] = {"aspect": "auto", "interpolation": "nearest", "origin": "lower", "vmin": 0}
        image = axes.imshow(losses, _COLOURS, vmax=top, extent=(*frames.extent, -0.5, len(losses) - 0.5), **options)
        _colour_bar(figure, axes, image, cost)
        axes.set(xlabel="Frame", ylabel=zone)
        axes.yaxis.set_major_locator(_whole_numbers())
    axes.xaxis.set_major_locator(_whole_numbers())
    return figure


def tails(digest: Digest, narrow: bool) -> Figure:
    """The fraction of tests above each value of the statistic, against its distribution with no target."""
    rows = digest.detectors[:MOST_DETECTORS]
    across = 1 if narrow else min(len(rows), 3)
    figure = new_figure(0.5 + 3.2 * math.ceil(len(rows) / across), narrow)
    panels = figure.subplots(math.ceil(len(rows) / across), across, squeeze=False).ravel()
    for axes, totals in zip(panels, rows, strict=False):
        edges = totals.row.floor + (totals.row.threshold - totals.row.floor) * np.arange(1, HISTOGRAM_BINS) / (
            HISTOGRAM_BINS // 2
        )
        above = np.cumsum(totals.histogram[::-1])[::-1][1:] / max(totals.tests, 1)
        axes.plot(edges[above > 0], above[above > 0], "o", markersize=4, label="Measured, targets included")
        with suppress(InputError):
            if detector := exact_detector(totals.row.label):
                axes.plot(
                    edges,
                    [detector.pfa(edge, totals.plan.n, totals.plan.k) for edge in edges],
                    label="Exact, with no target",
                )
        threshold = totals.raised.mean_threshold if totals.raised else totals.row.threshold
        if totals.false_alarms:
            share = totals.false_alarms / totals.clear_tests
            axes.plot(threshold, share, "D", color="black", zorder=3, label="Measured away from targets")
        axes.axvline(threshold, color="red", linewidth=1, label="Mean threshold" if totals.raised else "Threshold")
        lowest = max(min(0.3 / max(totals.tests, 1), (totals.row.pfa or 1) / 10), 1e-15)
        axes.set(yscale="log", ylim=(lowest, 1.5), title=_short(totals.row.label), xlabel="Statistic")
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.0e}"))
        axes.set_ylabel("Share of tests above")
        axes.grid(alpha=0.3)
    for axes in panels[len(rows) :]:
        axes.set_visible(False)
    named = {label: handle for axes in panels for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    figure.legend(named.values(), named, loc="outside lower center", ncols=1 if narrow else 4)
    return figure


def _by_frame(axis: Axis, frames: Array, values: Array) -> tuple[Array, Array, Array]:
    """Return each block's middle, and the mean and the largest of its finite values."""
    blocks, values = axis.block_of(frames[np.isfinite(values)]), values[np.isfinite(values)]
    largest, counts = np.full(axis.size, np.nan), np.bincount(blocks, minlength=axis.size)
    np.fmax.at(largest, blocks, values)
    return (
        axis.centres(np.arange(axis.size)),
        np.bincount(blocks, values, axis.size) / np.where(counts, counts, np.nan),
        largest,
    )


def loss_factor(digest: Digest, narrow: bool) -> Figure:
    """The loss factor's spread and its mean over time, against the model's."""
    figure = new_figure(5.2 if narrow else 3.4, narrow)
    left, right = figure.subplots(2) if narrow else figure.subplots(1, 2)
    frames = digest.run.frames[np.array([plan.lawful for plan in digest.plans])[digest.run.frames["plan"]]]
    counts = frames["loss_deciles"].sum(axis=0)
    left.bar(range(1, 11), 100 * counts / max(counts.sum(), 1), label="Measured")
    left.axhline(10, color="C1", label="The model")
    left.set(xlabel="Decile of the loss factor's distribution", ylabel="Share of cells (%)", xticks=range(1, 11))
    laws = np.array([loss_factor_law(plan.n, plan.k) if plan.lawful else (np.nan, 0) for plan in digest.plans])
    middles, measured, _ = _by_frame(digest.frame_axis, frames["frame"], frames["loss_factor"])
    right.plot(middles, measured, ".", markersize=4 if len(frames) > 20 else 10)
    for mean in np.unique(laws[:, 0]):
        right.axhline(mean, color="C1")
    low, high = right.get_ylim()
    deviation = laws[:, 1].max()
    right.set(xlabel="Frame", ylabel="Mean loss factor", ylim=(low - deviation / 2, high + deviation / 2))
    right.set_xlim(digest.frame_axis.extent)
    right.xaxis.set_major_locator(_whole_numbers())
    figure.legend(loc="outside lower center", ncols=2)
    return figure


def detection_rates(digest: Digest, narrow: bool) -> Figure:
    """Each target's measured Pd with its 95% interval, and the exact one."""
    rows = [
        (totals, target) for totals in digest.detectors[:MOST_DETECTORS] for target in totals.targets if target.trials
    ][:40]
    rows.sort(key=lambda pair: pair[1].target)
    figure = new_figure(1.4 + (0.6 if narrow else 0.32) * len(rows), narrow)
    axes = figure.subplots()
    for place, (_, target) in enumerate(rows):
        test = binomtest(min(target.hits, target.trials), target.trials)
        axes.plot(test.proportion_ci(), [place] * 2, color="C0")
        axes.plot(test.statistic, place, "o", color="C0")
        axes.plot(
            np.nan if target.design_pd is None else target.design_pd, place, "|", color="C1", markersize=16, mew=2
        )
    axes.plot([], [], "o-", color="C0", label="Measured, with its 95% interval")
    axes.plot([], [], "|", color="C1", markersize=12, mew=2, label="Exact")
    labels = [
        f"Target {t.target} ({t.snr_db:g} dB, cos² {t.cos2:.2f}), {_short(totals.row.label)}" for totals, t in rows
    ]
    labels = [textwrap.fill(label, 20) for label in labels] if narrow else labels
    axes.set(yticks=range(len(rows)), yticklabels=labels, ylim=(len(rows) - 0.5, -0.5), xlim=(-0.02, 1.02), xlabel="Pd")
    axes.grid(axis="x", alpha=0.3)
    figure.legend(loc="outside lower center", ncols=1 if narrow else 2)
    return figure


def delivery(digest: Digest, narrow: bool) -> Figure:
    """Latency, and the fraction of frames that are missing."""
    figure, axis, frames = new_figure(4.0, narrow), digest.frame_axis, digest.run.frames
    upper, lower = figure.subplots(2, sharex=True, height_ratios=[3, 2])
    middles, mean, largest = _by_frame(axis, frames["frame"], 1e3 * frames["latency_s"])
    upper.plot(middles, largest, ".", markersize=3, label="Longest")
    upper.plot(middles, mean, ".", markersize=3, label="Mean")
    upper.set(ylabel="Latency (ms)")
    upper.set_ylim(bottom=min(0, upper.get_ylim()[0]))
    figure.legend(loc="outside upper right", ncols=2)
    edges = axis.first + axis.step * np.arange(axis.size + 1)
    numbers = np.diff(np.minimum(edges, digest.last_frame + 1))
    stored = np.bincount(axis.block_of(frames["frame"]), minlength=axis.size)
    lower.stairs(100 * (1 - stored / numbers), edges - 0.5, fill=True, color="red", linewidth=1, edgecolor="red")
    lower.set(xlabel="Frame", ylabel="Missing (%)", ylim=(0, 105), xlim=axis.extent)
    lower.xaxis.set_major_locator(_whole_numbers())
    return figure
