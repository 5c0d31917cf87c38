"""A line's covariance as the whole frame's, with only those departures from it that chance cannot explain.

Everything here is whitened by the frame's covariance, so a line of plain noise has the identity.
"""

from typing import NamedTuple

import numpy as np

from pipeline.detection.kernels.line_sums import lies_between
from pipeline.detection.kernels.primitives import LANES
from pipeline.detection.training.windows import LEAST_SPARE
from pipeline.model.arrays import Array, Complexes, Floats

# In standard deviations: a line whose noise is so far from the frame's has a level of its own.
_OTHER_LEVEL = 3.0
# A line whose noise is so many times the frame's, or so small a part of it, has nothing in common with the frame.
_UNLIKE_LEVEL = 1.5
# Chance spreads sample eigenvalues from (1 - sqrt(N / K))^2 to (1 + sqrt(N / K))^2 (Marchenko and Pastur). At small N
# it takes them further now and then, but seldom by these factors.
_LOWEST, _CLEARLY_HIGH = 0.6, 1.3


class LineModel(NamedTuple):
    """Covariances (..., N, N), as their `powers` (..., N) along the columns of `directions`.

    The powers that are `own` rest on the line's `counts` (...) of snapshots alone. The others share one level, which
    rests on `level_counts` samples; that is infinite where it is the frame's.
    """

    powers: Floats
    directions: Complexes
    own: Array
    counts: Floats
    level_counts: Floats

    @property
    def whitening(self) -> Complexes:
        """W, for which the rows z W are white."""
        return np.asarray(self.directions.conj() / np.sqrt(self.powers)[..., None, :])

    @property
    def plain(self) -> Array:
        """Whether each line holds nothing that would bias the frame's covariance."""
        n = self.powers.shape[-1]
        low = self.powers.max(axis=-1) < _CLEARLY_HIGH * (1 + np.sqrt(n / self.counts)) ** 2
        return np.asarray(low & ((self.powers.mean(axis=-1) - 1) * np.sqrt(n * self.counts) < _OTHER_LEVEL))

    def matrices(self, powers: Floats) -> Complexes:
        """Return the covariances that have these `powers` along its directions."""
        return np.asarray((self.directions * powers[..., None, :]) @ self.directions.conj().swapaxes(-1, -2))


def departing(scatter: Complexes, counts: Array, frames: Complexes, alone: bool) -> Array:
    """Return which of each line's `scatter` (line, block, N, N) may depart from its block's covariance in `frames`.

    For the others `fit_lines` would give the identity, and this finds that without their eigenvalues.
    """
    if alone:
        return np.ones(counts.shape, bool)
    (lines, blocks, n, _), counts = scatter.shape, np.maximum(counts, 1.0).T
    spread, limits = np.sqrt(n / counts), np.zeros((2, blocks, -(-lines // LANES) * LANES))
    limits[..., :lines] = np.where(counts > n, _LOWEST * (1 - spread) ** 2, -1), (1 + spread) ** 2
    limits[..., :lines] *= counts
    lies_between(scatter, frames, limits, between := np.empty(limits.shape[1:]))
    traces = scatter.reshape(lines, blocks, -1).swapaxes(0, 1) @ np.linalg.inv(frames).conj().reshape(blocks, -1, 1)
    other = _is_other_level(traces[..., 0].real / (n * counts), n * counts)
    return np.asarray((np.isnan(between[:, :lines]) | other).T)


def _is_other_level(mean: Floats, samples: Floats) -> Array:
    """The cube root of a mean of exponentials is close to normal (Wilson and Hilferty)."""
    return np.asarray(3 * np.abs(np.cbrt(mean) - 1) * np.sqrt(samples) > _OTHER_LEVEL)


def fit_lines(scatter: Complexes, counts: Array, alone: bool) -> LineModel:
    """Fit each line's `scatter` (..., N, N), the sum of z z^H over its `counts` of snapshots.

    Lines that are `alone` take nothing from the frame.
    """
    n, counts = scatter.shape[-1], np.maximum(counts, 1.0)
    sample, directions = np.linalg.eigh(scatter / counts[..., None, None])
    spread, level = np.sqrt(n / counts), np.ones(counts.shape)
    for _ in range(2):
        own = sample > (level * (1 + spread) ** 2)[..., None]
        rank = own.sum(axis=-1)
        samples = np.maximum(n - rank, 1) * np.maximum(counts - rank, 1)
        mean = np.where(own, 0, sample).sum(axis=-1) * counts / samples
        other = _is_other_level(mean, samples) & (rank < np.minimum(n, counts - 1))
        level = np.where(other, mean, 1)
    unlike = (level > _UNLIKE_LEVEL) | (level < 1 / _UNLIKE_LEVEL) | (2 * rank >= np.minimum(n, counts)) | alone
    unlike |= (counts > n) & (sample[..., 0] < _LOWEST * level * (1 - spread) ** 2)
    own |= unlike[..., None]
    powers, level_counts = np.where(own, sample, level[..., None]), np.where(other, samples, np.inf)
    # Too few snapshots cannot show every direction of such a line, so each gets the mean power too, as loading does.
    starved = unlike & (counts < n + LEAST_SPARE)
    powers[starved] = sample[starved] + sample[starved].mean(axis=-1, keepdims=True)
    own[starved], level_counts[starved] = False, (np.maximum(rank, 1) * counts)[starved]
    return LineModel(np.maximum(powers, 1e-14 * sample[..., -1:] + 1e-30), directions, own, counts, level_counts)
