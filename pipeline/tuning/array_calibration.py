"""Measuring an array's channel factors and range bias from a recording of one fixed reflector."""

import logging
import math
import re
from functools import partial
from typing import NamedTuple

import numpy as np

from pipeline.config.settings import Config
from pipeline.detection.steering import steering_at
from pipeline.errors import InputError
from pipeline.feedback.progress import track
from pipeline.frontend.chain import FrontEnd
from pipeline.frontend.cube import order_cube
from pipeline.frontend.step import Geometry
from pipeline.frontend.units import units_of
from pipeline.model.arrays import Complexes, Floats
from pipeline.recordings.matrices import read_matrix
from pipeline.sources.files import FileSource

log = logging.getLogger(__name__)

# The reflector is sought so far to each side of its stated range, in metres or in cells, whichever is more.
_SEARCH_M, _SEARCH_CELLS = 0.25, 3
# In one channel, over the whole recording. Noise then leaves under 1.3 degrees in its phase.
_LEAST_SNR_DB = 30.0
# Another echo nearby that comes within so many dB could be the reflector, or could spoil its phases.
_CLEAR_DB = 10.0
# A reflector that stands still gives the same ratios between the channels in every frame, to this squared cosine.
_STEADY = 0.98
# And at least this share of its cell's power is at zero Doppler.
_AT_REST = 0.5
# A channel so far below the median is dead.
_DEAD_DB = 20.0
# A single pulse shows no moving power, so the noise is taken as this quantile of the cells' powers.
_NOISE_QUANTILE = 0.25
# The floor under the noise, as a share of the reflector's power, which keeps the SNR finite.
_LEAST_NOISE = 1e-12


class Reflector(NamedTuple):
    """Its `distance`, in metres or else in cells, and its direction in degrees."""

    distance: float
    in_metres: bool
    azimuth: float = 0.0
    elevation: float = 0.0

    @staticmethod
    def parse(text: str) -> "Reflector":
        """Read a range, as in 2.5m or 26, and then any azimuth and elevation."""
        distance, *angles = "".join(text.lower().split()).split(",")
        try:
            values = [float(distance.removesuffix("m")), *(float(re.sub("(deg|°)$", "", word)) for word in angles)]
        except ValueError:
            values = [math.nan]
        if not 0 < values[0] < math.inf or len(values) > 3 or not all(abs(angle) < 90 for angle in values[1:]):
            raise InputError(
                f"reflector {text!r}: give its range, as in 2.5m, or 26 for a cell; and if it is not straight "
                "ahead, its azimuth and elevation in degrees, as in 2.5m,10,0"
            )
        return Reflector(values[0], distance.endswith("m"), *values[1:])


class ArrayCalibration(NamedTuple):
    """The channels' `factors`, and what is to be taken off ranges. The reflector showed in `cell`, over `frames`."""

    factors: Complexes
    range_bias_m: float
    cell: float
    snr_db: float
    frames: int


class _ReflectorSums(NamedTuple):
    """Over some `frames`, in the `cells` round the reflector: the sum of z z^H at rest, and the power that moves."""

    cells: range
    scatter: Complexes
    moving: Floats
    frames: int


def calibrate_array(source: FileSource, config: Config, reflector: Reflector) -> ArrayCalibration:
    """Return the factors that give a reflector the steering vector of its direction, signs included."""
    front_end = _front_end(config)
    first = next(source.frames(1))
    if first.kind != "cube":
        raise InputError("calibrate-array needs cubes, and this recording holds snapshots")
    geometry = front_end.geometry(order_cube(first.arrays["cube"], first.axes["cube"]).shape)
    stated, reach = _stated_cell(reflector, geometry)
    sums = _sums(source, config, front_end, geometry, stated, reach)
    at_rest = np.einsum("rcc->r", sums.scatter).real
    top = _reflector_place(at_rest, sums)
    powers, directions = np.linalg.eigh(sums.scatter[top])
    noise = (
        np.median(sums.moving) / (geometry.pulses - 1) if geometry.pulses > 1 else np.quantile(at_rest, _NOISE_QUANTILE)
    )
    snr_db = 10 * math.log10(powers[-1] * sums.frames / max(noise, _LEAST_NOISE * powers[-1]))
    if snr_db < _LEAST_SNR_DB:
        raise InputError(
            f"the echo near that range has an SNR of {snr_db:.0f} dB in a channel, and {_LEAST_SNR_DB:.0f} are needed; "
            "check --reflector, or use a larger reflector or more frames"
        )
    if powers[-1] < _STEADY * (powers.sum() - noise) or at_rest[top] < _AT_REST * (at_rest[top] + sums.moving[top]):
        raise InputError("the echo near that range is not steady; the reflector and the radar must both stand still")
    cell = sums.cells[top] + _offset(np.sqrt(at_rest[top - 1 : top + 2]), config.frontend.compress == "fft")
    bias = (cell - stated) * geometry.metres_per_cell if reflector.in_metres and geometry.metres_per_cell else 0.0
    return ArrayCalibration(_factors(directions[:, -1], geometry, reflector), bias, cell, snr_db, sums.frames)


def _front_end(config: Config) -> FrontEnd:
    """Return the user's own, but with every channel and all that is at rest, and with no factors or signs applied."""
    settings = config.frontend
    changes: dict[str, object] = {"remove_static": False, "doppler_taper": None, "select": None, "calibration": None}
    if settings.compress == "fft":
        changes["range_taper"] = "hann"
    return FrontEnd(settings.model_copy(update=changes), partial(read_matrix, objects=config.objects), signed=False)


def _stated_cell(reflector: Reflector, geometry: Geometry) -> tuple[float, int]:
    """Return where the reflector should be, and how many cells to search on each side."""
    metres = geometry.metres_per_cell
    if reflector.in_metres and not metres:
        raise InputError("a reflector's range in metres needs sample_rate, and for FMCW the chirp; or give its cell")
    cell = (
        (reflector.distance - geometry.range_offset) / metres if metres and reflector.in_metres else reflector.distance
    )
    first, last = geometry.first_range, geometry.first_range + geometry.ranges - 1
    if not first < cell < last:
        raise InputError(f"the reflector would be in range cell {cell:.1f}, but the cube has cells {first} to {last}")
    return cell, max(math.ceil(_SEARCH_M / metres) if metres else 0, _SEARCH_CELLS)


def _sums(
    source: FileSource, config: Config, front_end: FrontEnd, geometry: Geometry, cell: float, reach: int
) -> _ReflectorSums:
    first = geometry.first_range
    cells = range(max(round(cell) - reach - 1, first), min(round(cell) + reach + 2, first + geometry.ranges))
    scatter, moving = np.zeros((len(cells), geometry.channels, geometry.channels), complex), np.zeros(len(cells))
    frames = 0
    with track("measuring", source.length(config.stream.frames)) as advance:
        for frame in source.frames(config.stream.frames):
            cube = front_end.apply(order_cube(frame.arrays["cube"], frame.axes["cube"]))[0]
            near = cube[..., cells.start - first : cells.stop - first]
            if near.shape[2] == len(cells) and np.isfinite(near).all() and near.any():
                mean = near.mean(axis=0, dtype=complex)
                scatter += np.einsum("cr,dr->rcd", mean, mean.conj())
                moving += np.mean(np.abs(near - mean) ** 2, axis=0).sum(axis=0)
                frames += 1
            advance(1)
    if not frames:
        raise InputError("the recording is blank, or not finite, round the reflector's range")
    return _ReflectorSums(cells, scatter, moving, frames)


def _reflector_place(powers: Floats, sums: _ReflectorSums) -> int:
    """Return the place, among the cells that were summed, of the strongest echo at rest."""
    tops = 1 + np.flatnonzero((powers[1:-1] >= powers[:-2]) & (powers[1:-1] > powers[2:]))
    if not len(tops):
        raise InputError(
            f"there is no echo at rest in range cells {sums.cells[1]} to {sums.cells[-2]}; check --reflector"
        )
    top, *others = tops[np.argsort(-powers[tops])].tolist()
    if others and powers[others[0]] > powers[top] / 10 ** (_CLEAR_DB / 10):
        log.warning(
            f"the echo in range cell {sums.cells[top]} is taken as the reflector, but cell {sums.cells[others[0]]} "
            f"is within {_CLEAR_DB:.0f} dB of it; a reflector that stands alone gives better factors"
        )
    return int(top)


def _offset(amplitudes: Floats, hann: bool) -> float:
    """Return an echo's place from the middle of three cells: exactly after Hann's taper, and else by a parabola."""
    before, top, after = amplitudes
    if hann:
        return float(2 * (after - before) / (before + 2 * top + after))
    return float((after - before) / (2 * (2 * top - before - after)))


def _factors(measured: Complexes, geometry: Geometry, reflector: Reflector) -> Complexes:
    wanted = np.ones(geometry.channels, complex)
    if reflector.azimuth or reflector.elevation:
        if not (sine := units_of(geometry).sine_a_cycle):
            raise InputError("a reflector that is not straight ahead needs carrier, and spacing or elements")
        azimuth, elevation = np.radians([reflector.azimuth, reflector.elevation])
        sines = {"angle": np.cos(elevation) * np.sin(azimuth), "elevation": np.sin(elevation)}
        for name, places in geometry.array_places.items():
            wanted *= steering_at(sines[name] / sine, places)
    live = np.abs(measured) > np.median(np.abs(measured)) / 10 ** (_DEAD_DB / 20)
    if not live.all():
        dead = ",".join(map(str, np.flatnonzero(~live).tolist()))
        log.warning(f"channel {dead} hardly shows the reflector, so its factor is 1; leave it out with --select")
    factors = wanted[live] / measured[live]
    # They keep the mean power of the noise, and the first channel's phase.
    factors *= np.exp(-1j * np.angle(factors[0])) / np.sqrt(np.mean(np.abs(factors) ** 2))
    whole = np.ones(geometry.channels, complex)
    whole[live] = factors
    return whole
