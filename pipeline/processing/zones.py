"""The detector stage's part in measured thresholds: it cuts the tests into zones, and counts each zone's tail."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from pipeline.detection.decision import DetectionResult
from pipeline.detection.detector import Detector
from pipeline.detection.detectors.classical import Ace
from pipeline.errors import InputError
from pipeline.limits import MOST_ZONES
from pipeline.model.arrays import Array
from pipeline.model.plan import Plan
from pipeline.model.tails import LEVELS, Zoning

# So often does a cell of noise alone count as a likely target.
_LIKELY_TARGET_PFA = 0.05


def make_zoning(detectors: Sequence[Detector], n: int, k: int, members: int, follows: bool) -> Zoning:
    """Cut so many steering vectors or Doppler bins into zones, and put each detector's statistic on the scale x."""
    width = -(-members // MOST_ZONES)
    return Zoning(
        count=-(-members // width), width=width, follows=follows, levels=[_levels(one, n, k) for one in detectors]
    )


@lru_cache(maxsize=64)
def _levels(detector: Detector, n: int, k: int) -> list[float]:
    """A statistic that has a ceiling reaches it, in double precision, before the last level."""
    values: list[float] = []
    for x in LEVELS.tolist():
        try:
            value = detector.threshold(np.exp(-x), n, k)
        except InputError:
            if len(values) < 2:
                raise
            break
        if values and value <= values[-1]:
            break
        values.append(value)
    return values


def count_zones(outcomes: Sequence[DetectionResult], plan: Plan, zoning: Zoning) -> Array:
    """Return a frame's tails, (detector, zone, TAIL_COLUMNS) of int32."""
    from pipeline.detection.kernels.tail_counts import count_tails

    peak = Ace().threshold(_LIKELY_TARGET_PFA / plan.vectors, plan.n, plan.k) if plan.n > 1 else 1.0
    shape, tails = (-1, *outcomes[0].m.shape[-2:]), []
    m, q = outcomes[0].m.reshape(shape), outcomes[0].q.reshape(shape[:2])
    for outcome, levels in zip(outcomes, zoning.levels, strict=True):
        edges = np.full(len(LEVELS), np.inf)
        edges[: len(levels)] = levels
        tails.append(
            count_tails(outcome.statistic.reshape(shape), m, q, LEVELS, edges, zoning.width, plan.binned, peak)
        )
    return np.minimum(tails, 2**31 - 1).astype(np.int32)
