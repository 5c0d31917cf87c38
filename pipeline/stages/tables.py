"""One detector's result as rows of /detections and /peaks."""

import numpy as np
from numpy.typing import NDArray

from pipeline.detection.decision import DetectionResult
from pipeline.detection.grouping import group, offsets
from pipeline.frontend.cube import doppler_bins
from pipeline.stages.plan import Plan
from pipeline.storage.layout import TABLES

_COPIED = ("frame", "statistic", "snr_db", "detector")


def detections_and_peaks(frame: int, index: int, result: DetectionResult, plan: Plan) -> tuple[NDArray, NDArray]:
    """Return the rows for the detector of that `index`. The peaks come strongest first."""
    places = np.flatnonzero(result.detected)
    if not len(places):
        return np.empty(0, TABLES["detections"]), np.empty(0, TABLES["peaks"])
    m = result.m.reshape(-1, *result.m.shape[-2:])
    (lines, cells, vectors), heights = np.unravel_index(places, m.shape), m.take(places)
    bank, binned = plan.bank, plan.apart == ("doppler",)

    rows = np.empty(len(places), TABLES["detections"])
    rows["frame"], rows["detector"], rows["threshold"] = frame, index, result.threshold
    rows["range"], rows["steering"] = cells + plan.first["range"], vectors
    rows["statistic"] = result.statistic.take(places)
    rows["snr_db"] = 10 * np.log10(np.maximum(plan.snr_scale * heights, 1e-30))
    rows["doppler"] = doppler_bins(len(m))[lines] if binned else bank.doppler[vectors]
    rows["angle"] = bank.angle[vectors]
    for axis in ("pulse", "channel"):
        rows[axis] = lines + plan.first[axis] if plan.apart == (axis,) else -1

    members = np.bincount(group(places, heights, np.argsort(-heights, kind="stable"), m.shape, bank.around, binned))
    tops = np.flatnonzero(members)
    tops = tops[np.argsort(-rows["statistic"][tops], kind="stable")]
    moves = offsets(places[tops], m, bank.around, (plan.config.frontend.doppler_taper is None, *bank.bins))
    peaks = np.empty(len(tops), TABLES["peaks"])
    for name in _COPIED:
        peaks[name] = rows[name][tops]
    peaks["members"], peaks["range"] = members[tops], rows["range"][tops] + moves[:, 0] * (plan.kind == "cube")
    doppler_move = moves[:, 1] / len(m) if binned else moves[:, 2] * bank.steps[0]
    peaks["doppler"] = (rows["doppler"][tops] + doppler_move + 0.5) % 1 - 0.5
    peaks["angle"] = (rows["angle"][tops] + moves[:, 3] * bank.steps[1] + 0.5) % 1 - 0.5
    plan.units.fill(rows)
    plan.units.fill(peaks)
    return rows, peaks
