"""The recording's own strong returns, and the share of them that each candidate detects."""

import math

import numpy as np
from scipy.ndimage import maximum_filter, median_filter

from pipeline.detection.pooled.outliers import scatter_of, squared_lengths, whitening_of
from pipeline.model.arrays import Array, Floats
from pipeline.processing.testing.cube_tester import Lines
from pipeline.tuning.false_alarms import on_x_scale
from pipeline.tuning.sample import Pass, Sample

_FRAMES = 8
# As ratios of power: a strong return over the frame's median cell, and over the median of so many cells round it.
_OVER_FRAME, _OVER_NEIGHBOURS, _NEIGHBOURS = 100.0, 10.0, 21
# A spike of clutter or interference seldom has this much of its power along one steering vector.
_LEAST_COHERENCE = 0.35


def strong_returns(sample: Sample) -> list[Array]:
    """Return (line, range) of the compact returns that stand far out, in the sample's first frames."""
    return [_strong(frame, sample.passes[0].setup.vectors) for frame in sample.frames[:_FRAMES]]


def _strong(frame: Lines, bank: Array) -> Array:
    rows = frame.frames[-1].astype(np.complex128)
    usable = frame.live & np.isfinite(rows).all(axis=2) & rows.any(axis=2)
    rows = np.where(usable[..., None], rows, 0)
    units = rows[usable] / np.linalg.norm(rows[usable], axis=1, keepdims=True)
    try:
        whitening = whitening_of(scatter_of(units, np.ones(len(units), bool)))
    except np.linalg.LinAlgError:
        return np.zeros(usable.shape, bool)
    white, vectors = rows @ whitening, bank @ whitening
    power = squared_lengths(white)
    least = np.maximum(
        _OVER_FRAME * np.median(power[usable]), _OVER_NEIGHBOURS * median_filter(power, (1, _NEIGHBOURS))
    )
    strong = (power > least) & (power == maximum_filter(power, (3, 5), mode=("wrap", "nearest")))
    along = np.abs(white[strong] @ vectors.conj().T) ** 2 / squared_lengths(vectors)
    strong[strong] = along.max(axis=1, initial=0) > _LEAST_COHERENCE * power[strong]
    return np.asarray(strong)


def shares_found(sample: Sample, one: Pass, returns: list[Array]) -> Floats:
    """Return the share of the `returns` that each of a pass's detectors finds at the design Pfa, within a cell."""
    assert one.setup.plan.zoning is not None
    levels, found = one.setup.plan.zoning.levels, np.zeros(len(one.setup.detectors))
    if not (total := sum(map(np.count_nonzero, returns))):
        return found + 1
    for frame, strong in zip(sample.frames, returns, strict=False):
        for index, statistic in enumerate(one.measure(frame).statistics if strong.any() else ()):
            crossed = (
                (on_x_scale(statistic, levels[index]) > -math.log(sample.design)).any(axis=1).reshape(strong.shape)
            )
            found[index] += np.count_nonzero(strong & maximum_filter(crossed, 3, mode=("wrap", "nearest")))
    return found / total
