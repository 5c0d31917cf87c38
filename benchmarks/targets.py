"""Single targets in white noise, and how well their peaks match them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline import StreamDetector, steering_vectors

SHAPES = {"temporal": (16, 1), "spatial": (1, 8), "post-doppler": (16, 8), "joint": (8, 4)}
"""The pulses and channels of each mode."""
CELL = 100


def noise(rng: np.random.Generator, *shape: int) -> NDArray:
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def echo(rng: np.random.Generator, mode: str, doppler: float, angle: float, snr_db: float) -> NDArray:
    """Return (pulse, channel, 1), with this SNR over the whole cell and a random phase."""
    pulses, channels = SHAPES[mode]
    amplitude = np.sqrt(10 ** (snr_db / 10) / (pulses * channels)) * np.exp(2j * np.pi * rng.random())
    return amplitude * np.outer(steering_vectors(doppler, pulses), steering_vectors(angle, channels))[..., None]


def bound(n: int, snr_db: float) -> float:
    """Return the Cramér-Rao bound on the deviation of a tone's frequency, over n samples, in cycles per sample."""
    return float(np.sqrt(6 / (10 ** (snr_db / 10) * (n**2 - 1))) / (2 * np.pi))


class Accuracy(NamedTuple):
    """The RMS error over the bound, and the fraction of errors that are within two standard errors."""

    ratio: float
    covered: float


def accuracy(
    mode: str, snr_db: float, fine: bool, on_grid: bool, trials: int, sidelobes: bool = False
) -> dict[str, Accuracy]:
    """Measure each frequency of the strongest peak at the target's range. With `sidelobes`, it lies between cells."""
    rng, sizes = np.random.default_rng(round(snr_db)), dict(zip(("doppler", "angle"), SHAPES[mode], strict=True))
    own = {"temporal": ["doppler"], "joint": ["doppler", "angle"]}.get(mode, ["angle"])
    stage = StreamDetector(
        mode=mode, pfa=1e-6, stride=1, threads=1, **{f"{name}s": f"grid:{4 * sizes[name]}" for name in own if fine}
    )
    profile = np.sinc(np.arange(200) - CELL - 0.3 * sidelobes)
    errors: dict[str, list[tuple[float, float]]] = {name: [] for name, size in sizes.items() if size > 1}
    for _ in range(trials):
        truth = {name: (rng.integers(n) + (0 if on_grid else rng.random())) / n - 0.5 for name, n in sizes.items()}
        peaks = stage.process(
            noise(rng, *SHAPES[mode], 200) + echo(rng, mode, **truth, snr_db=snr_db) * profile / profile.max()
        ).peaks
        for peak in peaks[np.abs(peaks["range"] - CELL) < 1][:1]:
            for name, found in errors.items():
                found.append(((peak[name] - truth[name] + 0.5) % 1 - 0.5, peak[f"{name}_error"]))
    pairs = {name: np.reshape(found, (-1, 2)).T for name, found in errors.items()}
    return {
        name: Accuracy(np.sqrt(np.mean(error**2)) / bound(sizes[name], snr_db), np.mean(np.abs(error) < 2 * claimed))
        for name, (error, claimed) in pairs.items()
    }


def fmcw_counts(mode: str, snr_db: float, tapered: bool, oversampled: bool, trials: int) -> Iterator[NDArray]:
    """Yield the peaks of `robust` and of `kelly` in each frame, for an FMCW target anywhere between cells and bins."""
    rng, samples = np.random.default_rng(round(snr_db)), 256
    tapers: dict[str, Any] = {"doppler_taper": "hann"} if tapered and mode == "post-doppler" else {}
    stage = StreamDetector(mode=mode, pfa=1e-8, detector="robust,kelly", threads=1, **tapers)
    window = np.hanning(samples) if tapered else np.ones(samples)
    for _ in range(trials):
        beat = steering_vectors(rng.uniform(0.1, 0.9), samples) / np.sqrt(samples)
        raw = noise(rng, *SHAPES[mode], samples) + echo(rng, mode, *rng.uniform(-0.5, 0.5, 2), snr_db) * beat
        peaks = stage.process(np.fft.fft(raw * window, samples * (1 + oversampled))).peaks
        yield np.bincount(peaks["detector"], minlength=2)


def pair_counts(mode: str, axis: int, trials: int) -> Iterator[int]:
    """Yield the peaks of two 30 dB targets in one cell, two beamwidths apart in Doppler (axis 0) or angle."""
    rng, stage = np.random.default_rng(axis), StreamDetector(mode=mode, pfa=1e-8, stride=1, training=64, threads=1)
    for _ in range(trials):
        cube, first = noise(rng, *SHAPES[mode], 200), rng.uniform(-0.5, 0.5, 2)
        for place in (first, first + 2 * np.eye(2)[axis] / SHAPES[mode][axis]):
            cube[..., CELL : CELL + 1] += echo(rng, mode, *place, 30)
        yield len(stage.process(cube).peaks)
