"""Post-doppler snapshots of several adjacent Doppler bins, bin slowest. With an even number, the odd one is above."""

from dataclasses import replace

import numpy as np

from pipeline.detection.steering import steering_at
from pipeline.detection.training.subspace import Subspace
from pipeline.frontend.bank import Bank
from pipeline.frontend.cube import doppler_bins
from pipeline.model.arrays import Array, Floats, Indices


def _offsets(bins: int) -> Indices:
    return np.arange(bins) - (bins - 1) // 2


def stacked_bins(cube: Array, bins: int, delays: tuple[float, ...] | None) -> Array:
    """Return (bin, `bins` x channel, range) for a cube of Doppler bins, which lie on a circle.

    Channels with `delays` were aligned for each bin's own Doppler. Here they are aligned for that of the middle bin.
    """
    neighbours = (np.arange(len(cube))[:, None] + _offsets(bins)) % len(cube)
    stacked = cube[neighbours]
    if delays:
        dopplers = doppler_bins(len(cube))
        stacked *= np.exp(2j * np.pi * (dopplers[neighbours] - dopplers[:, None])[..., None] * delays)[..., None]
    return stacked.reshape(len(cube), -1, cube.shape[2])


def stacked_bank(bank: Bank, bins: int, weights: Floats) -> Bank:
    """Return the vectors of a target at the middle bin's Doppler, which an FFT with these `weights` spreads."""
    response = steering_at(-_offsets(bins) / len(weights), np.arange(len(weights))) @ weights / weights.sum()
    places = {name: np.tile(positions, bins) for name, positions in bank.places.items()}
    return replace(
        bank, vectors=np.kron(response[None], bank.vectors), places=places, delays=np.tile(bank.delays, bins)
    )


def middle_bin(bank: Bank, bins: int, subspace: Subspace | None) -> tuple[Bank, Subspace | None, Indices]:
    """Return the bank and `subspace` of the middle bin alone, and where its elements lie among those tested."""
    channels = bank.vectors.shape[1] // bins
    own = (bins - 1) // 2 * channels + np.arange(channels)
    places = {name: values[own] for name, values in bank.places.items()}
    single = replace(bank, vectors=bank.vectors[:, own], places=places, delays=bank.delays[own])
    if subspace is None:
        return single, None, own
    _, kept, among = np.intersect1d(own, subspace.kept, return_indices=True)
    return single, Subspace(tuple(kept.tolist()), (), (), b""), among
