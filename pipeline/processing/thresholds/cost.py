"""The health event for thresholds that are raised so far that targets are lost."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache

import numpy as np

from pipeline.analysis.totals import exact_detector
from pipeline.detection.detector import Detector
from pipeline.errors import InputError
from pipeline.frontend.cube import doppler_bins
from pipeline.model.arrays import Array, Floats, Indices
from pipeline.model.health import Symptom
from pipeline.model.plan import Plan
from pipeline.model.tails import LEVELS, Zoning

_COSTLY_DB, _PD = 6, 0.9
# With more separate places than this, one span is given that holds them all.
_MOST_PLACES = 3
_REMEDY = (
    "Weaker targets there are lost. If those returns are targets and not clutter, use the exact thresholds. "
    "`cfarstream tune` finds the detector and estimator that lose least."
)
# The relative tolerance of the search for a costly threshold.
_TOLERANCE = 0.01


def cost_symptom(levels: Sequence[Floats], plan: Plan, zoning: Zoning, cells: int) -> Iterator[Symptom]:
    """Say where the detectors' thresholds, as `levels` of x (zone, block), are costly in lines of so many `cells`."""
    costly, labels = np.zeros((zoning.count, zoning.blocks), bool), []
    reached = np.array(zoning.block_starts) < cells  # a site may have had longer lines
    for x, row in zip(levels, plan.detectors, strict=True):
        if row.pfa and x.max() > -math.log(row.pfa):
            own = (x > _costly_x(row.label, row.pfa, plan.n, plan.k)) & reached
            if own.any():
                costly |= own
                labels.append(row.label)
    if labels:
        source = "measured thresholds" if zoning.follows else "site's thresholds"
        cause = f"The {source} cost a target over {_COSTLY_DB} dB at {_places(costly, plan, zoning, cells)}"
        yield Symptom("threshold", f"{cause}, with {labels[0]}{' and others' if labels[1:] else ''}.", _REMEDY)


@lru_cache(maxsize=64)
def _costly_x(label: str, pfa: float, n: int, k: int) -> float:
    """Return the x from which a matched target needs _COSTLY_DB more. Kelly's stands in for a detector with no Pd."""
    from pipeline.detection.detectors.classical import Kelly

    if detector := exact_detector(label):
        with suppress(InputError):  # loading allows sizes that the law does not
            return _solved_x(detector, pfa, n, k)
    return _solved_x(Kelly(), pfa, n if n <= k else 1, k)


def _solved_x(detector: Detector, pfa: float, n: int, k: int) -> float:
    from scipy.optimize import brentq

    from pipeline.detection.theory.design import needed_snr_db

    pd = max(_PD, (1 + pfa) / 2)
    snr_db = needed_snr_db(detector, pd, pfa=pfa, n=n, k=k) + _COSTLY_DB

    def margin(x: float) -> float:
        try:
            return float(detector.pd(snr_db, pfa=math.exp(-x), n=n, k=k)) - pd
        except InputError:  # the statistic has reached its ceiling
            return -pd

    lowest, highest = -math.log(pfa), float(LEVELS[-1])
    if not margin(lowest) > 0 > margin(highest):
        return math.inf
    return float(brentq(margin, lowest, highest, rtol=_TOLERANCE))


def _places(costly: Array, plan: Plan, zoning: Zoning, cells: int) -> str:
    """Name each run of neighbouring zones that are `costly` (zone, block), with its ranges."""
    zones = np.flatnonzero(costly.any(axis=1))
    runs, texts = np.split(zones, np.flatnonzero(np.diff(zones) > 1) + 1), []
    for run in runs if len(runs) <= _MOST_PLACES else [zones]:
        blocks = np.flatnonzero(costly[run].any(axis=0))
        stop = cells if blocks[-1] == zoning.blocks - 1 else min((blocks[-1] + 1) * zoning.block_cells, cells)
        ranges = plan.first_range + np.array([blocks[0] * zoning.block_cells, stop - 1])
        text = f"{_aim(run, plan, zoning)}, range cells {_span(ranges, 'd')}"
        if metres := plan.units.metres_a_cell:
            text += f" ({_span((plan.units.range_offset or 0) + metres * ranges, ',.1f')} m)"
        texts.append(text)
    return "; and ".join(texts)


def _aim(zones: Indices, plan: Plan, zoning: Zoning) -> str:
    members = slice(zones[0] * zoning.width, (zones[-1] + 1) * zoning.width)
    aims = {"Doppler": plan.bank["doppler"], "angle": plan.bank["angle"]}
    if plan.binned and plan.tested:
        aims = {"Doppler": doppler_bins(plan.tested.pulses)}
    known = [f"{name} {_span(values[members], '.3f')}" for name, values in aims.items() if np.isfinite(values).all()]
    return ", ".join(known) or f"steering vectors {_span(np.arange(plan.vectors)[members], 'd')}"


def _span(values: Array, form: str) -> str:
    low, high = values.min(), values.max()
    return f"{low:{form}}" if low == high else f"{low:{form}} to {high:{form}}"
