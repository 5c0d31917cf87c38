"""Setting each frame's thresholds from the data, and deciding its tests.

This runs where frames arrive in order and once each: in the sink, or in a StreamDetector. So the workers keep no state,
and the outcome does not depend on how many there are or on whether one is killed.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pipeline.errors import InputError
from pipeline.model.arrays import Floats, Indices, Rows
from pipeline.model.identity import difference
from pipeline.model.plan import Plan
from pipeline.model.result import Result
from pipeline.model.tables import THRESHOLDS
from pipeline.model.tails import FORGOTTEN_AFTER, LEVELS, MOST_HISTORIES, RECENT_FRAMES, Undecided, Zoning
from pipeline.processing.peaks.tables import Crossings, detections_and_peaks, joined_tables
from pipeline.processing.thresholds.tail_history import TailHistory, ZoneFit
from pipeline.runfile.history import StoredTails


class Decided(NamedTuple):
    """A result with its detections and peaks, and its rows of /thresholds."""

    result: Result
    rows: Rows


@dataclass
class _Kind:
    """The `histories` of each detector for one kind of test, whose latest `plan` was so many frames `ago`."""

    plan: Plan
    histories: list[TailHistory]
    ago: int = 0


def _new_kind(plan: Plan, age: int = 0) -> _Kind:
    assert plan.zoning is not None
    fit = ZoneFit(plan, plan.zoning)
    return _Kind(plan, [TailHistory(fit, plan.zoning, age) for _ in plan.detectors])


def _resumed_kind(stored: StoredTails) -> _Kind:
    kind = _new_kind(stored.plan, int(stored.frames[0]["age"][0]) - len(stored.frames))
    kind.ago = stored.ago
    for left, rows in reversed(list(enumerate(stored.frames))):
        each = np.split(rows["counts"], len(kind.histories))
        for history, row, tails in zip(kind.histories, stored.plan.detectors, each, strict=True):
            history.add(tails)
            if left < RECENT_FRAMES:
                history.thresholds(row.pfa or 0, stored.cells)
    return kind


class Thresholder:
    """Decides results in the order of their frames. It goes on from the `stored` tails of a run that is resumed."""

    def __init__(self, stored: Iterable[StoredTails] = ()) -> None:
        self._kinds = list(map(_resumed_kind, stored))

    def decide(self, result: Result) -> Decided:
        """Apply the zones' thresholds. A result that has no zones is decided already, and comes back as it is."""
        plan, undecided = result.plan, result.undecided
        if plan.zoning is None or undecided is None:
            return Decided(result, THRESHOLDS.empty())
        zoning, histories = plan.zoning, self._histories_for(plan)
        rows = THRESHOLDS.empty(len(plan.detectors) * zoning.count).reshape(-1, zoning.count)
        rows["zone"], rows["counts"], each = np.arange(zoning.count), undecided.tails, []
        for index, (history, row) in enumerate(zip(histories, plan.detectors, strict=True)):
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

    def _histories_for(self, plan: Plan) -> list[TailHistory]:
        """Frames that have lost rank, or need another stride, do not disturb the history of the others."""
        kept = [kind for kind in self._kinds if kind.ago < FORGOTTEN_AFTER]
        current = next((kind for kind in kept if not difference(kind.plan, plan)), None) or _new_kind(plan)
        for kind in kept:
            kind.ago += 1
        current.plan, current.ago = plan, 0
        self._kinds = [current, *(kind for kind in kept if kind is not current)][:MOST_HISTORIES]
        return current.histories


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
