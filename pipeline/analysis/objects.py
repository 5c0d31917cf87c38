"""Peaks against the truth of objects that are made of scatterers: which were found, and which peaks are false."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipeline.model.arrays import Array, Floats, Indices, Rows
from pipeline.model.truth import Truth

NEAR_CELLS, NEAR_BINS, NEAR_BEAMWIDTHS = 2.0, 1.5, 0.5


class Matches(NamedTuple):
    """One frame's objects, in the order of their `targets` numbers, and its false peaks."""

    targets: Indices
    snr_db: Floats
    """That of all an object's scatterers together."""
    statistics: Floats
    """That of the strongest peak that found each object; minus infinity if none did."""
    false_peaks: Rows

    @property
    def found(self) -> Array:
        """Whether each object was found."""
        return self.statistics > -np.inf


def match_peaks(peaks: Rows, truth: Sequence[Truth], doppler_bins: int) -> Matches:
    """Compare a frame's `peaks`, which need the columns range, doppler, angle and statistic, with its `truth`.

    A peak finds an object if it is near one of its scatterers in range, Doppler and angle. It is false if it is near
    no scatterer in range and Doppler. So a true echo at a wrong angle is neither. Frequencies alias, and one that a
    peak lacks is not compared.
    """
    columns = [(row.range + row.fraction, row.doppler, row.angle, row.beamwidth, row.snr_db) for row in truth]
    cells, dopplers, angles, beamwidths, snr_db = np.reshape(columns, (-1, 5)).T
    near = np.abs(peaks["range"][:, None] - cells) <= NEAR_CELLS
    near &= _within(peaks["doppler"], dopplers, NEAR_BINS / doppler_bins)
    aimed = near & _within(peaks["angle"], angles, NEAR_BEAMWIDTHS * beamwidths)
    targets, owners = np.unique(np.array([row.target for row in truth], np.int64), return_inverse=True)
    statistics = np.full(len(targets), -np.inf)
    peak, scatterer = np.nonzero(aimed)
    np.maximum.at(statistics, owners[scatterer], peaks["statistic"][peak])
    powers = np.bincount(owners, 10 ** (snr_db / 10))
    return Matches(targets, 10 * np.log10(powers), statistics, peaks[~near.any(axis=1)])


def _within(measured: Floats, true: Floats, cycles: Floats | float) -> Array:
    """Return (peak, scatterer)."""
    apart = np.abs((measured[:, None] - true + 0.5) % 1 - 0.5)
    return np.asarray((apart <= cycles) | np.isnan(apart))
