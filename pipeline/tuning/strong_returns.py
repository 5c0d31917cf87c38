"""The recording's own strong returns, and the share of them that each candidate gives a peak."""

import math

import numpy as np
from scipy.ndimage import maximum_filter, median_filter

from pipeline.detection.rows import squared_lengths, whitening_of
from pipeline.model.arrays import Array, Floats
from pipeline.processing.peaks.rows import crossings_of
from pipeline.processing.peaks.search import FrameSamples
from pipeline.processing.testing.cube_tester import Lines
from pipeline.processing.testing.findings import Found
from pipeline.tuning.false_alarms import HeldOut, on_x_scale, zones_of, zoning_of
from pipeline.tuning.sample import Pass, Sample

_FRAMES = 8
# As ratios of power: a strong return over the frame's median cell, and over the median of so many cells round it.
_OVER_FRAME, _OVER_NEIGHBOURS, _NEIGHBOURS = 100.0, 10.0, 21
# A spike of clutter or interference seldom has this much of its power along one steering vector.
_LEAST_COHERENCE = 0.35
# A detection whose peak is further away was taken for another return's sidelobe.
_NEAR_CELLS = 1.5
# In lines and range cells: a return is the strongest cell of the first area, and its peak must lie in the second.
_STRONGEST_IN, _FOUND_IN = (3, 5), (3, 3)


def strong_returns(sample: Sample) -> list[Array]:
    """Return (line, range) of the compact returns that stand far out, in the sample's first frames."""
    return [_strong(frame, sample.passes[0].setup.vectors) for frame in sample.frames[:_FRAMES]]


def lasting_returns(returns: list[Array]) -> Array:
    """Return the range cells that have one of the `returns` in the same line of most frames."""
    return np.asarray((np.sum(returns, axis=0) > max(len(returns) / 2, 2)).any(axis=0))


def _strong(frame: Lines, bank: Array) -> Array:
    rows = frame.frames[-1].astype(np.complex128)
    usable = frame.live & np.isfinite(rows).all(axis=2) & rows.any(axis=2)
    rows = np.where(usable[..., None], rows, 0)
    if (whitening := _whitening(rows[usable])) is None:
        return np.zeros(usable.shape, bool)
    white, vectors = rows @ whitening, bank @ whitening
    power = squared_lengths(white)
    strong = power > _OVER_FRAME * np.median(power[usable])
    strong &= power == maximum_filter(power, _STRONGEST_IN, mode=("wrap", "nearest"))
    for line in np.flatnonzero(strong.any(axis=1)):
        # The sidelobes of a stronger return may lie all along the line, but they come from one direction.
        own = _whitening(rows[line, usable[line]])
        levels = [power[line]] if own is None else [power[line], squared_lengths(rows[line] @ own)]
        strong[line] &= np.any(
            [level > _OVER_NEIGHBOURS * median_filter(level, _NEIGHBOURS) for level in levels], axis=0
        )
    along = np.abs(white[strong] @ vectors.conj().T) ** 2 / squared_lengths(vectors)
    strong[strong] = along.max(axis=1, initial=0) > _LEAST_COHERENCE * power[strong]
    return np.asarray(strong)


def _whitening(rows: Array) -> Array | None:
    """Each row counts alike, so a few strong ones do not null themselves."""
    if len(rows) < 2 * rows.shape[1]:
        return None
    try:
        units = rows / np.linalg.norm(rows, axis=1, keepdims=True)
        return whitening_of(units.T @ units.conj())
    except np.linalg.LinAlgError:
        return None


def shares_found(sample: Sample, returns: list[Array], pfa: float, kernel_pass: Pass, held: list[HeldOut]) -> Floats:
    """Return the share of the `returns` at which each of a pass's detectors has a peak.

    The thresholds are those `held` for `pfa`, moved to the design Pfa.
    """
    setup, shares = kernel_pass.setup, np.zeros(len(held))
    if not (total := sum(map(np.count_nonzero, returns))):
        return shares + 1
    for frame, strong in zip(sample.frames, returns, strict=False):
        if not strong.any():
            continue
        tests = kernel_pass.measure(frame)
        samples = FrameSamples(frame.frames, frame.idle, pooled=tests.pooled)
        for index, (statistic, levels) in enumerate(zip(tests.statistics, zoning_of(kernel_pass).levels, strict=True)):
            x = on_x_scale(statistic, levels).ravel() + math.log(sample.design)
            places = np.flatnonzero(x > 0)
            lines, cells, vectors = np.unravel_index(places, (*strong.shape, setup.plan.vectors))
            found = Found(places, statistic.take(places), tests.m.take(places), statistic)
            crossings = crossings_of(found, setup.plan.detectors[index], setup.detectors[index], samples, setup)
            ranges = np.append(crossings.peaks["range"] - setup.plan.first_range, np.inf)[crossings.owners]
            raised = held[index].x.mean(axis=0)[zones_of(kernel_pass, lines, vectors)] + math.log(pfa)
            kept, peaked = (x[places] > raised) & (np.abs(ranges - cells) <= _NEAR_CELLS), np.zeros_like(strong)
            peaked[lines[kept], cells[kept]] = True
            shares[index] += np.count_nonzero(strong & maximum_filter(peaked, _FOUND_IN, mode=("wrap", "nearest")))
    return shares / total
