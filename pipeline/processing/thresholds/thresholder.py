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
from pipeline.model.identity import inherits_tails, same_tails
from pipeline.model.plan import Plan
from pipeline.model.result import Result
from pipeline.model.tables import BLOCK_THRESHOLDS, THRESHOLDS
from pipeline.model.tails import (
    FIRST_COLUMNS,
    FORGOTTEN_AFTER,
    LEVELS,
    MOST_HISTORIES,
    RECENT_FRAMES,
    TAIL_COLUMNS,
    Undecided,
    Zoning,
)
from pipeline.processing.peaks.tables import Crossings, detections_and_peaks, joined_tables
from pipeline.processing.thresholds.cost import cost_symptom
from pipeline.processing.thresholds.tail_history import TailHistory, ZoneFit
from pipeline.runfile.history import StoredTails


class Decided(NamedTuple):
    """A result with its detections and peaks, and its rows of /thresholds and /block_thresholds."""

    result: Result
    tables: dict[str, Rows]


@dataclass
class _KindOfTest:
    """The `histories` of each detector for one kind of test, whose latest `plan` was so many frames `ago`."""

    plan: Plan
    histories: list[TailHistory]
    ago: int = 0


def _new_kind(plan: Plan, age: int = 0) -> _KindOfTest:
    assert plan.zoning is not None
    fit = ZoneFit(plan, plan.zoning)
    return _KindOfTest(plan, [TailHistory(fit, plan.zoning, age) for _ in plan.detectors])


def _resumed_kind(stored: StoredTails) -> _KindOfTest:
    kind = _new_kind(stored.plan, int(stored.frames[0]["age"][0]) - len(stored.frames))
    assert stored.plan.zoning is not None
    kind.ago, zones, blocks = stored.ago, stored.plan.zoning.count, stored.plan.zoning.blocks
    for left, rows in reversed(list(enumerate(stored.frames))):
        each = np.hstack([rows["counts"], rows["bright"]]).reshape(len(kind.histories), zones, -1, TAIL_COLUMNS)
        if each.shape[2] < blocks:  # counts from before there were blocks are shared out evenly
            each = (each + np.arange(blocks)[:, None]) // blocks
        for history, row, tails in zip(kind.histories, stored.plan.detectors, each, strict=True):
            history.add(tails)
            if left < RECENT_FRAMES:
                history.thresholds(row.pfa or 0, stored.cells)
    return kind


class Thresholder:
    """Decides results in the order of their frames. It goes on from the `stored` tails of a run that is resumed."""

    def __init__(self, stored: Iterable[StoredTails] = ()) -> None:
        self._stored = list(stored)
        self._kinds = list(map(_resumed_kind, self._stored))

    def decide(self, result: Result) -> Decided:
        """Apply the zones' thresholds. A result that has no zones is decided already, and comes back as it is."""
        plan, undecided = result.plan, result.undecided
        if plan.zoning is None or undecided is None:
            return Decided(result, {})
        zoning, histories = plan.zoning, self._histories_for(plan)
        cells, shape = result.valid.values.shape[-1], undecided.tails.shape[:3]
        rows = BLOCK_THRESHOLDS.empty(math.prod(shape)).reshape(shape)
        rows["detector"], rows["zone"], rows["block"] = np.indices(shape)
        rows["counts"], rows["bright"] = undecided.tails[..., :FIRST_COLUMNS], undecided.tails[..., FIRST_COLUMNS:]
        each, levels = [], []
        for index, (history, row) in enumerate(zip(histories, plan.detectors, strict=True)):
            history.add(undecided.tails[index])
            x, frames = _levels(history, zoning, index, row.pfa or 0, cells)
            thresholds, own = statistic_at(x, plan, index), rows[index]
            own["threshold"], own["exact_pfa"] = thresholds, np.exp(-x)
            own["fitted_frames"], own["age"] = frames, history.age
            found = _crossings(undecided, index, thresholds, result, zoning)
            each.append(detections_and_peaks(result.sequence, index, found, result.valid, plan))
            levels.append(x)
        decided = replace(
            result,
            tables=result.tables | joined_tables(each),
            undecided=None,
            thresholds=rows["threshold"].copy(),
            symptoms=(*result.symptoms, *cost_symptom(levels, plan, zoning, cells)),
        )
        by_block = rows.reshape(-1) if zoning.blocks > 1 else BLOCK_THRESHOLDS.empty()
        return Decided(decided, {THRESHOLDS.name: _whole_zones(rows), BLOCK_THRESHOLDS.name: by_block})

    def _histories_for(self, plan: Plan) -> list[TailHistory]:
        """Frames that have lost rank, or need another stride, do not disturb the history of the others."""
        kept = [kind for kind in self._kinds if kind.ago < FORGOTTEN_AFTER]
        current = next((kind for kind in kept if same_tails(kind.plan, plan)), None) or self._first_of_kind(plan)
        for kind in kept:
            kind.ago += 1
        current.plan, current.ago = plan, 0
        self._kinds = [current, *(kind for kind in kept if kind is not current)][:MOST_HISTORIES]
        return current.histories

    def _first_of_kind(self, plan: Plan) -> _KindOfTest:
        earlier = next((stored for stored in self._stored if inherits_tails(plan, stored.plan)), None)
        return _resumed_kind(replace(earlier, plan=plan)) if earlier else _new_kind(plan)


def _whole_zones(rows: Rows) -> Rows:
    """Reduce `rows` (detector, zone, block) to one for each zone, with its highest threshold and all its counts."""
    zones = THRESHOLDS.conform(rows[..., 0].ravel())
    zones["threshold"], zones["exact_pfa"] = (
        rows["threshold"].max(axis=2).ravel(),
        rows["exact_pfa"].min(axis=2).ravel(),
    )
    for name in "counts", "bright":
        zones[name] = rows[name].sum(axis=2).reshape(len(zones), -1)
    return zones


def statistic_at(x: Floats, plan: Plan, detector: int) -> Floats:
    """Return a detector's thresholds at these values of x. At the design Pfa, that is the plan's own threshold."""
    row, levels = plan.detectors[detector], plan.zoning.levels[detector] if plan.zoning else []
    raised = np.maximum(np.interp(x, LEVELS[: len(levels)], levels), row.threshold)
    return np.where(x > -math.log(row.pfa or 1), raised, row.threshold)


def _levels(
    history: TailHistory, zoning: Zoning, detector: int, pfa: float, cells: int
) -> tuple[Floats, Indices | int]:
    """Return x (zone, block), and the stream's frames that it rests on. A site's hold until the stream has as many."""
    if zoning.site is not None and not zoning.follows:
        return _site_levels(zoning, detector), 0
    x, frames = history.thresholds(pfa, cells)
    if zoning.site is not None and history.age < min(zoning.site_frames, zoning.memory):
        x = np.maximum(x, _site_levels(zoning, detector))
    return reachable(x, zoning, detector, pfa), frames[:, None]


def _site_levels(zoning: Zoning, detector: int) -> Floats:
    x = np.reshape((zoning.site_blocks or zoning.site or [])[detector], (zoning.count, -1))
    return np.broadcast_to(x, (zoning.count, zoning.blocks))


def reachable(x: Floats, zoning: Zoning, detector: int, pfa: float) -> Floats:
    """Hold `x` to the last level at which a detector's statistic still rises."""
    return np.minimum(x, max(float(LEVELS[len(zoning.levels[detector]) - 1]), -math.log(pfa)))


def _crossings(undecided: Undecided, detector: int, thresholds: Floats, result: Result, zoning: Zoning) -> Crossings:
    rows, plan = undecided.candidates, result.plan
    limits = thresholds[rows["line" if plan.binned else "steering"] // zoning.width, zoning.block_of(rows["cell"])]
    chosen = np.flatnonzero((rows["statistic"] > limits) & (rows["detector"] == detector))
    rows = rows.take(chosen)
    places = (rows["line"].astype(np.int64) * result.valid.values.shape[-1] + rows["cell"]) * plan.vectors + rows[
        "steering"
    ]
    if np.count_nonzero(places[1:] <= places[:-1]):
        raise InputError("the result's candidates are not in the order of their tests")

    return Crossings(places, rows["statistic"], rows["m"], limits[chosen], rows["peak"], undecided.peaks)
