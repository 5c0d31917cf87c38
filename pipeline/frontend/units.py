"""From cells and cycles to metres, metres a second and degrees."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pipeline.settings import FrontendSettings

LIGHT_M_S = 299_792_458.0


@dataclass(frozen=True)
class Units:
    """The scale of each axis; NaN where the radar's parameters do not give it."""

    range_offset: float
    metres_a_cell: float
    speed_a_cycle: float
    sine_a_cycle: float

    @classmethod
    def of(cls, settings: FrontendSettings, samples: int) -> "Units":
        """Return the scales for pulses of so many `samples` before compression."""
        rate, bandwidth, duration, carrier, prf, spacing = (
            getattr(settings, key) or math.nan
            for key in ("sample_rate", "chirp_bandwidth", "chirp_duration", "carrier", "prf", "spacing")
        )
        delay = rate / samples * duration / abs(bandwidth) if settings.compress == "fft" else 1 / rate
        wavelength = LIGHT_M_S / carrier
        return cls(settings.range_offset, LIGHT_M_S * delay / 2, prf * wavelength / 2, wavelength / spacing)

    def fill(self, rows: NDArray) -> None:
        """Set range_m, velocity_m_s and angle_deg from range, doppler and angle. An invisible angle is NaN."""
        rows["range_m"] = self.range_offset + self.metres_a_cell * rows["range"]
        rows["velocity_m_s"] = self.speed_a_cycle * rows["doppler"]
        sine = self.sine_a_cycle * rows["angle"]
        rows["angle_deg"] = np.degrees(np.arcsin(np.where(np.abs(sine) <= 1, sine, np.nan)))
