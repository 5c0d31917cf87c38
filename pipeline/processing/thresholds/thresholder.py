"""Setting each frame's thresholds from the data, and deciding its tests.

This runs where frames arrive in order and once each: in the sink, or in a StreamDetector. So the workers keep no state,
and the outcome does not depend on how many there are or on whether one is killed.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pipeline.errors import InputError
from pipeline.model.arrays import Floats, Indices, Rows
from pipeline.model.plan import Plan
from pipeline.model.result import Result
from pipeline.model.tables import THRESHOLDS
from pipeline.model.tails import LEVELS, RECENT_FRAMES, Undecided, Zoning
from pipeline.processing.peaks.tables import Crossings, detections_and_peaks, joined_tables
from pipeline.processing.thresholds.tail_history import TailHistory, ZoneFit


class Decided(NamedTuple):
    """A result with its detections and peaks, and its rows of /thresholds."""

    result: Result
    rows: Rows


class Thresholder:
    """Decides results in the order of their frames."""

    def __init__(self) -> None:
        self._plan: Plan | None = None
        self._histories: list[TailHistory] = []

    def resume(self, plan: Plan, rows: Rows, cells: int) -> None:
        """Go on from a run's last `rows` of /thresholds, which were made under `plan` in lines of `cells`."""
        if plan.zoning is None or not len(rows):
            return
        frames = rows.reshape(-1, len(plan.detectors), plan.zoning.count)
        self._start(plan, plan.zoning, int(rows["age"][-1]) - len(frames))
        for index, (history, row) in enumerate(zip(self._histories, plan.detectors, strict=True)):
            for left, tails in zip(range(len(frames), 0, -1), frames["counts"][:, index], strict=True):
                history.add(tails)
                if left <= RECENT_FRAMES:
                    history.thresholds(row.pfa or 0, cells)

    def decide(self, result: Result) -> Decided:
        """Apply the zones' thresholds. A result that has no zones is decided already, and comes back as it is."""
        plan, undecided = result.plan, result.undecided
        if plan.zoning is None or undecided is None:
            return Decided(result, THRESHOLDS.empty())
        zoning = plan.zoning
        if self._plan is None or (plan is not self._plan and not _same_tests(plan, self._plan)):
            self._start(plan, zoning, 0)
        self._plan = plan
        rows = THRESHOLDS.empty(len(plan.detectors) * zoning.count).reshape(-1, zoning.count)
        rows["zone"], rows["counts"], each = np.arange(zoning.count), undecided.tails, []
        for index, (history, row) in enumerate(zip(self._histories, plan.detectors, strict=True)):
            history.add(undecided.tails[index])
            x, frames = _levels(history, zoning, index, row.pfa or 0, result.valid.values.shape[-1])
            thresholds, own = statistic_at(x, plan, index), rows[index]
            own["detector"], own["threshold"], own["exact_pfa"] = index, thresholds, np.exp(-x)
            own["fitted_frames"], own["age"] = frames, history.age
            found = _crossings(undecided, index, thresholds, result, zoning)
            each.append(detections_and_peaks(result.sequence, index, found, result.valid, plan))
        tables = result.tables | joined_tables(each)
        return Decided(
            replace(result, tables=tables, undecided=None, thresholds=rows["threshold"].copy()), rows.reshape(-1)
        )

    def _start(self, plan: Plan, zoning: Zoning, age: int) -> None:
        fit = ZoneFit(plan, zoning)
        self._plan, self._histories = plan, [TailHistory(fit, zoning, age) for _ in plan.detectors]


def statistic_at(x: Floats, plan: Plan, detector: int) -> Floats:
    """Return a detector's thresholds at these values of x. At the design Pfa, that is the plan's own threshold."""
    row, levels = plan.detectors[detector], plan.zoning.levels[detector] if plan.zoning else []
    raised = np.maximum(np.interp(x, LEVELS[: len(levels)], levels), row.threshold)
    return np.where(x > -math.log(row.pfa or 1), raised, row.threshold)


def _levels(
    history: TailHistory, zoning: Zoning, detector: int, pfa: float, cells: int
) -> tuple[Floats, Indices | int]:
    """Return x for each zone, and the stream's frames that it rests on. A site's hold until the stream has as many."""
    if zoning.site is not None and not zoning.follows:
        return np.array(zoning.site[detector]), 0
    x, frames = history.thresholds(pfa, cells)
    if zoning.site is not None and history.age < min(zoning.site_frames, zoning.memory):
        x = np.maximum(x, zoning.site[detector])
    return reachable(x, zoning, detector, pfa), frames


def reachable(x: Floats, zoning: Zoning, detector: int, pfa: float) -> Floats:
    """Hold `x` to the last level at which a detector's statistic still rises."""
    return np.minimum(x, max(float(LEVELS[len(zoning.levels[detector]) - 1]), -math.log(pfa)))


def _same_tests(one: Plan, other: Plan) -> bool:
    """Return whether the tails of two plans can be pooled, as when only the Pfa has changed."""
    keys = ("zoning", "bank_doppler", "bank_angle", "stride", "tested", "n")
    return all(getattr(one, key) == getattr(other, key) for key in keys) and one.setting("steering") == other.setting(
        "steering"
    )


def _crossings(undecided: Undecided, detector: int, thresholds: Floats, result: Result, zoning: Zoning) -> Crossings:
    rows, plan = undecided.candidates, result.plan
    limits = thresholds[rows["line" if plan.binned else "steering"] // zoning.width]
    chosen = np.flatnonzero((rows["statistic"] > limits) & (rows["detector"] == detector))
    rows = rows.take(chosen)
    places = (rows["line"].astype(np.int64) * result.valid.values.shape[-1] + rows["cell"]) * plan.vectors + rows[
        "steering"
    ]
    if np.count_nonzero(places[1:] <= places[:-1]):
        raise InputError("the result's candidates are not in the order of their tests")

    return Crossings(places, rows["statistic"], rows["m"], limits[chosen], rows["peak"], undecided.peaks)
