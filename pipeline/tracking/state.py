"""What is known of each track."""

import numpy as np

from pipeline.model.arrays import Array, Rows
from pipeline.tracking.scales import SPEED, Scales

TRACK = np.dtype(
    [(name, "f8", 4) for name in ("value", "rate", "variance", "covariance", "rate_variance")]
    + [(name, "f8", 4) for name in ("spread", "stated", "jitter", "innovation", "origin")]
    + [(name, "f8") for name in ("snr_db", "last_db", "pd", "doubt", "lag", "flicker", "sway", "moved_s", "evidence")]
    + [(name, "i8") for name in ("serial", "number", "hits", "misses", "peaks", "shared", "company")]
    + [("known", "?", 4), ("roams", "?"), ("tied", "?"), ("leakage", "?")],
    align=True,
)
"""One track. Fields of four have the axes of an ECHO.

value, rate, variance, covariance, rate_variance: each axis's filter.
spread: the variance of its peaks about its centre, with the angles' in square metres.
sway: the mean of its spread of speed over a longer time, since a walker who turns has little for a while.
stated, jitter: the mean variance of its measurements, by their standard errors and as seen from frame to frame.
innovation, evidence: its latest measurement less the prediction, and the log of the likelihood of them all.
origin, moved_s: where it was last known to move, and how long ago.
snr_db, last_db: the SNR of all its peaks together: the recent mean, and the latest.
pd, doubt: the share of frames that detect it, and minus the log of the chance of its present run of misses.
lag: for how many frames in a row its peaks have been farther than predicted, or if negative nearer.
flicker: the log of the odds that it is a body of many scatterers, whose echo changes, and not a steady point.
serial, number: its place in the order of birth, and of confirmation. The number is -1 until then.
shared, company: for how many frames it has had no peak but another track's, and has been where an older track is.
roams: whether it is filtered as a mover, which it stays once it has moved.
tied: whether its Doppler is the rate of its range, as it is unless it aliases or the units are unknown.
"""

MOST_DOUBT, _LOST_DOUBT = 5.0, 14.0
"""A track is reported until its run of misses is so unlikely that it has more probably gone."""
WATCHED_FRAMES = 10
BODY, _STEADY = 2.5, -2.0
LONGEST_M = 6.0
"""The longest vehicle that is one object. A higher limit would make one of two cars that follow closely."""
_RIGID_M_S, _RIGID_BINS = 0.2, 0.4


def may_cross(tracks: Rows) -> Array:
    """Return whether each has no Doppler, but is too young to be called fixed: it may be crossing the beam."""
    return np.asarray(~tracks["roams"] & ~tracks["leakage"] & (tracks["hits"] + tracks["misses"] < WATCHED_FRAMES))


def is_point(tracks: Rows) -> Array:
    """Return whether each has yet to show that it is a body."""
    return np.asarray(tracks["flicker"] < BODY)


def is_steady(tracks: Rows) -> Array:
    """Return whether each has shown that it is not."""
    return np.asarray(tracks["flicker"] < _STEADY)


def rigid_speed(scales: Scales) -> float:
    """Return how far the range rates of a vehicle's parts differ."""
    return max(_RIGID_M_S, _RIGID_BINS * scales.doppler_bin)


def is_rigid(tracks: Rows, scales: Scales) -> Array:
    """Return whether all the peaks of each have had one speed, as a vehicle's do and a walker's do not."""
    spread = np.maximum(tracks["spread"][:, SPEED], tracks["sway"])
    return np.asarray((spread < rigid_speed(scales) ** 2) & tracks["known"][:, SPEED])


def in_sight(tracks: Rows) -> Array:
    """Return whether each is confirmed, and is fixed or was detected lately."""
    return np.asarray((tracks["number"] >= 0) & ((tracks["doubt"] < _LOST_DOUBT) | ~tracks["roams"]))
