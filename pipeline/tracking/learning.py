"""What a track learns from its peaks besides its motion: its size, its strength, and whether it moves."""

import numpy as np

from pipeline.model.arrays import Array, Floats, Indices, Rows
from pipeline.tracking.motion import TRACK, Step, correct, first_rate_variance, metres_of
from pipeline.tracking.scales import RANGE, RIGHT, SPEED, Scales

# A walker's, which a new mover is taken for until its peaks say otherwise: in metres, and metres per second.
_WALKER_SPREAD = np.square([0.15, 0.15, 0.2, 0.55])
_MEMORY_FRAMES = 15
_FIRST_PD, _HIGHEST_PD = 0.7, 0.95
# A peak's weight is its amplitude, which favours a trunk without ignoring the limbs.
_WEIGHT_DB = 20
_TIED_ERRORS, _MOST_LAG = 3.5, 1.5
_FLICKER_DB, _FLICKER_CELLS = 3.5, 0.8
_MOVED_CELLS, _MOVED_ERRORS = 2.0, 4.0


def _sums(owners: Indices, values: Floats, count: int) -> Floats:
    sums = np.zeros((count, *values.shape[1:]))
    np.add.at(sums, owners, values)
    return sums


class Centres:
    """The mean of each of `count` sets of echoes, by their `owners`, as it lies `apart` from some reference."""

    def __init__(self, owners: Indices, echoes: Rows, apart: Floats, noise: Floats, count: int) -> None:
        self.peaks = np.bincount(owners, minlength=count)
        self.snr_db = 10 * np.log10(np.bincount(owners, 10 ** (echoes["snr_db"] / 10), count))
        self.moves: Array = np.bincount(owners, ~echoes["still"] & echoes["known"][:, SPEED], count) > 0
        amplitudes = 10 ** (echoes["snr_db"] / _WEIGHT_DB)
        weights = (amplitudes / np.bincount(owners, amplitudes, count)[owners])[:, None]
        parts = np.stack(
            [weights * apart, weights**2 * noise, np.broadcast_to(weights**2, apart.shape), apart**2 - noise], 1
        )
        self.apart, self.noise, self.share, squares = _sums(owners, parts, count).transpose(1, 0, 2)
        self.squares = squares / self.peaks[:, None]
        """The mean square of the echoes' distances from the reference, less what their errors explain."""


def start(echoes: Rows, groups: Indices, scales: Scales, period: float, physical: bool) -> tuple[Rows, Indices]:
    """Return a new track for each group of `echoes`, and each echo's track. Rates are in real units if `physical`."""
    _, firsts, owners = np.unique(groups, return_index=True, return_inverse=True)
    tracks, first = np.zeros(len(firsts), TRACK), echoes[firsts]
    apart = scales.wrapped(echoes["value"] - first["value"][owners])
    centres = Centres(owners, echoes, apart, echoes["variance"], len(tracks))
    tracks["value"] = tracks["origin"] = first["value"] + centres.apart
    tracks["known"], tracks["leakage"] = first["known"], first["leakage"]
    tracks["roams"] = roams = ~first["still"] & ~first["leakage"]
    tracks["tied"] = roams & first["known"][:, SPEED] & physical
    metres = metres_of(tracks["value"])
    seen = np.maximum(centres.squares - centres.apart**2, 0) * metres**2
    tracks["spread"] = np.where(roams[:, None], np.maximum(seen, _WALKER_SPREAD), seen)
    tracks["stated"] = centres.noise
    tracks["variance"] = centres.noise + centres.share * tracks["spread"] / metres**2
    tracks["rate_variance"] = first_rate_variance(tracks, scales, period) * roams[:, None]
    tracks["rate"][:, RANGE] = np.where(tracks["tied"], tracks["value"][:, SPEED], 0)
    tracks["number"], tracks["hits"], tracks["peaks"], tracks["pd"] = -1, 1, centres.peaks, _FIRST_PD
    tracks["snr_db"], tracks["moved_s"] = centres.snr_db, np.where(centres.moves & roams, 0, np.inf)
    return tracks, owners


def learn(tracks: Rows, centres: Centres, scales: Scales, step: Step) -> None:
    """Update tracks that have peaks in this frame."""
    metres, innovation = metres_of(tracks["value"]), centres.apart
    noise = centres.noise + centres.share * tracks["spread"] / metres**2
    _check_ties(tracks, innovation, noise, scales, step)
    tracks["hits"] += 1
    gain = 1 / np.minimum(tracks["hits"], _MEMORY_FRAMES)
    before, predicted = tracks["value"].copy(), tracks["variance"].copy()
    correct(tracks, innovation, noise)
    moved = tracks["value"] - before
    # The scatter about the corrected centre, which that centre's own error makes smaller on average.
    scatter = (centres.squares - 2 * moved * innovation + moved**2 + tracks["variance"]) * metres**2
    tracks["spread"] = np.maximum(tracks["spread"] + gain[:, None] * (scatter - tracks["spread"]), 0)
    tracks["stated"] += gain[:, None] * (centres.noise - tracks["stated"])
    tracks["jitter"] += gain[:, None] * (innovation**2 * noise / (noise + predicted) - tracks["jitter"])
    flickers = np.abs(centres.snr_db - tracks["snr_db"]) > _FLICKER_DB
    flickers |= np.abs(innovation - moved)[:, RANGE] > _FLICKER_CELLS * scales.cell
    tracks["flicker"] += gain * (flickers - tracks["flicker"])
    tracks["snr_db"] += gain * (centres.snr_db - tracks["snr_db"])
    tracks["pd"] += np.maximum(gain / 2, 1 / _MEMORY_FRAMES) * (_HIGHEST_PD - tracks["pd"])
    tracks["peaks"], tracks["misses"], tracks["doubt"] = centres.peaks, 0, 0
    _check_motion(tracks, centres, scales, step)


def miss(tracks: Rows) -> None:
    """Count this frame against every track. `learn` undoes that for those that have peaks."""
    tracks["doubt"] -= np.log1p(-tracks["pd"])
    tracks["misses"] += 1
    tracks["peaks"] = 0


def _check_ties(tracks: Rows, innovation: Floats, noise: Floats, scales: Scales, step: Step) -> None:
    """Stop taking Doppler for the rate of range where the range says otherwise: at the second peak, or in time."""
    variance, speed_variance = tracks["variance"][:, RANGE], tracks["variance"][:, SPEED]
    second = tracks["hits"] == 1
    if second.any():
        elapsed = step.seconds + (tracks["misses"] - 1) * step.period
        variance = np.where(second, noise[:, RANGE] + speed_variance * elapsed**2, variance)
    errors = innovation[:, RANGE] / np.sqrt(variance + noise[:, RANGE])
    tracks["lag"] += (errors - tracks["lag"]) / 5
    freed = tracks["tied"] & np.where(second, np.abs(errors) > _TIED_ERRORS, np.abs(tracks["lag"]) > _MOST_LAG)
    if freed.any():
        tracks["tied"] &= ~freed
        tracks["rate_variance"][freed, RANGE] = first_rate_variance(tracks[freed], scales, step.period)[:, RANGE]
        tracks["variance"][freed, RANGE] += innovation[freed, RANGE] ** 2


def _check_motion(tracks: Rows, centres: Centres, scales: Scales, step: Step) -> None:
    """An object has moved if it has Doppler, or else if it has left its place."""
    away = np.abs(scales.wrapped(tracks["value"] - tracks["origin"]))
    metres = metres_of(tracks["value"])
    limits = (
        _MOVED_ERRORS * np.sqrt(tracks["stated"] + tracks["spread"] / metres**2) + _MOVED_CELLS * scales.cell / metres
    )
    limits[:, RIGHT:SPEED] = np.minimum(limits[:, RIGHT:SPEED], scales.sine)
    moved = ((away > limits)[:, :SPEED].any(axis=1) | (centres.moves & tracks["roams"])) & ~tracks["leakage"]
    if (stirred := moved & ~tracks["roams"]).any():
        tracks["rate_variance"][stirred] = first_rate_variance(tracks[stirred], scales, step.period)
        tracks["roams"] |= stirred
    tracks["origin"][moved], tracks["moved_s"][moved] = tracks["value"][moved], 0
