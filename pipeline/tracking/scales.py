"""Peaks as the tracker measures them: in metres, sines and metres per second, whether or not the plan has units."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pipeline.analysis.leakage import is_leakage
from pipeline.frontend.units import is_fmcw
from pipeline.model.arrays import Floats, Rows
from pipeline.model.mount import Mount
from pipeline.model.plan import Plan, Units

RANGE, RIGHT, UP, SPEED = range(4)
"""The axes of a measurement: metres, the sines to the right and upward, and the range rate that its Doppler gives."""
COLUMNS = "range", "angle", "elevation", "doppler"
"""The columns of /peaks that they come from."""

ECHO = np.dtype(
    [("value", "f8", 4), ("variance", "f8", 4), ("known", "?", 4), ("snr_db", "f8")]
    + [("still", "?"), ("leakage", "?"), ("ambiguous", "?")]
)
"""A peak. Along an axis that is not `known`, it lies at zero."""

# What stands in for a scale that a plan lacks: that of a short-range FMCW radar, or of a pulse radar whose targets are
# points. The sizes of objects then come to a number of cells and bins.
_NOMINAL_FMCW = {"offset": 0.0, "cell": 0.1, "sine": 2.0, "cycle": 8.0}
_NOMINAL_PULSE = {"offset": 3000.0, "cell": 30.0, "sine": 2.0, "cycle": 300.0}
NOMINAL_FRAME_S = 0.1
_RANGE_ERROR_CELLS, _LEAST_ERROR_BINS, _LEAST_ERROR_SINE = 0.3, 0.1, 0.002
# Release 0.1.0 stored no errors, and the frequencies of its bank.
_UNFITTED_BINS, _UNFITTED_SINE = 0.5, 0.1
_UNMATCHED_VARIANCE = 4
_STILL_BINS, _STILL_ERRORS = 0.15, 3.5


@dataclass(frozen=True)
class Scales:
    """What one of each of a plan's cells and cycles comes to."""

    offset: float
    cell: float
    sine: float
    cycle: float
    """The range rate of a Doppler of one cycle. It is negative for a pulse radar."""
    doppler_bin: float
    aliases: int
    units: Units
    """The scales that are real."""
    mount: Mount
    fmcw: bool
    timed: bool
    """Whether the frames' times can be believed. An FMCW radar's default frame period leaves out its idle time."""

    @property
    def factors(self) -> Floats:
        """Those of the four axes."""
        return np.array([self.cell, self.sine, self.sine, self.cycle])

    @property
    def span(self) -> float:
        """Speeds that differ by this much look alike."""
        return abs(self.cycle) * self.aliases

    def wrapped(self, differences: Floats) -> Floats:
        """Return differences (..., axis) with each frequency's taken the short way round."""
        periods = np.array([self.sine, self.sine, self.span])
        differences[..., RIGHT:] -= periods * np.rint(differences[..., RIGHT:] / periods)
        return differences


@lru_cache(maxsize=8)
def scales_of(plan: Plan) -> Scales:
    """Return the plan's scales, with nominal ones where it has none."""
    frontend, units = plan.config.get("frontend", {}), plan.units
    fmcw = is_fmcw(frontend)
    nominal = _NOMINAL_FMCW if fmcw else _NOMINAL_PULSE
    cycle, mount = units.speed_a_cycle or nominal["cycle"], frontend.get("mount")
    return Scales(
        offset=(units.range_offset or 0.0) if units.metres_a_cell else nominal["offset"],
        cell=units.metres_a_cell or nominal["cell"],
        sine=units.sine_a_cycle or nominal["sine"],
        cycle=cycle if fmcw else -cycle,
        doppler_bin=cycle / (plan.tested.pulses if plan.tested else plan.n),
        aliases=plan.aliases,
        units=units,
        mount=Mount.parse(mount if isinstance(mount, str) else None),
        fmcw=fmcw,
        timed=not fmcw or bool(frontend.get("frame_period")) or plan.frame_period is None,
    )


def echoes_of(peaks: Rows, plan: Plan) -> Rows:
    """Return an ECHO for each peak."""
    scales, echoes = scales_of(plan), np.empty(len(peaks), ECHO)
    value = np.array([peaks[name] for name in COLUMNS]).T * scales.factors
    value[:, RANGE] += scales.offset
    errors = np.array([peaks[f"{name}_error"] for name in COLUMNS[RIGHT:]]).T * np.abs(scales.factors[RIGHT:])
    errors = np.where(
        np.isfinite(errors), errors, [_UNFITTED_SINE, _UNFITTED_SINE, _UNFITTED_BINS * scales.doppler_bin]
    )
    echoes["known"] = known = np.isfinite(value)
    echoes["value"] = np.where(known, value, 0)
    variance = echoes["variance"]
    variance[:, RANGE] = (_RANGE_ERROR_CELLS * scales.cell) ** 2
    variance[:, RIGHT:] = errors**2 + np.square([_LEAST_ERROR_SINE] * 2 + [_LEAST_ERROR_BINS * scales.doppler_bin])
    variance[peaks["unmatched"] != 0, RIGHT:] *= _UNMATCHED_VARIANCE
    echoes["snr_db"] = np.where(np.isfinite(peaks["snr_db"]), peaks["snr_db"], 0)
    fitted = np.where(np.isfinite(peaks["doppler_error"]), _STILL_ERRORS * errors[:, -1], errors[:, -1])
    echoes["still"] = np.abs(value[:, SPEED]) <= np.clip(fitted, _STILL_BINS * scales.doppler_bin, scales.doppler_bin)
    echoes["leakage"], echoes["ambiguous"] = is_leakage(peaks, plan), peaks["ambiguous"] != 0
    return echoes
