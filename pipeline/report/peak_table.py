"""The report's table of a detector's strongest peaks."""

from typing import NamedTuple

import numpy as np

from pipeline.analysis.wording import peak_remarks
from pipeline.model.arrays import Rows
from pipeline.model.plan import Plan
from pipeline.report.markup import table
from pipeline.report.numbers import column_of, decimals_for, significant

_CYCLE_DECIMALS = 3
_FINEST_CELLS, _FINEST_CYCLES = 0.5, 0.005
"""Metres and speeds get the decimals that show this much."""


class _Column(NamedTuple):
    name: str
    title: str
    decimals: int
    error: str | None = None


def _columns(peaks: Rows, plan: Plan) -> list[_Column]:
    """Of the columns that say the same, take the first that has values."""
    metres = decimals_for(_FINEST_CELLS * (plan.units.metres_a_cell or 1))
    speed = decimals_for(_FINEST_CYCLES * (plan.units.speed_a_cycle or 1))
    choices = [
        [_Column("range", "Range (cell)", 1)],
        [_Column("range_m", "Range (m)", metres)],
        [
            _Column("range_rate_m_s", "Range rate (m/s)", speed, "velocity_error_m_s"),
            _Column("velocity_m_s", "Velocity (m/s)", speed, "velocity_error_m_s"),
            _Column("doppler", "Doppler (cycles per pulse)", _CYCLE_DECIMALS, "doppler_error"),
        ],
        [
            _Column("azimuth_deg", "Azimuth (degrees)", 1, "azimuth_error_deg"),
            _Column("angle_deg", "Angle (degrees)", 1, "angle_error_deg"),
            _Column("angle", "Angle (cycles per element)", _CYCLE_DECIMALS, "angle_error"),
        ],
        [
            _Column("elevation_deg", "Elevation (degrees)", 1, "elevation_error_deg"),
            _Column("elevation", "Elevation (cycles per element)", _CYCLE_DECIMALS, "elevation_error"),
        ],
        *([_Column(f"{name}_m", f"{name} (m)", metres)] for name in "xyz"),
        [_Column("snr_db", "SNR (dB)", 1)],
    ]
    known = ([column for column in same if np.isfinite(peaks[column.name]).any()] for same in choices)
    return [same[0] for same in known if same]


def peak_table(peaks: Rows, frames: Rows, plan: Plan) -> str:
    """Return the table, without the columns that say nothing."""
    times = frames["radar_time_s"][np.searchsorted(frames["frame"], peaks["frame"])]
    texts = {"Frame": [f"{frame:,}" for frame in peaks["frame"]]}
    if np.isfinite(times).any():
        texts["Radar time (s)"] = column_of(times, 3)
    texts |= {name.title(): list(map(str, peaks[name])) for name in ("pulse", "channel") if peaks[name].max() > 0}
    for name, title, decimals, error in _columns(peaks, plan):
        texts[title] = column_of(peaks[name], decimals, peaks[error] if error else ())
    texts["Statistic"] = [significant(value, 4) for value in peaks["statistic"]]
    texts["Detections"] = [f"{count:,}" for count in peaks["members"]]
    if any(remarks := ["; ".join(peak_remarks(peak, plan)) for peak in peaks]):
        texts["Remark"] = remarks
    return table(texts, zip(*texts.values(), strict=True))
