"""The snapshots that may train: those that do not stand out of the frame, or of their line."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import gammainccinv, gammaincinv

from pipeline.detection.pooled.model import LineModel, departing, fit_lines
from pipeline.detection.pooled.snapshots import TrainingSnapshots
from pipeline.detection.rows import whitening_of
from pipeline.model.arrays import Array, Complexes, Floats

# Noise stands out so seldom, which biases no covariance. Its level is taken at this quantile, below any targets.
_NOISE_STANDS_OUT, _USUAL_QUANTILE = 2e-4, 0.4
_FRAME_PASSES = 3
# Those passes take only some lines of a large frame: at least so many, with so many snapshots in all and per element.
_FEWEST_OF_MANY, _ENOUGH, _ENOUGH_EACH = 16, 2500, 200
# At most this share of a line is left out, as the median of an OS-CFAR leaves out.
_MOST_LEFT_OUT = 0.5
# Leaving out the stronger half of Gaussian clutter leaves about this much of its power, which the next pass allows for.
_LEFT_OF_CLUTTER = 0.4
# The frame's covariance comes from the plain lines alone, if they are at least this share of all.
_FEWEST_PLAIN = 0.25
# The noise floor is averaged along range until it is about this accurate. It is used if it varies so many times more,
# and if there are so many lines for its medians.
_FLOOR_ERROR, _UNEVEN_FLOOR, _FEWEST_LINES = 0.03, 3.0, 8


class Training(NamedTuple):
    """The frame's `whitening`, and its noise `floor` (S,) along range.

    The masks (line, S) say which snapshots do not stand out of `the_frame`, and which not out of `their_line`.
    `plain` lines hold nothing that would bias the frame's covariance; it is None if there are too few.
    """

    whitening: Complexes
    floor: Floats
    the_frame: Array
    their_line: Array
    plain: Array | None


def choose_training(snapshots: TrainingSnapshots, usable: Array, alone: bool) -> Training:
    """Choose among the `usable` (line, S) of some `snapshots`, which this makes white for the frame and its floor."""
    n = snapshots.n
    limit, usual = _noise_levels(n)
    whitening, power, in_frame = _whiten_frame(snapshots, usable)
    if (floor := None if alone else _noise_floor(power, usable, n)) is None:
        floor = np.ones(snapshots.count)
    else:
        snapshots.gains, power = floor**-0.5, power / floor
        in_frame = usable & (power <= limit)

    def against_line(power: Floats, usable: Array) -> Array:
        return _below(power, usable, limit * np.maximum(_quantiles(power, usable, _USUAL_QUANTILE) / usual, 1))

    in_line = _below(power, usable, limit)
    scatter, counts = snapshots.scatter(in_line), np.count_nonzero(in_line, axis=1)
    lines = np.flatnonzero(departing(scatter, counts[:, None], np.eye(n, dtype=np.complex128)[None], alone))
    # A line that is like the frame has been judged. The others are judged twice more, by their own covariance.
    rows, kept, model = snapshots.rows(lines), in_line[lines], fit_lines(scatter[lines, 0], counts[lines], alone)
    kept = against_line(_power_in_line(rows, model, kept, _LEFT_OF_CLUTTER), usable[lines])
    model = fit_lines((rows * kept[..., None]).swapaxes(1, 2) @ rows.conj(), np.count_nonzero(kept, axis=1), alone)
    in_line[lines] = against_line(_power_in_line(rows, model, kept, 1.0), usable[lines])
    plain = np.ones(len(usable), bool)
    plain[lines] = model.plain
    enough = np.count_nonzero(in_frame[plain]) >= max(_FEWEST_PLAIN * np.count_nonzero(in_frame), 4 * n)
    return Training(whitening, floor, in_frame, in_line, plain if enough else None)


@cache
def _noise_levels(n: int) -> tuple[float, float]:
    """Return the power at which whitened noise stands out, and that at its usual quantile."""
    return float(gammainccinv(n, _NOISE_STANDS_OUT)), float(gammaincinv(n, _USUAL_QUANTILE))


def _whiten_frame(snapshots: TrainingSnapshots, usable: Array) -> tuple[Complexes, Floats, Array]:
    """Whiten them by those that do not stand out. Return the matrix, their power against it, and which those are."""
    (limit, usual), n = _noise_levels(snapshots.n), snapshots.n
    step = max(min(int(np.count_nonzero(usable)) // max(_ENOUGH, _ENOUGH_EACH * n), len(usable) // _FEWEST_OF_MANY), 1)
    some, among = (snapshots.thinned(step), usable[::step]) if step > 1 else (snapshots, usable)
    whitening, power = np.eye(n, dtype=np.complex128), some.power
    rank = round(_USUAL_QUANTILE * (np.count_nonzero(among) - 1))
    for _ in range(_FRAME_PASSES):
        most = limit / usual * np.partition(power[among], rank)[rank]
        kept = among & (power <= most)
        kept = kept if np.count_nonzero(kept) > 2 * n else among
        count = np.count_nonzero(kept)
        some.whiten(further := whitening_of(some.scatter(kept).sum(axis=0)[0] / count))
        whitening, power = whitening @ further, some.power
        # A snapshot that trains looks weaker than it would to the others.
        power = power / np.maximum(1 - power * (kept / count), 1e-9)
    if step == 1:
        return whitening, power, kept
    snapshots.whiten(whitening)
    return whitening, snapshots.power, usable & (snapshots.power <= most)


def _power_in_line(rows: Complexes, model: LineModel, training: Array, share: float) -> Floats:
    """Return the power of `rows` (line, S, N) against their line's `model`, counting this `share` of its own part."""
    white = (rows @ model.whitening).view(np.float64)
    sums = np.square(white, out=white) @ np.stack([model.own, ~model.own], axis=2).repeat(2, axis=1).astype(np.float64)
    in_own, counts = sums[..., 0], model.counts[:, None]
    # Along directions that rest on few snapshots, the power is put on the scale of a known covariance.
    logs = np.where(training, -np.log1p(-np.minimum(in_own / counts, 1 - 1e-9)), np.log1p(in_own / counts))
    spare = np.maximum(counts - model.own.sum(axis=1, keepdims=True) / 2 - 1, 1)
    return np.asarray(share * spare * logs + sums[..., 1])


def _noise_floor(power: Floats, usable: Array, n: int) -> Floats | None:
    """Return the level of the noise along range, as a receiver's filter shapes it; None if it is even."""
    cells = power.shape[1]
    width = math.ceil(1 / (_FLOOR_ERROR**2 * n * max(usable.sum() / cells, 1))) // 2 * 2 + 1
    if width > cells // 2 or len(power) < _FEWEST_LINES:
        return None
    levels = power / gammaincinv(n, 0.5)
    # A receiver's floor is the same at every Doppler, so two halves of the lines tell it from chance and from clutter.
    halves = zip(np.array_split(levels, 2), np.array_split(usable, 2), strict=True)
    lower, upper = (_log_levels(*half, width) for half in halves)
    uneven = (lower + upper).std() > _UNEVEN_FLOOR * max(float((lower - upper).std()), 2 * _FLOOR_ERROR)
    return np.exp(_log_levels(levels, usable, width)) if uneven else None


def _log_levels(power: Floats, usable: Array, width: int) -> Floats:
    """Return the logarithm of each range cell's median over the lines, averaged over `width` cells; or 0."""
    counts = usable.sum(axis=0).astype(np.float64)
    medians = np.where(counts > 0, _quantiles(power.T, usable.T, 0.5)[:, 0], 1)
    sums, weights = (uniform_filter1d(values, width) for values in (np.log(medians + 1e-300) * counts, counts))
    return np.asarray(np.where(weights > 0.5, sums / np.maximum(weights, 0.5), 0))


def _below(power: Floats, usable: Array, limit: Floats | float) -> Array:
    """Return the snapshots that neither pass the `limit` nor lie beside one that does, where its skirts are."""
    around = power.copy()
    around[:, 1:] = np.maximum(around[:, 1:], power[:, :-1])
    around[:, :-1] = np.maximum(around[:, :-1], power[:, 1:])
    return np.asarray(usable & (around <= np.maximum(limit, _quantiles(around, usable, 1 - _MOST_LEFT_OUT))))


def _quantiles(power: Floats, usable: Array, share: float) -> Floats:
    """Return each line's quantile of its usable snapshots, as (line, 1)."""
    places = (share * np.maximum(np.count_nonzero(usable, axis=1, keepdims=True) - 1, 0) + 0.5).astype(int)
    return np.take_along_axis(np.sort(np.where(usable, power, np.inf), axis=1), places, axis=1)
