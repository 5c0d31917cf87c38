"""The recording as it is: each candidate's thresholds from one half, and its false alarms in the other."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from pipeline.detection.cells import Measurement
from pipeline.detection.detector import Detector
from pipeline.detection.detectors.classical import Kelly
from pipeline.detection.detectors.fixed_beam import CellAveraging
from pipeline.detection.detectors.subspace import SubspaceGlrt
from pipeline.detection.theory.null import NullDistribution
from pipeline.model.arrays import Array, Floats, Indices
from pipeline.model.tails import LEVELS, Zoning
from pipeline.processing.testing.cube_tester import Lines
from pipeline.processing.thresholds.returns import classify_returns
from pipeline.processing.thresholds.tail_history import ZoneFit
from pipeline.processing.thresholds.zones import count_zones, make_zoning
from pipeline.tuning.sample import Pass, Sample

# A threshold may be moved down by so much in x, to bring its false alarms up to those of the others.
MOST_LOWERING = 2.5
# The least N at which the detector of rank 2 also looks for targets.
_LEAST_N_FOR_RANK_2 = 4
# The false alarms expected in the whole sample at the threshold that all the clutter should stay below.
_CLUTTER_CROSSINGS = 0.1
# The highest tests are kept, at least this multiple of the false alarms that are expected.
_KEPT_PER_ALARM = 10


class HeldOut(NamedTuple):
    """One candidate's thresholds `x` (fold, zone), each fitted to the other fold, and the `tests` in each group.

    `excess` is x minus the threshold for the highest tests, in falling order, and `groups` is where those lie.
    """

    x: Floats
    tests: Floats
    excess: Floats
    groups: Indices

    def alarms(self, weights: Floats) -> float:
        """Return the fraction of tests above the thresholds, when each group counts so many times."""
        return float(weights[self.groups[self.excess > 0]].sum() / max(weights @ self.tests, 1))

    def shift(self, weights: Floats, pfa: float) -> float:
        """Return what must be added to all the thresholds for the false alarms to be `pfa` of the tests."""
        place = int(np.searchsorted(np.cumsum(weights[self.groups]), pfa * (weights @ self.tests), "right"))
        return max(float(self.excess[place]), -MOST_LOWERING) if place < len(self.excess) else -MOST_LOWERING


def zoning_of(kernel_pass: Pass) -> Zoning:
    """Return the zones of a pass."""
    assert kernel_pass.setup.plan.zoning is not None
    return kernel_pass.setup.plan.zoning


def on_x_scale(statistic: Floats, levels: list[float]) -> Floats:
    """Return -ln(the exact Pfa) of each value, held within LEVELS. What is not valid counts as the lowest."""
    return np.asarray(np.nan_to_num(np.interp(statistic, levels, LEVELS[: len(levels)]), nan=LEVELS[0]))


def zones_of(kernel_pass: Pass, lines: Indices, vectors: Indices) -> Indices:
    """Return the zone of each test."""
    return (lines if kernel_pass.setup.plan.binned else vectors) // zoning_of(kernel_pass).width


def _count(found: Measurement, lines: Lines, kept: Array, kernel_pass: Pass, zoning: Zoning) -> Floats:
    """Return the tails (detector, zone, 1, column) of a frame's range cells that are `kept`.

    Range is one block here, since the folds of a short recording are stretches of range.
    """
    plan, q = kernel_pass.setup.plan, np.where(kept, found.q.reshape(-1, len(kept)), np.nan)
    some, returns = replace(found, q=q.reshape(-1)), classify_returns(lines.frames[-1], plan.binned)
    tails = count_zones(some, returns, 0, len(kept), plan, zoning, kernel_pass.setup.detectors)
    return np.asarray(tails.sum(axis=2, keepdims=True), np.float64)


def likely_targets(sample: Sample, lasting: Array) -> Array:
    """Return (frame, range) of the cells near returns that the clutter does not explain. They are no false alarms.

    Nor are those near the range cells with `lasting` strong returns.
    """
    plan, window = sample.passes[0].setup.plan, sample.passes[0].window
    # Kelly's detector levels off for a target between two steering vectors. One of rank 2 does not.
    detectors: list[Detector] = [CellAveraging()]
    if plan.k >= plan.n:
        detectors = [Kelly(), SubspaceGlrt()] if plan.n >= _LEAST_N_FOR_RANK_2 else [Kelly()]
    crossed = np.any([_crossed(sample, detector) for detector in detectors], axis=0) | lasting
    return np.asarray(maximum_filter1d(crossed, 2 * (window.guard + window.stride * window.cut_cells) + 1, axis=1))


def _crossed(sample: Sample, detector: Detector) -> Array:
    """Return (frame, range) of the cells above a measured threshold that all the clutter should stay below."""
    kernel_pass = Pass("sample", None, replace(sample.passes[0].setup, detectors=[detector]))
    plan, cells = kernel_pass.setup.plan, sample.groups.shape[1]
    zoning = make_zoning(
        [NullDistribution(detector, plan.k, kernel_pass.setup.vectors)],
        sample.design,
        sample.shape[0] if plan.binned else plan.vectors,
        True,
    )
    found = [kernel_pass.measure(frames) for frames in sample.frames]
    pairs, kept = zip(found, sample.frames, strict=True), np.ones(cells, bool)
    counts = np.sum([_count(frame, lines, kept, kernel_pass, zoning)[0] for frame, lines in pairs], axis=0)
    x = ZoneFit(plan, zoning).fit(counts, _CLUTTER_CROSSINGS / sum(frame.m.size for frame in found), cells)[:, 0]
    limits = np.repeat(np.interp(x, LEVELS[: len(zoning.levels[0])], zoning.levels[0]), zoning.width)
    limits = limits[: sample.shape[0], None, None] if plan.binned else limits[: plan.vectors]
    return np.array(
        [(frame.statistics[0].reshape(-1, cells, plan.vectors) > limits).any(axis=(0, 2)) for frame in found]
    )


def hold_out(sample: Sample, kernel_pass: Pass, clear: Array, pfa: float) -> list[HeldOut]:
    """Return each detector's thresholds and false alarms, over the range cells that are `clear` (frame, range)."""
    zoning, cells, vectors = zoning_of(kernel_pass), clear.shape[1], kernel_pass.setup.plan.vectors
    counts: list[list[Floats]] = [[], []]
    high: list[list[tuple[Floats, Indices, Indices]]] = [[] for _ in kernel_pass.setup.detectors]
    tests, lowest = np.zeros(len(sample.folds)), -math.log(pfa) - MOST_LOWERING
    for frames, groups, kept in zip(sample.frames, sample.groups, clear, strict=True):
        found = kernel_pass.measure(frames)
        tests += vectors * np.bincount(groups, kept * np.isfinite(found.q.reshape(-1, cells)).sum(axis=0), len(tests))
        for fold in np.unique(sample.folds[groups]):
            counts[fold].append(_count(found, frames, kept & (sample.folds[groups] == fold), kernel_pass, zoning))
        for statistic, levels, pieces in zip(found.statistics, zoning.levels, high, strict=True):
            values = statistic.reshape(-1, cells, vectors)
            places = np.nonzero((values > np.interp(lowest, LEVELS[: len(levels)], levels)) & kept[:, None])
            pieces.append(
                (on_x_scale(values[places], levels), zones_of(kernel_pass, places[0], places[2]), groups[places[1]])
            )
    fit, tails, held = ZoneFit(kernel_pass.setup.plan, zoning), [np.sum(fold, axis=0) for fold in counts], []
    for index, pieces in enumerate(high):
        x = np.array([fit.fit(tails[1 - fold][index], pfa, cells)[:, 0] for fold in (0, 1)])
        values, zones, where = map(np.concatenate, zip(*pieces, strict=True))
        excess = values - x[sample.folds[where], zones]
        order = np.argsort(-excess)[: max(round(_KEPT_PER_ALARM * pfa * tests.sum()), np.count_nonzero(excess > 0))]
        held.append(HeldOut(x, tests, excess[order], where[order]))
    return held
