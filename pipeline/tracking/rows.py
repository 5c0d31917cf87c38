"""Tracks as rows of TRACKS."""

import numpy as np

from pipeline.model.arrays import Floats, Rows
from pipeline.model.tables import TRACKS
from pipeline.tracking.motion import in_space
from pipeline.tracking.scales import COLUMNS, RANGE, RIGHT, SPEED, UP, Scales
from pipeline.tracking.state import WATCHED_FRAMES

MOVING, FIXED, LEAKAGE, UNKNOWN = KINDS = b"moving", b"fixed", b"leakage", b"unknown"
_SETTLED_S = 3.0
_ALIAS_ERRORS = 6


def track_rows(tracks: Rows, scales: Scales, timed: bool) -> Rows:
    """Return the tracks in the plan's own units. Rates per second need frames that are `timed`."""
    rows, units, known = TRACKS.empty(len(tracks)), scales.units, tracks["known"]
    rows["track"], rows["peaks"], rows["snr_db"] = tracks["number"], tracks["peaks"], tracks["snr_db"]
    moving = tracks["moved_s"] < _SETTLED_S
    rows["kind"] = np.where(known[:, SPEED] | (tracks["hits"] >= WATCHED_FRAMES), FIXED, UNKNOWN)
    rows["kind"][moving], rows["kind"][tracks["leakage"]] = MOVING, LEAKAGE
    value = np.where(known, tracks["value"], np.nan)
    for name, column in zip(COLUMNS, ((value - [scales.offset, 0, 0, 0]) / scales.factors).T, strict=True):
        rows[name] = column
    # An array's errors are the same in every frame, so no filter averages them away. They are what is left of the
    # peaks' standard errors when their scatter from frame to frame is taken out.
    variance = tracks["variance"].copy()
    variance[:, RIGHT:SPEED] += np.maximum(tracks["stated"] - tracks["jitter"], 0)[:, RIGHT:SPEED]
    extent = np.sqrt(12 * tracks["spread"][:, RANGE])
    rows["extent"], rows["range_error"] = extent / scales.cell, np.sqrt(variance[:, RANGE]) / scales.cell
    if units.sine_a_cycle:
        level = np.sqrt(np.maximum(1 - (tracks["value"][:, RIGHT:SPEED] ** 2).sum(axis=1), 0))
        rows["azimuth_deg"] = np.degrees(np.arctan2(value[:, RIGHT], level))
        rows["elevation_deg"] = np.degrees(np.arcsin(np.clip(value[:, UP], -1, 1)))
    rate, rate_variance = tracks["rate"].copy(), tracks["rate_variance"].copy()
    measured = known[:, SPEED] & bool(units.speed_a_cycle)
    speed = value[:, SPEED]
    if timed and units.metres_a_cell:
        rows["range_rate_m_s"] = rate[:, RANGE]
        sure = rate_variance[:, RANGE] < (scales.span / _ALIAS_ERRORS) ** 2
        speed = speed + np.where(sure, scales.span * np.rint((rate[:, RANGE] - speed) / scales.span), 0)
    rows["range_rate_m_s"][measured], rate_variance[measured, RANGE] = speed[measured], variance[measured, SPEED]
    if not units.metres_a_cell:
        return rows
    rows["range_m"], rows["extent_m"] = value[:, RANGE], extent
    if units.sine_a_cycle:
        rate[:, RANGE] = rows["range_rate_m_s"]
        rate[~tracks["roams"]] = 0
        _fill_space(rows, tracks, rate, variance, rate_variance, scales, timed)
    return rows


def _fill_space(
    rows: Rows, tracks: Rows, rate: Floats, variance: Floats, rate_variance: Floats, scales: Scales, timed: bool
) -> None:
    value, known, rotation = tracks["value"], tracks["known"], scales.mount.rotation
    place, velocity = in_space(value, np.nan_to_num(rate))
    steps = (
        np.array([in_space(value, np.broadcast_to(unit, value.shape))[1] for unit in np.eye(4)[:SPEED]]) @ rotation.T
    )
    seen = known[:, :SPEED].T[..., None]
    errors = np.sqrt((steps**2 * variance.T[:SPEED, :, None] * seen).sum(axis=0))
    shown = np.where(known[:, [RIGHT, RIGHT, UP]], 0, np.nan)
    rows["x_m"], rows["y_m"], rows["z_m"] = (place @ rotation.T + scales.mount.place + shown).T
    rows["x_error_m"], rows["y_error_m"], rows["z_error_m"] = (errors + shown).T
    if timed:
        rows["vx_m_s"], rows["vy_m_s"], rows["vz_m_s"] = (velocity @ rotation.T + shown).T
        rows["speed_m_s"] = np.linalg.norm(velocity, axis=1) + shown[:, 0]
        rows["speed_error_m_s"] = (
            np.sqrt(((steps**2).sum(axis=2) * rate_variance.T[:SPEED] * seen[..., 0]).sum(axis=0)) + shown[:, 0]
        )
