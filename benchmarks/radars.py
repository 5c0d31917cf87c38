"""Frames of the shapes that real radars send, with the flags that their users give."""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
from timing import noise


class Radar(NamedTuple):
    """The (pulse, channel, range) `shape` of its frames, and how many it sends per second."""

    name: str
    shape: tuple[int, int, int]
    frames_per_s: float
    settings: str

    @property
    def flags(self) -> list[str]:
        return ["--axes", "frame,pulse,channel,range", *self.settings.split()]


_FMCW = "--compress fft --range-taper hann --doppler-taper hann --mode post-doppler --pfa 1e-6"
TI_FRAME = Radar("TI, three transmitters", (128, 12, 256), 30, f"{_FMCW} --angles grid:64")
RADARS = [
    TI_FRAME,
    Radar("TI, two transmitters", (64, 8, 256), 20, f"{_FMCW} --angles grid:64"),
    Radar("Infineon BGT60", (64, 3, 64), 50, f"{_FMCW} --angles grid:16 --training 12"),
    Radar(
        "Mountaintop",
        (16, 14, 304),
        625 / 16,
        "--mode post-doppler --angles grid:32 --training 60 --stride 3 --pfa 1e-6",
    ),
]


def radar_frames(radar: Radar, count: int = 8) -> np.ndarray:
    """Return noise in ADC counts, with three targets that stand 35 dB above it in a cell."""
    cubes = 30 * noise(count, *radar.shape)
    pulse, channel, sample = np.ogrid[tuple(map(slice, radar.shape))]
    for doppler, angle, place in [(0.11, 0.2, 0.13), (-0.27, -0.1, 0.31), (0.02, 0.33, 0.42)]:
        along = np.exp(2j * np.pi * place * sample) if "fft" in radar.flags else sample == int(place * sample.size)
        echo = np.exp(2j * np.pi * (doppler * pulse + angle * channel)) * along
        cubes += echo * (30 * np.sqrt(2) * 10 ** (35 / 20) / np.linalg.norm(echo))
    return np.round(cubes).astype(np.complex64)


def write_frames(folder: Path, radar: Radar, frames: int) -> Path:
    """Write so many of those, and return the file's path."""
    np.save(path := folder / "radar.npy", radar_frames(radar)[np.arange(frames) % 8])
    os.sync()
    return path
