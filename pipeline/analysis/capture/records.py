"""The count of samples in a chirp. Where one receiver's record ends and the next begins, each echo's phase jumps."""

import math
from typing import NamedTuple

import numpy as np

from pipeline.analysis.capture.echoes import beat_spectra, mean_power, strongest_echoes
from pipeline.model.arrays import Array, Floats

_FEWEST_SAMPLES, _MOST_SAMPLES = 32, 2048
# Echoes are found in pieces of so many samples, with so many times as many frequencies. So many are followed.
_PIECE, _PADDING, _ECHOES = 64, 8, 2
# The phase is compared over at most so many samples on each side of a place.
_WIDEST = 32
# Of each frame, so many samples are enough.
_LONGEST = 1 << 15
# In standard deviations: jumps at even steps are there, and so are some between those.
_CLEAR, _ALSO = 8.0, 4.0
# As shares of those jumps: the places between have some of their own, or none.
_SOME, _NONE = 0.25, 0.17
# Steps that fall on so many places of the stated records are scattered.
_MANY_PLACES = 8
# An echo can run on into the next record by chance, but not in every frame if its phase over a record varies so much
# that its mean phasor is shorter than this.
_VARIED = 0.6
# Echoes are at rest if their mean over the loops has so many times the power that noise leaves in it.
_AT_REST = 2


class _Jumps:
    """How much the echoes jump at each place of some streams, whose first samples have these numbers."""

    def __init__(self, profiles: list[Floats], firsts: list[int]) -> None:
        self._profiles = list(zip(profiles, firsts, strict=True))

    def at(self, step: int) -> Floats:
        return np.concatenate([profile[-first % step :: step] for profile, first in self._profiles])

    def score(self, step: int) -> float:
        jumps = self.at(step)
        return float(jumps.sum() / math.sqrt(np.count_nonzero(jumps) or 1))

    def in_most(self, step: int) -> bool:
        """Return whether nearly every stream has jumps at these steps by itself."""
        scores = [_Jumps([profile], [first]).score(step) for profile, first in self._profiles]
        return bool(np.quantile(scores, 0.25) > _ALSO)

    def between(self, coarse: int, fine: int) -> tuple[float, float]:
        """Return the jumps at the `fine` steps that are not `coarse` ones: as a score, and as a share of those."""
        few, all_of_them = self.at(coarse), self.at(fine)
        total, count = all_of_them.sum() - few.sum(), max(len(all_of_them) - len(few), 1)
        return total / math.sqrt(count), total / count / few.mean()


class Records(NamedTuple):
    """Phases jump after so many `samples`. That is `certain` if a right capture could not seem so."""

    samples: int
    certain: bool = False


def likeliest_records(moving: Array, numbers: list[int], lanes: int, transmitters: int) -> Records:
    """Find the records in `moving` (frame, chirp, receiver, sample), whose frames have these `numbers`."""
    receivers, stated = moving.shape[2:]
    if stated < _FEWEST_SAMPLES:
        return Records(stated)
    # On four lanes, each receiver has a stream of its own.
    in_order = moving.swapaxes(1, 2) if lanes == 4 else moving[:, None]
    streams, width = in_order.reshape(*in_order.shape[:2], -1), min(stated // 4, _WIDEST)
    profiles, frequencies = [], list[float]()
    for stream in streams[..., : _LONGEST // streams.shape[1]]:
        frequencies += (found := _frequencies(stream))[:1]
        profiles.append(sum((_profile(stream, frequency, width) for frequency in found), np.zeros(stream.shape[1])))
    firsts = [number * streams.shape[2] for number in numbers]
    jumps, unlocked = _Jumps(profiles, firsts), _Jumps([_less_repeats(profile, stated) for profile in profiles], firsts)
    # Echoes that beat look a little like jumps, at the same places in every record. Most steps average that out.
    steps = range(_FEWEST_SAMPLES, _MOST_SAMPLES + 1)
    scattered = {step for step in steps if stated // math.gcd(step, stated) >= _MANY_PLACES}
    loose, step = max(scattered, key=unlocked.score), max(set(steps) - scattered, key=jumps.score)
    if unlocked.score(loose) > max(_CLEAR, jumps.score(stated)):
        certain = unlocked.in_most(loose) and jumps.score(stated) < _ALSO
        if certain or unlocked.score(loose) > jumps.score(step):
            return Records(_finest(unlocked, loose), certain)
    if jumps.score(step) < _CLEAR:
        return Records(stated)
    step = _finest(jumps, step)
    # A right capture may have far larger jumps only where a chirp or, on four lanes, a loop ends.
    whole = transmitters if lanes == 4 else receivers
    longer = step > stated and step % stated == 0 and (whole == 1 or step // stated % whole != 0)
    varied = abs(np.mean(np.exp(2j * np.pi * stated * np.array(frequencies)))) < _VARIED
    if not (longer and (varied or _at_rest(moving, transmitters, step // stated))):
        return Records(step)
    most_between = jumps.between(step, stated)[1] + 2 / jumps.score(step)
    return Records(step, jumps.in_most(step) and most_between < _NONE)


def _at_rest(moving: Array, transmitters: int, times: int) -> bool:
    """Return whether echoes that seem to move would be at rest, if a loop were so many `times` as long."""
    repeats = moving.shape[1] // (transmitters * times)
    if repeats < _AT_REST:
        return False
    mean = moving[:, : repeats * transmitters * times].reshape(len(moving), repeats, -1).mean(axis=1)
    return bool(repeats * np.mean(np.abs(mean) ** 2) > _AT_REST * np.mean(np.abs(moving) ** 2))


def _finest(jumps: _Jumps, step: int) -> int:
    """The jumps from one transmitter to the next may be larger than those between the receivers."""
    for parts in (2, 2, 2, 3, 2):
        if step % parts == 0 and step // parts >= _FEWEST_SAMPLES:
            score, share = jumps.between(step, step // parts)
            if score > _ALSO and share > _SOME:
                step //= parts
    return step


def _less_repeats(profile: Floats, period: int) -> Floats:
    """Return a profile without what it has at the same place in every `period`."""
    places = np.arange(len(profile)) % period
    return np.asarray(profile - (np.bincount(places, profile) / np.bincount(places))[places])


def _frequencies(streams: Array) -> list[float]:
    """Return the strongest echoes' cycles per sample."""
    pieces = streams[:, : streams.shape[1] // _PIECE * _PIECE].reshape(-1, _PIECE)
    if not len(pieces):
        return []
    power, found = mean_power(beat_spectra(pieces, _PADDING * _PIECE)), []
    for top in strongest_echoes(power, len(pieces), _ECHOES).tolist():
        before, middle, after = power.take([top - 1, top, top + 1], mode="wrap")
        found.append((top + (after - before) / (2 * (2 * middle - before - after))) / len(power))
    return found


def _profile(streams: Array, frequency: float, width: int) -> Floats:
    """Return how much more an echo changes at each place than a `width` to each side of it, in standard deviations."""
    count = streams.shape[1]
    sums = np.cumsum(streams * np.exp(-2j * np.pi * frequency * np.arange(count)), axis=1)
    sums = np.pad(sums, ((0, 0), (1, 0)))
    changes = (np.abs(sums[:, 2 * width :] - 2 * sums[:, width:-width] + sums[:, : -2 * width]) ** 2).sum(axis=0)
    contrast = changes[width:-width] - (changes[2 * width :] + changes[: -2 * width]) / 2
    jumps = np.zeros(count)
    if len(contrast) and (spread := contrast.std()):
        jumps[2 * width : 2 * width + len(contrast)] = (contrast - contrast.mean()) / spread
    return jumps
