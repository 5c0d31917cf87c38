"""Uneven clutter, simulated and recorded, for the benchmarks of false alarms."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from sim_source.simulator import Simulator

STEPS = [{"range": 64 * i, "gain_db": 20 * (-1) ** (i + 1)} for i in range(1, 16)]
MOUNTAINTOP = {"mode": "post-doppler", "angles": "grid:32", "training": 60, "guard": 3}

ECHOES = {"Infineon BGT60": np.r_[0:3, 10:13, 16:19], "TI AWR1243": np.r_[0:46], "UAVSAR": np.r_[0:0]}
"""The range cells of each recording that hold the antenna's leakage or fixed reflectors."""


def simulated(**scene: Any) -> Iterator[NDArray]:
    """Yield cubes without end, with no targets unless the scene has some."""
    simulator = Simulator(**{"targets": []} | scene)
    return (simulator.frame(index).arrays["cube"] for index in count())


def _white(random: np.random.Generator, shape: tuple[int, ...]) -> NDArray:
    return (random.standard_normal(shape) + 1j * random.standard_normal(shape)) / np.sqrt(2)


def textured(power: Callable[[np.random.Generator, int], NDArray]) -> Iterator[NDArray]:
    """Yield the paper's clutter, with a `power` that is drawn for each range cell."""
    random = np.random.default_rng(1)
    for cube in simulated(noise_power=1e-9):
        yield cube * np.sqrt(power(random, cube.shape[-1])) + 0.1**0.5 * _white(random, cube.shape)


def impulses(fraction: float) -> Iterator[NDArray]:
    """Yield the paper's clutter, with so many of its samples hit by interference 20 dB above it."""
    random = np.random.default_rng(1)
    for cube in simulated():
        yield cube + 10 * _white(random, cube.shape) * (random.random(cube.shape) < fraction)


SCENES: dict[str, Callable[[], Iterator[NDArray]]] = {
    "The paper's clutter": simulated,
    "One clutter edge of 20 dB": partial(simulated, edges=[{"range": 512, "gain_db": 20}]),
    "A 20 dB edge every 64 cells": partial(simulated, edges=STEPS),
    "Texture of shape 10": partial(simulated, texture_shape=10),
    "Texture of shape 2": partial(simulated, texture_shape=2),
    "Texture of shape 0.5": partial(simulated, texture_shape=0.5),
    "The same, 30 dB over the noise": partial(simulated, texture_shape=0.5, noise_power=1e-3),
    "Lognormal texture of 3 dB": partial(textured, lambda random, cells: 10 ** random.normal(0, 0.3, cells)),
    "Lognormal texture of 6 dB": partial(textured, lambda random, cells: 10 ** random.normal(0, 0.6, cells)),
    "Inverse gamma texture of shape 3": partial(textured, lambda random, cells: 2 / random.gamma(3, size=cells)),
    "Weibull texture of shape 0.6": partial(textured, lambda random, cells: random.weibull(0.6, cells)),
    "Impulses in 1% of the samples": partial(impulses, 1e-2),
    "Impulses in 0.1% of the samples": partial(impulses, 1e-3),
    "Impulses in 0.01% of the samples": partial(impulses, 1e-4),
}


def with_targets(
    cubes: Iterable[NDArray], snr_db: float, free: NDArray, binned: bool
) -> Iterator[tuple[NDArray, int, float]]:
    """Add a target to each cube, in one of the `free` range cells. Yield the cube, that cell and the target's Doppler.

    Its SNR is against the mean covariance of those cells: in its Doppler bin if `binned`, and else over the pulses.
    """
    random = np.random.default_rng(2)
    for cube in cubes:
        pulses, channels = cube.shape[:2]
        cell, doppler = int(random.choice(free)), random.integers(pulses) / pulses - 0.5
        tone = np.exp(2j * np.pi * doppler * np.arange(pulses))
        if binned:
            vector, snapshots = np.ones(channels), np.tensordot(tone.conj() / pulses, cube[..., free], 1)
        else:
            vector, snapshots = tone, cube[:, 0, free]
        gain = vector.conj() @ np.linalg.solve(snapshots @ snapshots.conj().T / len(free), vector)
        added = cube.astype(complex)
        added[..., cell] += np.sqrt(10 ** (snr_db / 10) / gain.real) * tone[:, None]
        yield added, cell, doppler


def recorded(folder: Path) -> dict[str, tuple[NDArray, dict[str, Any]]]:
    """Return three recordings as cubes (frame, pulse, channel, range), each with the settings that suit it."""
    infineon = np.load(folder / "bgt60_two_reflectors.npy").astype(float)
    infineon = np.fft.rfft(infineon - infineon.mean(axis=-1, keepdims=True))[..., :32].swapaxes(1, 2)
    ti = (np.fromfile(folder / "ti" / "awr1243_offset_binary.bin", "<u2") - 32768.0).view(complex)
    ti = np.fft.fft(ti.reshape(8, 32, 256, 4).swapaxes(2, 3))
    with h5py.File(folder / "uavsar_land.h5") as file:
        land = file["science/LSAR/SLC/swaths/frequencyA/HH"][:148].reshape(37, 4, 1, 200)
    return {
        "Infineon BGT60": (infineon, {"mode": "post-doppler", "training": 12, "stride": 1}),
        "TI AWR1243": (ti, {"mode": "post-doppler", "training": 16, "stride": 15}),
        "UAVSAR": (land, {"mode": "temporal", "training": 16, "stride": 2}),
    }


def mountaintop(folder: Path, name: str) -> NDArray:
    """Return the cube (pulse, channel, range) with the `target` or with the `jammer`."""
    with h5py.File(folder / f"mountaintop_{name}.h5") as file:
        return file["cube"][:].swapaxes(1, 2)
