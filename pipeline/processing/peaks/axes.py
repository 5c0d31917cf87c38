"""The frequencies that the peak finder fits in one snapshot, and what the array's shape means for their errors."""

import numpy as np
from scipy.special import ndtr, stdtrit

from pipeline.detection.kernels.array_errors import FEWEST_PHASES
from pipeline.detection.kernels.tone_fit import Tones
from pipeline.detection.training.subspace import Subspace
from pipeline.frontend.bank import Bank
from pipeline.model.arrays import Complexes, Floats, Indices

NO_MIX = np.empty((0, 0), np.complex128)
# The search begins at two points per beamwidth, and at least so many along a line, or along each side of a plane.
_FEWEST_STARTS, _FEWEST_IN_PLANE = 16, 6
# In rad². Phases that are further off say nothing of the direction.
_LARGEST_VARIANCE = 1.0
# What a residual shows counts only beyond so many of its standard deviations in noise.
_DEVIATIONS = 2.0
# Where gains must stand in for phases, 1 dB is taken to go with 10 degrees. This is the ratio of their variances.
_PHASE_OVER_GAIN = 2.3
# But antennas' patterns make gains differ too, so they never stand for more than 15 degrees.
_LARGEST_FROM_GAINS = 0.07


class FittedAxes:
    """`widths` has the beamwidth of each frequency, and `tones` are what the kernel fits.

    Along those with `periods`, frequencies so far apart are the same. Phase errors of unit variance in the channels
    give each frequency the variance in `sensitivity`, and the errors of angle and elevation have this `correlation`.
    `skew` is a Doppler's.
    """

    def __init__(self, bank: Bank, subspace: Subspace | None, vectors: Complexes, channels: int) -> None:
        kept = np.array(subspace.kept) if subspace else np.arange(vectors.shape[1])
        places = _measurable(bank.places, kept)
        self.widths = {name: 1 / float(np.ptp(positions) + 1) for name, positions in places.items()}
        self.periods = {name: period for name, positions in places.items() if (period := _period(positions))}
        first, (numbers, firsts, of_sample) = int("doppler" in places), _channels(kept, channels)
        self.sensitivity, self.skew, self.correlation = np.zeros(len(places)), np.zeros(len(places)), 0.0
        by_axis = [positions[kept[firsts]] for positions in places.values()]
        array = np.array(by_axis).reshape(len(places), len(numbers))[first:]
        if len(array):
            array -= array.mean(axis=1, keepdims=True)
            spread = np.linalg.pinv(array @ array.T)
            self.sensitivity[first:] = np.diag(spread) / (2 * np.pi) ** 2
            delays = bank.delays if bank.coding is None else bank.decoded(bank.delays).diagonal()
            self.skew[first:] = spread @ array @ delays[kept[firsts]]
            self.correlation = float(spread[0, -1] / np.sqrt(spread[0, 0] * spread[-1, -1])) if len(array) > 1 else 0.0
        freedom = len(numbers) - 1 - len(array)
        scale, self._most = 1.0, _LARGEST_VARIANCE
        if freedom < FEWEST_PHASES:
            freedom, scale, self._most = freedom + len(numbers) - 1, _PHASE_OVER_GAIN, _LARGEST_FROM_GAINS
        self._widening = scale * float(stdtrit(max(freedom, FEWEST_PHASES), ndtr(2)) / 2) ** 2
        self.tones = _tones(places, bank, subspace, of_sample, len(array)) if places else _given(vectors)

    def phase_variance(self, misfit: Floats, noise: Floats) -> Floats:
        """Return the variance of the channels' phases to allow for, from what each fit's residual shows of it.

        That rests on a few channels. So it is widened by Student's t, until two standard errors again hold 95%.
        """
        return np.asarray(np.minimum(self._widening * np.fmax(misfit - _DEVIATIONS * noise, 0), self._most))


def _period(places: Floats) -> float | None:
    """Return after how many cycles the tones of some `places` repeat: those of a whole grid, or of two rows."""
    if not ((places - places[0]) % 1).any():
        return 1.0
    return 1 / float(np.ptp(places)) if len(np.unique(places)) == 2 else None


def _channels(kept: Indices, channels: int) -> tuple[Indices, Indices, Indices]:
    """Return the channels that some `kept` samples are of, the first sample of each, and each sample's among them."""
    numbers, firsts, of_sample = np.unique(kept % channels, return_index=True, return_inverse=True)
    return numbers, firsts, of_sample.astype(np.int64)


def _measurable(places: dict[str, Floats], kept: Indices) -> dict[str, Floats]:
    """Return the `places` along which the samples that are `kept` tell a frequency, beside those before it."""
    chosen: dict[str, Floats] = {}
    for name, positions in places.items():
        rows = np.array([np.ones(len(kept)), *(other[kept] for other in chosen.values()), positions[kept]])
        if np.linalg.matrix_rank(rows) == len(rows):
            chosen[name] = positions
    return chosen


def _given(vectors: Complexes) -> Tones:
    count = len(vectors)
    none = np.empty((count, 0)), np.empty((count, 0), np.int64), count, np.empty(0), np.empty(0, np.int64), 0
    return Tones(np.empty((0, 0)), np.empty(0), NO_MIX, vectors, *none)


def _tones(
    places: dict[str, Floats], bank: Bank, subspace: Subspace | None, channels: Indices, array_axes: int
) -> Tones:
    centred = np.array([positions - (positions.min() + positions.max()) / 2 for positions in places.values()])
    spans = np.ptp(centred, axis=1) + 1
    fewest = [_FEWEST_STARTS if name == "doppler" or array_axes < 2 else _FEWEST_IN_PLANE for name in places]
    sizes = np.maximum(2 * spans, fewest).astype(int).tolist()
    axes = np.meshgrid(*(np.arange(size) / size - 0.5 for size in sizes), indexing="ij")
    grid, index = np.stack(axes, -1).reshape(-1, len(sizes)), np.arange(np.prod(sizes)).reshape(sizes)
    around = np.stack([np.roll(index, way, axis).ravel() for axis in range(len(sizes)) for way in (-1, 1)], axis=1)
    aliases, delays, mix = np.arange(bank.aliases)[:, None, None], bank.delays, NO_MIX
    if subspace:
        mix = np.ascontiguousarray(subspace.left(np.eye(centred.shape[1], dtype=complex)).T)
    if bank.coding is not None and bank.aliases > 1:
        # An element may be in every pulse of a phase code, so it is listed once with the delay of each.
        pulses = np.unique(delays)
        decoding = np.hstack([bank.decoded(delays == delay) for delay in pulses]).astype(complex)
        centred, delays = np.tile(centred, len(pulses)), np.repeat(pulses, len(delays))
        mix = mix @ decoding if subspace else decoding
    vectors = np.exp(2j * np.pi * (grid @ centred + aliases * delays)).reshape(-1, centred.shape[1])
    if len(mix):
        vectors = vectors @ mix.T
    delays = delays if np.ptp(delays) else np.empty(0)
    starts = np.tile(grid, (bank.aliases, 1)), (around + len(grid) * aliases).reshape(-1, around.shape[1])
    return Tones(centred, 1 / spans, mix, vectors, *starts, len(grid), delays, channels, array_axes)
