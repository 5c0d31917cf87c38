"""The live page's range-Doppler map of the latest frame."""

from typing import TYPE_CHECKING, Any

import numpy as np

from pipeline.frontend.cube import doppler_bins
from pipeline.model.arrays import Rows
from pipeline.model.plan import DetectorRow
from pipeline.report.pooling import Axis, over_threshold

if TYPE_CHECKING:
    from pipeline.api.streams.result import FrameResult

_ACROSS, _DOWN = 200, 64
_MOST_POINTS = 300


def doppler_map(result: "FrameResult", marked: Rows) -> dict[str, Any] | None:
    """Return the first detector's statistic as (Doppler, range), its axes, and the places of the `marked` peaks.

    Only post-doppler mode has one.
    """
    names = result.axes.get("statistics", ())
    if result.statistics is None or names[-3:].count("doppler") != 1:
        return None
    statistic = result.statistics[0] if "detector" in names else result.statistics
    statistic = np.fmax.reduce(statistic, axis=-1) if "steering" in names else statistic
    bins, step = len(statistic), -(-len(statistic) // _DOWN)
    rows = np.fmax.reduceat(statistic, np.arange(0, bins, step))
    axis = Axis(result.first_range, result.first_range + result.valid.shape[-1] - 1, _ACROSS)
    lowest = float(doppler_bins(bins)[0]) - 0.5 / bins
    # A target that aliases is marked where the map shows it.
    points = np.column_stack([marked["range"], (marked["doppler"] - lowest) % 1 + lowest])[:_MOST_POINTS]
    return {
        "x": axis.extent,
        "y": [lowest, lowest + len(rows) * step / bins],
        "values": over_threshold(axis.pool(rows, result.first_range)[1], DetectorRow(**result.detectors[0])),
        "points": points[np.isfinite(points).all(axis=1)].tolist(),
    }
