"""From a peak's cells and cycles to its speed, direction and place. docs/points.md states the frame and the signs."""

import numpy as np

from pipeline.frontend.units import fill_physical
from pipeline.model.arrays import Floats, Rows
from pipeline.model.mount import Mount
from pipeline.model.plan import Units


def fill_points(peaks: Rows, fmcw: bool, units: Units, mount: Mount, correlation: float) -> None:
    """Set the columns of /peaks that have units. The errors of angle and elevation have this `correlation`."""
    fill_physical(peaks, units)
    if speed := units.speed_a_cycle:
        peaks["velocity_error_m_s"] = speed * peaks["doppler_error"]
        peaks["range_rate_m_s"] = peaks["velocity_m_s"] if fmcw else -peaks["velocity_m_s"]
    if not (sine := units.sine_a_cycle):
        return
    right, up = sine * peaks["angle"], sine * peaks["elevation"]
    right_error, up_error = sine * peaks["angle_error"], sine * peaks["elevation_error"]
    # A line array sees every target as if in its plane.
    level, level_error = np.where(up == up, up, 0), np.where(up_error == up_error, up_error, 0)
    with np.errstate(invalid="ignore", divide="ignore"):  # beyond the visible directions there is no place
        ahead = np.sqrt(1 - right**2 - level**2)
        peaks["azimuth_deg"], peaks["elevation_deg"] = np.degrees(np.arctan2(right, ahead)), np.degrees(np.arcsin(up))
        tilted = right * level / (1 - level**2) * level_error
        across = np.sqrt(right_error**2 + 2 * correlation * right_error * tilted + tilted**2)
        peaks["angle_error_deg"] = _in_degrees(right_error, np.sqrt(1 - right**2))
        peaks["azimuth_error_deg"] = _in_degrees(across, ahead)
        peaks["elevation_error_deg"] = _in_degrees(up_error, np.sqrt(1 - up**2))
    points = peaks["range_m"][:, None] * np.array([right, ahead, level]).T
    if mount != Mount():
        points = points @ mount.rotation.T + mount.place
    peaks["x_m"], peaks["y_m"] = np.where(np.isnan(ahead), np.nan, points[:, :2].T)
    peaks["z_m"] = np.where(np.isnan(ahead + up), np.nan, points[:, 2])


def _in_degrees(sine_error: Floats, cosine: Floats) -> Floats:
    """Near 90 degrees, an error of the sine is no longer small beside the cosine, and that bounds the angle's."""
    return np.asarray(np.degrees(sine_error / np.maximum(cosine, np.sqrt(sine_error / 2))))
