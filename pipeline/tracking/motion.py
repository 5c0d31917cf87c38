"""The Kalman filters that move the tracks.

Each axis has a filter of its own, for a value and its rate. They work in the radar's coordinates, where a peak's
errors are independent and a measurement is linear however wide the beam. Only the prediction goes through space.
"""

from typing import NamedTuple

import numpy as np

from pipeline.model.arrays import Floats, Rows
from pipeline.tracking.scales import RANGE, RIGHT, SPEED, Scales
from pipeline.tracking.state import may_cross

# The power of a mover's random acceleration, in m²/s³. It grows with the square of any speed above the brisk one.
_ACCELERATION, _BRISK_M_S = 1.0, 4.0
_CLIMBING_SHARE = 0.2
_FIRST_CROSS_M_S, _FIRST_CROSS_SHARE = 1.0, 0.5
# What may change in one frame whatever the units are: a mover's rates, and a fixed object's place.
_FIRST_CELLS, _FIRST_SINE = 2.0, 0.005
_TURN_CELLS, _TURN_SINE, _TURN_BINS = 0.05, 0.0005, 0.2
_CREEP_CELLS, _CREEP_SINE, _CREEP_BINS = 0.03, 0.001, 0.01
_NEAREST_M, _LEAST_AHEAD = 0.3, 0.2


class TimeStep(NamedTuple):
    """From one frame that the tracker saw to the next."""

    seconds: float
    frames: int
    timed: bool
    """Whether the seconds are the radar's, and not nominal ones."""

    @property
    def period(self) -> float:
        """The seconds per frame."""
        return self.seconds / self.frames


def metres_of(values: Floats) -> Floats:
    """Return what one unit of each axis comes to at these places, (track, axis): the range for a sine, or else 1."""
    metres = np.ones_like(values)
    metres[:, RIGHT:SPEED] = np.maximum(values[:, RANGE, None], _NEAREST_M)
    return metres


def first_rate_variance(values: Floats, scales: Scales, step: TimeStep) -> Floats:
    """Return the variance of each rate before any motion has been seen, without help from Doppler."""
    across = np.maximum(_FIRST_CROSS_M_S, _FIRST_CROSS_SHARE * np.abs(values[:, SPEED]))
    errors = np.maximum(across[:, None] / metres_of(values), _FIRST_SINE / step.period)
    aliased = scales.span / 2 if scales.units.speed_a_cycle and scales.aliases == 1 else 0
    errors[:, RANGE], errors[:, SPEED] = max(_FIRST_CELLS * scales.cell / step.period, aliased), 0
    return np.asarray(errors**2)


def in_space(values: Floats, rates: Floats) -> tuple[Floats, Floats]:
    """Return places and velocities (track, 3), as right, ahead and up from the sensor."""
    sines, turns = values[:, RIGHT:SPEED], rates[:, RIGHT:SPEED]
    ahead = np.sqrt(np.maximum(1 - (sines**2).sum(axis=1), _LEAST_AHEAD**2))
    direction = np.array([sines[:, 0], ahead, sines[:, 1]]).T
    turning = np.array([turns[:, 0], -(sines * turns).sum(axis=1) / ahead, turns[:, 1]]).T
    distance = values[:, RANGE, None]
    return distance * direction, rates[:, RANGE, None] * direction + distance * turning


def predict(tracks: Rows, scales: Scales, step: TimeStep) -> None:
    """Move the tracks on, at constant velocity."""
    seconds, value, rate = step.seconds, tracks["value"], tracks["rate"]
    crossing = may_cross(tracks)
    for name in ("rate", "covariance", "rate_variance"):
        tracks[name][~tracks["roams"] & ~crossing] = 0
    _curve(tracks, seconds)
    value += seconds * rate
    value[:] = scales.wrapped(value)
    power = _ACCELERATION * np.maximum(np.abs(value[:, SPEED]) / _BRISK_M_S, 1) ** 2
    upright = scales.mount.rotation[2, [1, 0, 2, 1]] ** 2
    noise = power[:, None] * (1 - (1 - _CLIMBING_SHARE) * upright) / metres_of(value) ** 2
    least = np.square(
        [_TURN_CELLS * scales.cell, _TURN_SINE, _TURN_SINE, _TURN_BINS * scales.doppler_bin * step.period]
    )
    noise = np.where(tracks["roams"][:, None], np.maximum(noise, least / step.period**3), 0)
    creep = np.square([_CREEP_CELLS * scales.cell, _CREEP_SINE, _CREEP_SINE, _CREEP_BINS * scales.doppler_bin])
    tracks["variance"][:, SPEED] += noise[:, SPEED] * seconds
    # A straight path across the beam turns into range rate.
    tracks["variance"][crossing, SPEED] += (seconds * _FIRST_CROSS_M_S**2 / metres_of(value)[crossing, RIGHT]) ** 2
    noise[:, SPEED] = 0
    spun = tracks["rate_variance"] * seconds
    tracks["variance"] += seconds * (2 * tracks["covariance"] + spun + noise * seconds**2 / 3) + creep * step.frames
    tracks["covariance"] += spun + noise * seconds**2 / 2
    tracks["rate_variance"] += noise * seconds


def _curve(tracks: Rows, seconds: float) -> None:
    """Add what a straight path differs by from constant rates, where the motion across the beam is well known."""
    value, rate = tracks["value"], tracks["rate"]
    crossing = (rate[:, RIGHT:SPEED] ** 2 > 4 * tracks["rate_variance"][:, RIGHT:SPEED]) & tracks["tied"][:, None]
    chosen = np.flatnonzero(crossing.any(axis=1) & ((value[:, RIGHT:SPEED] ** 2).sum(axis=1) < 1 - _LEAST_AHEAD**2))
    if not len(chosen):
        return
    before = rate[chosen]
    before[:, RIGHT:SPEED] *= crossing[chosen]
    place, velocity = in_space(value[chosen], before)
    place += seconds * velocity
    distance = np.maximum(np.linalg.norm(place, axis=1, keepdims=True), 1e-9)
    direction = place / distance
    away = (velocity * direction).sum(axis=1, keepdims=True)
    turned = np.hstack([away, ((velocity - away * direction) / np.maximum(distance, _NEAREST_M))[:, ::2]])
    change = turned - before[:, :SPEED]
    rate[chosen, :SPEED] += change
    value[chosen, :SPEED] = np.hstack([distance, direction[:, ::2]]) - seconds * turned
    value[chosen, SPEED] += change[:, RANGE]


def correct(tracks: Rows, innovation: Floats, noise: Floats) -> None:
    """Take in a measurement of each track, which differs by `innovation` from its prediction, with variance `noise`."""
    speed = tracks["value"][:, SPEED] + innovation[:, SPEED]
    _measure(
        tracks["value"],
        tracks["rate"],
        tracks["variance"],
        tracks["covariance"],
        tracks["rate_variance"],
        innovation,
        noise,
    )
    value, rate, variance, covariance, rate_variance = (
        tracks[name][:, RANGE] for name in ("value", "rate", "variance", "covariance", "rate_variance")
    )
    trust = np.where(tracks["tied"], noise[:, SPEED], np.inf)
    _measure(rate, value, rate_variance, covariance, variance, speed - rate, trust)


def _measure(
    seen: Floats,
    other: Floats,
    variance: Floats,
    covariance: Floats,
    other_variance: Floats,
    innovation: Floats,
    noise: Floats,
) -> None:
    """The Kalman update, in place, of two states of which the first is `seen`."""
    total = variance + noise
    gain, other_gain = variance / total, covariance / total
    seen += gain * innovation
    other += other_gain * innovation
    other_variance -= other_gain * covariance
    covariance *= 1 - gain
    variance *= 1 - gain
