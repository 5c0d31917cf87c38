"""From cells and cycles to metres, metres per second and degrees."""

from collections.abc import Mapping

import numpy as np

from pipeline.config.settings import FrontendSettings
from pipeline.frontend.layouts import board_named
from pipeline.frontend.step import Geometry
from pipeline.model.arrays import Rows
from pipeline.model.plan import Units

LIGHT_M_S = 299_792_458.0


def arriving_geometry(settings: FrontendSettings, pulses: int, channels: int, samples: int) -> Geometry:
    """Return the geometry of a cube as it arrives."""
    rate = settings.sample_rate
    radar = {key: getattr(settings, key) for key in ("range_offset", "sample_rate", "prf", "spacing", "carrier")}
    radar["frame_period"] = settings.frame_period or (settings.prf and pulses / settings.prf)
    radar["fmcw"] = is_fmcw(vars(settings))
    return Geometry(pulses, channels, samples, metres_per_cell=rate and LIGHT_M_S * (1 / rate) / 2, **radar)


def is_fmcw(frontend: Mapping[str, object]) -> bool:
    """Return whether these [frontend] settings are an FMCW radar's: with a range FFT, or a board's after one."""
    compress, elements = frontend.get("compress", "none"), frontend.get("elements")
    board = board_named(elements) or (elements and frontend.get("tx_masks"))
    return compress == "fft" or (compress == "none" and bool(board))


def wavelength_of(geometry: Geometry) -> float | None:
    """Return it in metres, if the carrier is known."""
    return geometry.carrier and LIGHT_M_S / geometry.carrier


def units_of(geometry: Geometry) -> Units:
    """Return the scales of the cube that is tested."""
    wavelength = wavelength_of(geometry)
    return Units(
        range_offset=geometry.range_offset,
        metres_a_cell=geometry.metres_per_cell,
        speed_a_cycle=geometry.prf and wavelength and geometry.prf * wavelength / 2,
        sine_a_cycle=geometry.spacing and wavelength and wavelength / geometry.spacing,
    )


def fill_physical(rows: Rows, units: Units) -> None:
    """Set range_m, velocity_m_s and angle_deg in new rows, where the scale is known and the angle is visible."""
    if units.metres_a_cell:
        rows["range_m"] = (units.range_offset or 0.0) + units.metres_a_cell * rows["range"]
    if units.speed_a_cycle:
        rows["velocity_m_s"] = units.speed_a_cycle * rows["doppler"]
    if units.sine_a_cycle:
        sine = units.sine_a_cycle * rows["angle"]
        rows["angle_deg"] = np.degrees(np.arcsin(np.where(np.abs(sine) <= 1, sine, np.nan)))
