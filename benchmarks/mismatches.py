"""How often a capture that disagrees with its .cfg file is warned of, and how often a right one is."""

import argparse
import logging
import tempfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits
from timing import print_table

import pipeline
from sim_source.fmcw.scenes import CONTEST_SCENES
from sim_source.fmcw.simulator import FmcwSimulator

LIGHT, NOISE_COUNTS, FRAMES = 299_792_458.0, 20.0, 16
# An IWR6843ISK's transmitters in the order 1, 4, 2 and its receivers, as x + jz in half wavelengths.
TRANSMITTERS, RECEIVERS = np.array([-1j, -4 - 1j, -2]), -np.arange(4)
# The receivers' signs on that board, on the ODS and on the AOP.
SIGNS = np.array([[1, 1, 1, 1], [1, -1, -1, 1], [1, -1, 1, -1]])


class Form(NamedTuple):
    """A capture's sizes, the order of its values, and the share of a frame that it lacks at its start."""

    samples: int = 128
    loops: int = 32
    transmitters: int = 2
    layout: str = "qqii"
    lanes: int = 2
    late: bool = False
    leakage: bool = False
    """Whether the transmitter's leakage shows, as it does on a real board."""


MISMATCHES = {
    "Half the samples": (Form(samples=64), Form(), "64 samples"),
    "Twice the samples": (Form(samples=256), Form(), "256 samples"),
    "120 samples for 128": (Form(samples=120), Form(), "120 samples"),
    "Half the loops": (Form(loops=16), Form(), "32 chirps"),
    "Twice the loops": (Form(loops=64), Form(), "128 chirps"),
    "30 loops for 32": (Form(loops=30), Form(), "60 chirps"),
    "Three transmitters for two": (Form(transmitters=3), Form(), "3 transmitters"),
    "Two transmitters for three": (Form(), Form(transmitters=3), "2 transmitters"),
    "Two transmitters for one": (Form(), Form(transmitters=1), "2 transmitters"),
    "One transmitter for two": (Form(transmitters=1), Form(), "32 chirps"),
    "A start within a frame": (Form(late=True), Form(), "within a frame"),
    "Q and I in turn, for pairs of each": (Form(layout="qi"), Form(), "--layout qi"),
    "I and Q swapped, with leakage": (Form(layout="iiqq", leakage=True), Form(), "Swap I and Q"),
    "Four lanes for two": (Form(layout="iq", lanes=4), Form(), "--lanes 4"),
}
"""Each one's true form, the form that its .cfg file states, and words that name the cause."""


def ti_config(form: Form) -> str:
    """Return the .cfg file of a 60 GHz sweep, with a chirp every 100 us and ten frames per second."""
    buffer = "-1 0 0 0 1" if form.lanes == 4 else f"-1 0 {int(form.layout == 'qqii')} 1 1"
    lines = ["channelCfg 15 7 0", "adcCfg 2 1", f"adcbufCfg {buffer}"]
    lines.append(f"profileCfg 0 60 40 6 60 0 0 60 1 {form.samples} 5000 0 0 30")
    lines += [f"chirpCfg {turn} {turn} 0 0 0 0 0 {mask}" for turn, mask in enumerate((1, 4, 2)[: form.transmitters])]
    return "\n".join([*lines, f"frameCfg 0 {form.transmitters - 1} {form.loops} 0 100 1 0", ""])


def room(form: Form, frames: int, random: np.random.Generator, movers: int = 1) -> NDArray:
    """Return (frame, chirp, receiver, sample): up to three reflectors, and movers of 30 to 40 dB, in half the range.

    A mover is a point, or as often a body of six scatterers with speeds of their own.
    """
    chirps = form.loops * form.transmitters
    scatterers = [
        (random.uniform(0.5, 6), 0, 0, random.uniform(20, 55), *_aim(random)) for _ in range(random.integers(4))
    ]
    if form.leakage:
        scatterers.append((random.uniform(0.1, 0.3), 0, 0, 60, *_aim(random)))
    for _ in range(movers):
        speed, snr_db, aim = random.choice([-1, 1]) * random.uniform(0.3, 2), random.uniform(30, 40), _aim(random)
        metres, parts = random.uniform(2.5, 4) - 0.8 * speed, random.choice([1, 6])
        spreads = random.normal(0, [0.08, 0.15], (parts, 2)) if parts > 1 else [(0, 0)]
        scatterers += [(metres + off, speed, own, snr_db - 10 * np.log10(parts), *aim) for off, own in spreads]
    gains = 10 ** (random.normal(0, 1, (3, 4)) / 20) * np.exp(1j * np.radians(random.normal(0, 10, (3, 4))))
    gains *= SIGNS[random.integers(len(SIGNS))]
    turns, within = np.arange(chirps) % form.transmitters, 1e-4 * np.arange(chirps)
    places, hertz = TRANSMITTERS[turns, None] + RECEIVERS, 60e9 + 60e12 * (6e-6 + np.arange(form.samples) / 5e6)
    cubes = random.standard_normal((frames, chirps, 4, form.samples, 2), np.float32).view(np.complex64)[..., 0] / 2**0.5
    for metres, speed, own, snr_db, right, up in scatterers:
        paths = 2 * (metres + speed * 0.1 * np.arange(frames)[:, None] + (speed + own) * within)
        beam = (
            10 ** (snr_db / 20)
            / np.sqrt(cubes[0].size)
            * np.exp(-1j * np.pi * (places.real * right + places.imag * up))
        )
        cubes += (gains[turns] * beam)[..., None] * np.exp(2j * np.pi * paths[..., None] * hertz / LIGHT)[:, :, None]
    return NOISE_COUNTS * cubes


def _aim(random: np.random.Generator) -> tuple[float, float]:
    return random.uniform(-0.75, 0.75), random.uniform(-0.3, 0.3)


def stored(cubes: NDArray, form: Form) -> bytes:
    """Return the samples as a DCA1000 stores them."""
    runs = (cubes.swapaxes(2, 3) if form.lanes == 4 else cubes).reshape(
        -1, 4 if form.lanes == 4 else len(form.layout) // 2
    )
    parts = [runs.imag, runs.real] if form.layout[0] == "q" else [runs.real, runs.imag]
    return np.hstack(parts).round().clip(-(2**15), 2**15 - 1).astype("<i2").tobytes()


def write(folder: Path, true: Form, stated: Form, seed: int, frames: int = FRAMES, movers: int = 1) -> list[Path]:
    """Write a capture that fills so many frames of the `stated` form, and that form's .cfg file."""
    random = np.random.default_rng(seed)
    true_bytes, stated_bytes = (16 * form.samples * form.loops * form.transmitters for form in (true, stated))
    data = stored(room(true, -(-frames * stated_bytes // true_bytes) + 1, random, movers), true)
    lost = 8 * random.integers(true_bytes // 8) if true.late else 0
    (folder / "adc.bin").write_bytes(data[lost : lost + frames * stated_bytes])
    (folder / "radar.cfg").write_text(ti_config(stated))
    return [folder / "adc.bin", folder / "radar.cfg"]


def warning(capture: Path, config: Path) -> str:
    """Return what a run says of the capture's first frame, if that is a `capture` or `spectrum` event."""
    recording = pipeline.open_recording(capture, ti_config=config, frames=1)
    detector = pipeline.StreamDetector(recording.config, threads=1)
    list(detector.replay(recording))
    return " ".join(str(event) for event in detector.health if event.kind in ("capture", "spectrum"))


def right_capture(folder: Path, seed: int) -> list[Path]:
    """Write a capture that agrees with its .cfg file: a room, or every other time one of the simulator's scenes."""
    random = np.random.default_rng([seed, 1])
    sizes = [random.choice(own).item() for own in ((64, 96, 128, 256), (16, 32, 48), (1, 2, 3))]
    form = Form(*sizes, *[("qqii", 2), ("iiqq", 2), ("iq", 4)][random.integers(3)], leakage=seed % 4 == 0)
    frames = int(random.choice([2, 4, FRAMES]))
    paths = write(folder, form, form, seed, frames, int(random.integers(4)))
    if seed % 2:
        scene = list(CONTEST_SCENES)[seed // 2 % len(CONTEST_SCENES)]
        simulator = FmcwSimulator(scene=scene, seed=seed, continuous=bool(random.integers(2)), ti_config=paths[1])
        cubes = np.array([frame.arrays["cube"] for frame in simulator.frames(frames)])
        paths[0].write_bytes(stored(NOISE_COUNTS * cubes, form))
    return paths


def main() -> None:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=50, help="for each mismatch; four times as many are right")
    parser.add_argument("--first-seed", type=int, default=7000)
    options = parser.parse_args()
    logging.disable()
    threadpool_limits(1)
    with tempfile.TemporaryDirectory() as name:
        folder, first = Path(name), options.first_seed

        def row(title: str) -> list[object]:
            true, stated, words = MISMATCHES[title]
            texts = [warning(*write(folder, true, stated, first + index)) for index in range(options.scenes)]
            return [title, sum(map(bool, texts)), sum(words in text for text in texts)]

        header = ["The capture has", "Warned of", "With the true cause"]
        print_table(f"Of {options.scenes} scenes each", header, map(row, MISMATCHES))
        wrong = Counter(warning(*right_capture(folder, first + index)) for index in range(4 * options.scenes))
        print_table("Right captures", ["Warning", "Count"], ([text or "None", count] for text, count in wrong.items()))


if __name__ == "__main__":
    main()
