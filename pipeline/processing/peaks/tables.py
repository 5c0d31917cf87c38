"""The tests that crossed one detector's threshold, as rows of /detections and /peaks."""

from typing import NamedTuple

import numpy as np

from pipeline.frontend.cube import doppler_bins
from pipeline.frontend.units import fill_physical
from pipeline.model.arrays import Floats, Indices, Labelled, Rows, descending, join
from pipeline.model.plan import Plan
from pipeline.model.tables import DETECTIONS, PEAKS

LEAST_SNR = 1e-30
"""The floor under a ratio of powers, which keeps its value in dB finite."""


class Crossings(NamedTuple):
    """Tests by their ascending flat `places` in (line, range, steering), with the statistic, m and threshold of each.

    `owners` gives each test's row of `peaks`, or -1 if its peak is not wanted. Those rows have only their estimates.
    """

    places: Indices
    statistic: Floats
    m: Floats
    threshold: Floats | float
    owners: Indices
    peaks: Rows


def detections_and_peaks(frame: int, detector: int, found: Crossings, valid: Labelled, plan: Plan) -> dict[str, Rows]:
    """Return each table's rows, given the frame's `valid` cells. The peaks that have a test come strongest first."""
    if not len(found.places):
        return {DETECTIONS.name: DETECTIONS.empty(), PEAKS.name: PEAKS.empty()}
    cells_per_line = valid.values.shape[-1]
    shape = valid.values.size // cells_per_line, cells_per_line, plan.vectors
    lines, cells, vectors = np.unravel_index(found.places, shape)

    rows = DETECTIONS.empty(len(found.places))
    rows["frame"], rows["detector"], rows["threshold"] = frame, detector, found.threshold
    rows["range"], rows["steering"], rows["statistic"] = cells + plan.first_range, vectors, found.statistic
    rows["snr_db"] = 10 * np.log10(np.maximum(plan.snr_per_m * found.m, LEAST_SNR))
    rows["doppler"] = doppler_bins(shape[0])[lines] if plan.binned else plan.bank["doppler"][vectors]
    if plan.aliases > 1:
        rows["doppler"] = plan.unaliased(rows["doppler"] + plan.alias_of[vectors])
    rows["angle"], rows["elevation"] = plan.bank["angle"][vectors], plan.bank["elevation"][vectors]
    if plan.tested and (axis := valid.axes[0]) in ("pulse", "channel"):
        rows[axis] = plan.tested.numbers(axis, lines)
    fill_physical(rows, plan.units)

    order, firsts = descending(found.statistic), np.full(len(found.peaks) + 1, len(rows))
    np.minimum.at(firsts, found.owners[order], np.arange(len(rows)))  # the last place takes the tests with no peak
    tops = order[np.sort(firsts[:-1][firsts[:-1] < len(rows)])]
    chosen = found.owners[tops]
    peaks = found.peaks.take(chosen)
    peaks["frame"], peaks["detector"], peaks["members"] = frame, detector, np.bincount(found.owners + 1)[chosen + 1]
    peaks["statistic"], peaks["steering"] = found.statistic[tops], vectors[tops]
    peaks["snr_db"] = np.where(np.isnan(peaks["snr_db"]), rows["snr_db"][tops], peaks["snr_db"])
    return {DETECTIONS.name: rows, PEAKS.name: peaks}


def joined_tables(each: list[dict[str, Rows]]) -> dict[str, Rows]:
    """Put the rows of several detectors one after another."""
    return {name: join([tables[name] for tables in each]) for name in each[0]}
