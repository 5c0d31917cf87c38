"""One detector's result as rows of /detections and /peaks."""

import numpy as np

from pipeline.detection.decision import DetectionResult
from pipeline.detection.kernels.grouping import group, offsets
from pipeline.frontend.cube import doppler_bins
from pipeline.frontend.units import fill_physical
from pipeline.model.arrays import Rows
from pipeline.model.tables import DETECTIONS, PEAKS
from pipeline.processing.planner import Setup

_COPIED = ("frame", "statistic", "snr_db", "detector")


def detections_and_peaks(frame: int, index: int, result: DetectionResult, setup: Setup) -> dict[str, Rows]:
    """Return each table's rows for the detector of that `index`. The peaks come strongest first."""
    places = np.flatnonzero(result.detected)
    if not len(places):
        return {DETECTIONS.name: DETECTIONS.empty(), PEAKS.name: PEAKS.empty()}
    m = result.m.reshape(-1, *result.m.shape[-2:])
    (lines, cells, vectors), heights = np.unravel_index(places, m.shape), m.take(places)
    plan, bank, binned = setup.plan, setup.bank, setup.plan.binned

    rows = DETECTIONS.empty(len(places))
    rows["frame"], rows["detector"], rows["threshold"] = frame, index, result.threshold
    rows["range"], rows["steering"] = cells + plan.first_range, vectors
    rows["statistic"] = result.statistic.take(places)
    rows["snr_db"] = 10 * np.log10(np.maximum(setup.snr_scale * heights, 1e-30))
    rows["doppler"] = doppler_bins(len(m))[lines] if binned else bank.doppler[vectors]
    rows["angle"] = bank.angle[vectors]
    for axis, first in (("pulse", setup.geometry.first_pulse), ("channel", setup.geometry.first_channel)):
        if setup.line_axes == (axis,):
            rows[axis] = lines + first

    members = np.bincount(group(places, heights, np.argsort(-heights, kind="stable"), m.shape, bank.around, binned))
    tops = np.flatnonzero(members)
    tops = tops[np.argsort(-rows["statistic"][tops], kind="stable")]
    moves = offsets(places[tops], m, bank.around, (setup.config.frontend.doppler_taper is None, *bank.bins))
    peaks = PEAKS.empty(len(tops))
    for name in _COPIED:
        peaks[name] = rows[name][tops]
    peaks["members"], peaks["range"] = members[tops], rows["range"][tops] + moves[:, 0] * (plan.input == "cube")
    doppler_move = moves[:, 1] / len(m) if binned else moves[:, 2] * bank.steps[0]
    peaks["doppler"] = (rows["doppler"][tops] + doppler_move + 0.5) % 1 - 0.5
    peaks["angle"] = (rows["angle"][tops] + moves[:, 3] * bank.steps[1] + 0.5) % 1 - 0.5
    fill_physical(rows, plan.units)
    fill_physical(peaks, plan.units)
    return {DETECTIONS.name: rows, PEAKS.name: peaks}
