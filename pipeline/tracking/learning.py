"""A track's start, and what it learns from each frame's peaks: its motion, its size, and whether it moves."""

import math

import numpy as np

from pipeline.model.arrays import Array, Floats, Indices, Rows
from pipeline.tracking.confirming import log_likelihood
from pipeline.tracking.motion import TimeStep, correct, first_rate_variance, metres_of
from pipeline.tracking.scales import RANGE, SPEED, Scales
from pipeline.tracking.state import BODY, LONGEST_M, TRACK, is_rigid

# A new mover is taken for a walker, until its second frame. Spreads are in metres, and metres per second.
_WALKER_SPREAD, _SECOND_GAIN = np.square([0.15, 0.15, 0.2, 0.55]), 0.9
# Only a vehicle is larger, and only along range. So two walkers who part become two tracks.
_LARGEST_SPREAD = np.square([0.3, 0.35, 0.5, 1.2])
_MEMORY_FRAMES, _SWAY_FRAMES = 15, 100
_FIRST_PD, _HIGHEST_PD = 0.7, 0.95
# From one frame to the next, a body's echo changes by this much about half the time, and a point's once in 15 frames.
_FLICKER_DB, _FLICKER_CELLS = 3.5, 0.8
_FLICKERED, _HELD, _SUREST = math.log(15 / 2), math.log(15 / 28), 6.0
_JUMP_M, _JUMP_ERRORS, _LAG_CELLS, _LAG_FRAMES, _TIED_M_S = 0.45, 3.5, 0.5, 7, 0.25
_MOVED_CELLS, _MOVED_ERRORS = 2.0, 4.0


class Centres:
    """The mean of each of `count` sets of echoes, by their `owners`, as it lies `apart` from that set's reference.

    An echo's weight is its amplitude, which favours a trunk without ignoring the limbs.
    """

    def __init__(self, owners: Indices, echoes: Rows, apart: Floats, noise: Floats, count: int) -> None:
        amplitudes = 10 ** (echoes["snr_db"] / 20)
        self.peaks = np.bincount(owners, minlength=count)
        self.snr_db = 10 * np.log10(np.bincount(owners, amplitudes**2, count))
        self.moves: Array = np.bincount(owners, ~echoes["still"] & echoes["known"][:, SPEED], count) > 0
        weights = (amplitudes / np.bincount(owners, amplitudes, count)[owners])[:, None]
        sums = np.zeros((count, 4, 4))
        terms = weights * apart, weights**2 * noise, apart, apart**2 - noise
        np.add.at(sums, owners, np.concatenate(terms, axis=1).reshape(-1, 4, 4))
        self.apart, self.noise = sums[:, 0], sums[:, 1]
        self.share = np.bincount(owners, weights[:, 0] ** 2, count)[:, None]
        """The part of the echoes' spread that is left in their mean."""
        self._plain, self._squares = sums[:, 2] / self.peaks[:, None], sums[:, 3] / self.peaks[:, None]

    def scatter(self, centre: Floats) -> Floats:
        """Return the echoes' mean square distance from a `centre`, less what their errors explain."""
        return np.asarray(self._squares + centre * (centre - 2 * self._plain))


def start(echoes: Rows, groups: Indices, scales: Scales, step: TimeStep) -> tuple[Rows, Indices]:
    """Return a new track for each group of `echoes`, and each echo's track."""
    _, firsts, owners = np.unique(groups, return_index=True, return_inverse=True)
    tracks, first = np.zeros(len(firsts), TRACK), echoes[firsts]
    apart = scales.wrapped(echoes["value"] - first["value"][owners])
    centres = Centres(owners, echoes, apart, echoes["variance"], len(tracks))
    tracks["value"] = tracks["origin"] = first["value"] + centres.apart
    tracks["known"], tracks["leakage"] = first["known"], first["leakage"]
    tracks["roams"] = roams = ~first["still"] & ~first["leakage"]
    tracks["tied"] = _may_tie(tracks, scales, step)
    squared = metres_of(tracks["value"]) ** 2
    seen = np.maximum(centres.scatter(centres.apart), 0) * squared
    tracks["spread"] = np.maximum(seen, roams[:, None] * _WALKER_SPREAD)
    tracks["flicker"] = np.where(seen[:, SPEED] > (scales.doppler_bin / 2) ** 2, BODY, 0)
    tracks["stated"] = centres.noise
    tracks["variance"] = centres.noise + centres.share * tracks["spread"] / squared
    tracks["rate_variance"] = first_rate_variance(tracks["value"], scales, step)
    tracks["rate_variance"][~roams, RANGE] = 0
    tracks["rate"][:, RANGE] = np.where(tracks["tied"], tracks["value"][:, SPEED], 0)
    tracks["number"], tracks["hits"], tracks["peaks"], tracks["pd"] = -1, 1, centres.peaks, _FIRST_PD
    tracks["snr_db"] = tracks["last_db"] = centres.snr_db
    tracks["moved_s"] = np.where(centres.moves & roams, 0, np.inf)
    return tracks, owners


def miss(tracks: Rows) -> None:
    """Count this frame against every track. `learn` undoes that for those that have peaks."""
    tracks["doubt"] -= np.log1p(-tracks["pd"])
    tracks["misses"] += 1
    tracks["peaks"] = 0


def learn(tracks: Rows, centres: Centres, blended: Array, scales: Scales, step: TimeStep) -> None:
    """Update tracks that have peaks in this frame. A `blended` one shares its peak with another track."""
    squared, innovation = metres_of(tracks["value"]) ** 2, centres.apart
    noise = centres.noise + centres.share * tracks["spread"] / squared
    _check_ties(tracks, innovation[:, RANGE], noise, scales, step)
    total = tracks["variance"] + noise
    tracks["evidence"] += log_likelihood(tracks, innovation, total)
    tracks["hits"] += 1
    gain = 1 / np.minimum(tracks["hits"], _MEMORY_FRAMES)
    before = tracks["value"].copy()
    correct(tracks, innovation, noise)
    moved = tracks["value"] - before
    _learn_spread(tracks, centres, moved, squared, gain, scales)
    tracks["stated"] += gain[:, None] * (centres.noise - tracks["stated"])
    # The change of an innovation leaves out a lag, which builds up slowly.
    scatter, tracks["innovation"] = (innovation - tracks["innovation"]) ** 2 / 2, innovation
    tracks["jitter"] += gain[:, None] * (scatter * noise / total - tracks["jitter"])
    flickers = np.abs(centres.snr_db - tracks["last_db"]) > _FLICKER_DB
    flickers |= np.abs(innovation - moved)[:, RANGE] > _FLICKER_CELLS * scales.cell
    evidence = np.where(blended, 0, np.where(flickers, _FLICKERED, _HELD))
    tracks["flicker"] = np.minimum(np.maximum(tracks["flicker"] + evidence, -_SUREST), _SUREST)
    tracks["snr_db"] += gain * (centres.snr_db - tracks["snr_db"])
    tracks["pd"] = tracks["pd"] * (1 - 1 / _MEMORY_FRAMES) ** tracks["misses"] + _HIGHEST_PD / _MEMORY_FRAMES
    tracks["peaks"], tracks["last_db"], tracks["misses"], tracks["doubt"] = centres.peaks, centres.snr_db, 0, 0
    _check_motion(tracks, centres, squared, scales, step)


def _learn_spread(tracks: Rows, centres: Centres, moved: Floats, squared: Floats, gain: Floats, scales: Scales) -> None:
    # The filter has `moved` towards these very peaks, so its own variance makes up for what that hides.
    scatter = (centres.scatter(moved) + tracks["variance"]) * squared
    # Speed follows each frame's peaks. So their scatter is about their own mean, or a lone one's about the last speed.
    centre = np.where(centres.peaks[:, None] > 1, centres.apart, 0)
    scatter[:, SPEED] = centres.scatter(centre)[:, SPEED] / np.where(centres.peaks > 1, 1, 2 * tracks["misses"])
    spread = tracks["spread"]
    spread += np.where(tracks["hits"] == 2, _SECOND_GAIN, gain)[:, None] * (scatter - spread)
    tracks["sway"] += (spread[:, SPEED] - tracks["sway"]) / np.minimum(tracks["hits"] - 1, _SWAY_FRAMES)
    largest = np.tile(np.maximum(_LARGEST_SPREAD, np.square([scales.cell, 0, 0, scales.doppler_bin])), (len(tracks), 1))
    largest[is_rigid(tracks, scales), RANGE] = max(LONGEST_M**2 / 12, scales.cell**2)
    spread[:] = np.maximum(np.minimum(spread, largest), 0)


def _may_tie(tracks: Rows, scales: Scales, step: TimeStep) -> Array:
    physical = step.timed and bool(scales.units.metres_a_cell and scales.units.speed_a_cycle)
    return np.asarray(tracks["roams"] & tracks["known"][:, SPEED] & physical)


def _check_ties(tracks: Rows, innovation: Floats, noise: Floats, scales: Scales, step: TimeStep) -> None:
    """Stop taking Doppler for the rate of range where the range says otherwise, and start again once they agree.

    An aliased speed shows as a jump at the second peak, and a smaller difference as a run of innovations of one sign.
    """
    signs = np.sign(innovation) * (np.abs(innovation) > _LAG_CELLS * scales.cell)
    tracks["lag"] = np.where(signs * tracks["lag"] > 0, tracks["lag"] + signs, signs)
    jumped = (tracks["hits"] == 1) & (np.abs(innovation) > max(_JUMP_M, _JUMP_ERRORS * scales.cell))
    agree = np.abs(tracks["rate"][:, RANGE] - tracks["value"][:, SPEED]) < max(_TIED_M_S, scales.doppler_bin / 2)
    freed = tracks["tied"] & (jumped | (np.abs(tracks["lag"]) >= _LAG_FRAMES))
    tracks["tied"] = np.where(tracks["tied"], ~freed, agree & _may_tie(tracks, scales, step))
    if freed.any():
        _doubt_rates(tracks, freed[:, None] & (np.arange(4) == RANGE), scales, step)
        tracks["variance"][freed, RANGE] += innovation[freed] ** 2
        tracks["lag"][freed] = 0


def _doubt_rates(tracks: Rows, chosen: Array, scales: Scales, step: TimeStep) -> None:
    """Make the `chosen` rates (track, axis) as uncertain as a new track's. None may become more certain."""
    first = first_rate_variance(tracks["value"], scales, step)
    np.maximum(tracks["rate_variance"], first, out=tracks["rate_variance"], where=chosen)


def _check_motion(tracks: Rows, centres: Centres, squared: Floats, scales: Scales, step: TimeStep) -> None:
    """An object has moved if it has Doppler, or else if it has left its place."""
    away = scales.wrapped(tracks["value"] - tracks["origin"]) ** 2
    limits = (
        _MOVED_ERRORS**2 * np.maximum(tracks["stated"], tracks["jitter"]) + (_MOVED_CELLS * scales.cell) ** 2 / squared
    )
    moved = ((away > limits)[:, :SPEED].any(axis=1) | (centres.moves & tracks["roams"])) & ~tracks["leakage"]
    if (stirred := moved & ~tracks["roams"]).any():
        _doubt_rates(tracks, stirred[:, None], scales, step)
        tracks["roams"] |= stirred
    tracks["origin"][moved], tracks["moved_s"][moved] = tracks["value"][moved], 0
