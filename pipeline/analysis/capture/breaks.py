"""Where frames begin. The radar pauses between them, so there a moving echo does not go on as its past predicts."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import gammaincc

from pipeline.analysis.capture.echoes import mean_power, strongest_echoes
from pipeline.model.arrays import Array, Floats, Indices

# Each of so many echoes of a frame is predicted from so many loops.
_ECHOES, _ORDER = 3, 3
_FEWEST_LOOPS, _LONGEST_FRAME = 8, 4
# One break counts for no more than this, so that a glitch or two make no row of them.
_LARGEST = 10.0
# Noise gives a row of such breaks this seldom. Half of them must also be so large by themselves.
_CHANCE, _USUAL = 1e-6, 2.5
# Few framings are multiples of the stated one, so those may have a higher chance.
_CHANCE_LONGER = 1e-4
# Where the configuration has frames begin and they do not, the breaks are at most this share of the true ones.
_CLEAN = 0.4


class LoopFraming(NamedTuple):
    """Frames of so many `loops`, of which the first whole one begins so many loops in."""

    loops: int
    start: int


def likelier_framing(spectra: Array, first: int) -> LoopFraming | None:
    """Return other frames that `spectra` (frame, loop, channel, range) show. They are numbered on from `first`."""
    frames, stated = spectra.shape[:2]
    if stated < _FEWEST_LOOPS:
        return None
    breaks = _breaks(spectra)
    places = first * stated + np.arange(frames * stated)
    known, at_stated = np.isfinite(breaks), places % stated == 0
    framings = [LoopFraming(stated, start) for start in range(1, stated)]
    framings += [
        LoopFraming(loops, 0) for loops in range(_FEWEST_LOOPS // 2, _LONGEST_FRAME * stated + 1) if loops != stated
    ]
    best, least = None, 1.0
    for framing in framings:
        at_own = known & (places % framing.loops == framing.start)
        only_stated = breaks[known & at_stated & ~at_own]
        longer = not (at_own & ~at_stated).any()
        evidence = breaks[at_own if longer else at_own & ~at_stated]
        if len(evidence) < 2 + longer or np.median(evidence) < _USUAL:
            continue
        if longer and (len(only_stated) < 2 or np.minimum(only_stated, _LARGEST).mean() > _USUAL):
            continue
        if len(only_stated) and np.median(only_stated) > _CLEAN * np.median(evidence):
            continue
        if (chance := _chance(breaks[at_own])) < least and _chance(evidence) < (_CHANCE_LONGER if longer else _CHANCE):
            best, least = framing, chance
    return best


def first_chirp(spectra: Array, transmitters: int, start: int) -> int:
    """Return the chirp that begins a true frame in `spectra` (frame, chirp, receiver, range), near the loop `start`.

    A break is sharpest when the loops are cut from that chirp on.
    """
    (frames, chirps), flat = spectra.shape[:2], spectra.reshape(-1, *spectra.shape[2:])
    loops, sizes = chirps // transmitters, {}
    for shift in range(transmitters if frames > 1 else 0):
        cut = flat[shift : shift + (frames - 1) * chirps].reshape(frames - 1, loops, -1, flat.shape[-1])
        breaks = _breaks(cut)
        for loop in (start - 1, start):
            sizes[loop * transmitters + shift] = np.nansum(breaks[loop::loops])
    return max(sizes, key=sizes.__getitem__, default=start * transmitters)


def _chance(breaks: Floats) -> float:
    """Return how often noise gives such breaks. Each is then about exponential."""
    return float(gammaincc(len(breaks), np.minimum(breaks, _LARGEST).sum()))


def _breaks(spectra: Array) -> Floats:
    """Return how badly echoes are predicted across the start of each loop, against the usual; NaN if there are none."""
    frames, loops = spectra.shape[:2]
    moving = spectra.reshape(frames * loops, *spectra.shape[2:])
    moving = moving - moving.mean(axis=0)
    # Another radar's chirp raises all range cells in one loop.
    levels = np.median(np.mean(np.abs(moving) ** 2, axis=1), axis=1)
    bursts = maximum_filter1d(np.maximum(levels / max(np.median(levels), 1e-30), 1), 2 * _ORDER + 1)
    sums, weights = np.zeros((2, 2, len(moving)))
    for frame in range(frames):
        own = np.arange(frame * loops, (frame + 1) * loops)
        for cell in strongest_echoes(mean_power(moving[own]), loops * moving.shape[1], _ECHOES):
            beam = np.linalg.svd(moving[own, :, cell], full_matrices=False)[2][0]
            echo = moving[:, :, cell] @ beam.conj()
            # Backwards in time, a break comes before the loop that follows it.
            for way, (series, at, places) in enumerate([(echo, own, own), (echo[::-1], len(echo) - 1 - own, own + 1)]):
                known, errors, weight = _surprises(series, at)
                sums[way, places[known]] += weight * errors
                weights[way, places[known]] += weight
    with np.errstate(invalid="ignore"):
        forward, backward = sums / weights
    # A break spoils a few predictions on one side of it each way, and only its own place in both.
    breaks = np.where(np.arange(len(moving)) % loops == 0, np.fmin(forward, backward), np.minimum(forward, backward))
    breaks /= bursts
    usual = np.minimum(breaks[np.isfinite(breaks)], _USUAL)
    return np.asarray(breaks / max(usual.sum() / max(len(usual), 1), 1e-30))


def _surprises(series: Array, at: Indices) -> tuple[Array, Floats, float]:
    """Predict some places of a `series` from those before them.

    Return which can be, their squared errors over the usual one, and the share of the power that is predicted.
    """
    known = at >= _ORDER
    wanted, past = series[at[known]], series[at[known, None] - np.arange(1, _ORDER + 1)]
    kept = np.ones(len(wanted), bool)
    for _ in range(2):  # the second fit leaves out the break itself
        errors = np.abs(wanted - past @ np.linalg.lstsq(past[kept], wanted[kept])[0]) ** 2
        usual = max(np.median(errors) / np.log(2) * len(errors) / (len(errors) - _ORDER), 1e-30)
        kept = errors < _LARGEST * usual / 2
    return known, errors / usual, float(np.clip(1 - usual / np.mean(np.abs(wanted) ** 2), 1e-3, 1) ** 2)
