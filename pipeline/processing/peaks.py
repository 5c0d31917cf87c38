"""The tests that crossed one detector's threshold, as rows of /detections and /peaks."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pipeline.detection.kernels.grouping import group
from pipeline.frontend.bank import Bank
from pipeline.frontend.cube import doppler_bins
from pipeline.frontend.units import fill_physical
from pipeline.model.arrays import Floats, Indices, Labelled, Rows, join
from pipeline.model.plan import Plan
from pipeline.model.tables import DETECTIONS, PEAKS

_COPIED = ("frame", "statistic", "snr_db", "detector")


class Crossings(NamedTuple):
    """Tests by their ascending flat `places` in (line, range, steering), with the statistic, m and threshold of each.

    `offsets` gives, for some of them by index, the steps to the peak along range, line, Doppler and angle, as (P, 4).
    """

    places: Indices
    statistic: Floats
    m: Floats
    threshold: Floats | float
    offsets: Callable[[Indices], Floats]


def detections_and_peaks(
    frame: int, detector: int, found: Crossings, valid: Labelled, plan: Plan, bank: Bank
) -> dict[str, Rows]:
    """Return each table's rows, given the frame's `valid` cells. The peaks come strongest first."""
    if not len(found.places):
        return {DETECTIONS.name: DETECTIONS.empty(), PEAKS.name: PEAKS.empty()}
    cells_per_line = valid.values.shape[-1]
    shape = valid.values.size // cells_per_line, cells_per_line, plan.vectors
    lines, cells, vectors = np.unravel_index(found.places, shape)

    rows = DETECTIONS.empty(len(found.places))
    rows["frame"], rows["detector"], rows["threshold"] = frame, detector, found.threshold
    rows["range"], rows["steering"], rows["statistic"] = cells + plan.first_range, vectors, found.statistic
    rows["snr_db"] = 10 * np.log10(np.maximum((plan.k if plan.loaded else plan.k - plan.n + 1) * found.m, 1e-30))
    rows["doppler"] = doppler_bins(shape[0])[lines] if plan.binned else bank.doppler[vectors]
    rows["angle"] = bank.angle[vectors]
    if plan.tested and (axis := valid.axes[0]) in ("pulse", "channel"):
        rows[axis] = plan.tested.numbers(axis, lines)

    members = np.bincount(
        group(found.places, found.m, np.argsort(-found.m, kind="stable"), shape, bank.around, plan.binned)
    )
    tops = np.flatnonzero(members)
    tops = tops[np.argsort(-found.statistic[tops], kind="stable")]
    moves, peaks = found.offsets(tops), PEAKS.empty(len(tops))
    for name in _COPIED:
        peaks[name] = rows[name][tops]
    peaks["members"], peaks["range"] = members[tops], rows["range"][tops] + moves[:, 0] * (plan.input == "cube")
    doppler_move = moves[:, 1] / shape[0] if plan.binned else moves[:, 2] * bank.steps[0]
    peaks["doppler"] = (rows["doppler"][tops] + doppler_move + 0.5) % 1 - 0.5
    peaks["angle"] = (rows["angle"][tops] + moves[:, 3] * bank.steps[1] + 0.5) % 1 - 0.5
    fill_physical(rows, plan.units)
    fill_physical(peaks, plan.units)
    return {DETECTIONS.name: rows, PEAKS.name: peaks}


def joined_tables(each: list[dict[str, Rows]]) -> dict[str, Rows]:
    """Put the rows of several detectors one after another."""
    return {name: join([tables[name] for tables in each]) for name in each[0]}
