"""One pass over a run, which keeps only what its report shows. Memory does not grow with the number of cells."""

from dataclasses import dataclass, field

import numpy as np

from pipeline.analysis.model_check import ModelCheck
from pipeline.analysis.raised import loss_db
from pipeline.analysis.summary import DetectorSummary, ModelFit
from pipeline.analysis.totals import SUMMED_TABLES, Totals, exact_detector
from pipeline.frontend.cube import doppler_bins
from pipeline.model.arrays import Array
from pipeline.model.plan import Plan
from pipeline.report.pooling import Axis, over_threshold, strongest_by_range
from pipeline.report.scene.moments import Sketcher
from pipeline.report.scene.playback import Playback
from pipeline.runfile.reader import RunReader
from pipeline.tracking.objects import Census, SceneObject
from pipeline.tracking.runs import tracked_frames

# Each block gets two pixels or more.
_ACROSS, _DOWN = 360, 170
_STRONGEST = 10


@dataclass
class Map:
    """Values (y, x) on the scale of `over_threshold`, NaN where there are none. `x` is range, and `name` is y's."""

    name: str
    title: str
    values: Array
    x_extent: tuple[float, float]
    y_extent: tuple[float, float]


@dataclass
class Digest:
    """The pictures are of each plan's first detector. `waterfall`, `detected` and `truth` are (range, frame)."""

    run: RunReader
    plans: list[Plan]
    detectors: list[DetectorSummary]
    fit: ModelFit | None
    last_frame: int
    frame_axis: Axis
    range_axis: Axis
    waterfall: Array
    detected: Array
    truth: Array
    maps: list[Map] = field(default_factory=list)
    zone_loss_db: Array | None = None
    """What measured thresholds cost, (zone, frame), for the first detector of the first plan."""
    objects: list[SceneObject] = field(default_factory=list)
    """Every track of the first detector, movers first."""
    playback: Playback | None = None
    """The scene's frames; None if the run has none."""


def digest(run: RunReader) -> Digest:
    """Read a run."""
    plans, frames, sums = run.typed_plans, run.frames, Totals(_STRONGEST)
    for table in SUMMED_TABLES:
        for rows in run.blocks(table):
            sums.add(table, rows)
    gaps = run.gaps[run.gaps["count"] > 0]
    numbers = np.concatenate([frames["frame"], gaps["frame"], gaps["frame"] + gaps["count"] - 1])
    last_frame = int(numbers.max(initial=0))
    frame_axis = Axis(int(numbers.min(initial=last_frame)), last_frame, _ACROSS)
    first = min((plan.first_range for plan in plans), default=0)
    last = max(first + int(frames["ranges"].max(initial=1)) - 1, first)
    # With one frame, range runs across the page, where there is more room.
    range_axis = Axis(first, last, _DOWN if len(frames) > 1 else _ACROSS)
    shape = range_axis.size, frame_axis.size
    blank = np.full(shape, np.nan), np.zeros(shape, bool), np.zeros(shape, bool)
    result = Digest(
        run, plans, sums.summary(plans), _check_model(frames, plans), last_frame, frame_axis, range_axis, *blank
    )
    for rows in run.blocks("truth"):
        rows = rows[(rows["range"] >= first) & (rows["range"] <= last)]
        result.truth[range_axis.block_of(rows["range"]), frame_axis.block_of(rows["frame"])] = True
    _add_statistics(result)
    _add_detections(result)
    _add_thresholds(result)
    _add_scene(result)
    return result


def _add_scene(result: Digest) -> None:
    census = Census()
    for tracked in tracked_frames(result.run):
        census.add(tracked)
        result.playback = result.playback or Playback(Sketcher(tracked.scan, result.range_axis.extent))
        result.playback.add(tracked)
    result.objects = census.objects()


def _check_model(frames: Array, plans: list[Plan]) -> ModelFit | None:
    check = ModelCheck()
    for index, plan in enumerate(plans):
        own = frames[(frames["plan"] == index) & (frames["tests"] > 0)]
        for some in np.array_split(own, min(len(own), 2000)) if len(own) else ():
            mean = float(np.average(some["loss_factor"], weights=some["tests"]))
            cells = int(some["tests"].sum()) // plan.vectors
            check.add_figures(plan, mean, some["loss_deciles"].sum(axis=0).tolist(), cells, [])
    return check.fit()


def _add_statistics(result: Digest) -> None:
    """Fill the waterfall, and map the frame that holds the largest statistic."""
    frames, done, best = result.run.frames, 0, -np.inf
    for block, axes in result.run.labelled_blocks("statistics"):
        rows, by_range = frames[done : done + len(block)], strongest_by_range(block, axes)
        done += len(block)
        for index in np.unique(rows["plan"]).tolist():
            plan, own = result.plans[index], np.flatnonzero(rows["plan"] == index)
            blocks, pooled = result.range_axis.pool(by_range[own], plan.first_range)
            pooled = over_threshold(pooled, plan.detectors[0])
            np.fmax.at(result.waterfall, (blocks, result.frame_axis.block_of(rows["frame"][own])[:, None]), pooled)
            if (tops := np.fmax.reduce(pooled, axis=1, initial=-np.inf)).max() > best:
                best, place = tops.max(), own[tops.argmax()]
                result.maps = _frame_maps(result, block[place], axes[1:], plan, int(rows["frame"][place]))


def _across(result: Digest) -> Axis:
    axis = result.range_axis
    return Axis(axis.first, axis.first + axis.size * axis.step - 1, _ACROSS)


def _frame_maps(result: Digest, values: Array, axes: tuple[str, ...], plan: Plan, frame: int) -> list[Map]:
    if "detector" in axes:
        values, axes = values[0], axes[1:]
    coordinates = {"doppler": ("doppler", doppler_bins(len(values)))} if "doppler" in axes else {}
    if "steering" in axes and values.shape[-1] == plan.vectors:
        coordinates |= {name: ("steering", f) for name, f in plan.bank.items() if len(np.unique(f[np.isfinite(f)])) > 1}
    maps, across = [], _across(result)
    for name, (axis, frequencies) in coordinates.items():
        kept = axes.index(axis), axes.index("range")
        plane = np.fmax.reduce(np.moveaxis(values, kept, (0, 1)), axis=tuple(range(2, values.ndim)))
        blocks, pooled = across.pool(plane, plan.first_range)
        count = _rows_for(frequencies)
        picture = np.full((count, across.size), np.nan)
        np.fmax.at(picture, (_row_of(frequencies, count)[:, None], blocks), over_threshold(pooled, plan.detectors[0]))
        maps.append(
            Map(
                name,
                f"Every cell of frame {frame:,}, which holds the strongest",
                picture,
                across.extent,
                _extent(count),
            )
        )
    return maps


def _rows_for(frequencies: Array) -> int:
    """Give a grid a row for each frequency, if there is room."""
    steps = np.diff(np.unique(frequencies))
    return int(np.clip(round(1 / steps.min()), 2, _DOWN // 4 * 3)) if len(steps) else 1


def _row_of(frequencies: Array, count: int) -> Array:
    return np.asarray((np.round(frequencies * count).astype(int) + count // 2) % count)


def _extent(count: int) -> tuple[float, float]:
    return (-(count // 2) - 0.5) / count, (count - count // 2 - 0.5) / count


def _add_detections(result: Digest) -> None:
    """Mark detections on the waterfall, and map them over Doppler if no frame's map shows that.

    They are not mapped over angle, where a strong echo is detected in every beam. The scene shows the peaks' angles.
    """
    if not result.plans:
        return
    first_rows = np.cumsum([0, *(len(plan.detectors) for plan in result.plans)])
    across, binned, dopplers = _across(result), result.plans[0].binned, result.plans[0].bank["doppler"]
    dopplers = np.unique(dopplers[np.isfinite(dopplers)])
    wanted = (binned or len(dopplers) > 1) and all(shown.name != "doppler" for shown in result.maps)
    picture = np.full((_DOWN // 4 * 3 if binned else _rows_for(dopplers), across.size), np.nan)
    for block in result.run.blocks("detections"):
        for plan, first in zip(result.plans, first_rows, strict=False):
            rows = block[block["detector"] == first]
            result.detected[result.range_axis.block_of(rows["range"]), result.frame_axis.block_of(rows["frame"])] = True
            if wanted:
                known = rows[np.isfinite(rows["doppler"])]
                places = _row_of(known["doppler"], len(picture)), across.block_of(known["range"])
                np.fmax.at(picture, places, over_threshold(known["statistic"], plan.detectors[0]))
    if not np.isnan(picture).all():
        title = "The strongest detection in each cell, over the whole run"
        result.maps.append(Map("doppler", title, picture, across.extent, _extent(len(picture))))


def _add_thresholds(result: Digest) -> None:
    if not result.plans or (plan := result.plans[0]).zoning is None:
        return
    x, row = np.full((plan.zoning.count, result.frame_axis.size), np.nan), plan.detectors[0]
    for block in result.run.blocks("thresholds"):
        rows = block[block["detector"] == 0]
        np.fmax.at(x, (rows["zone"], result.frame_axis.block_of(rows["frame"])), -np.log(rows["exact_pfa"]))
    result.zone_loss_db = loss_db(exact_detector(row.label), plan, row.pfa or 1, x)
