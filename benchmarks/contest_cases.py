"""The contest's rows: frames with their truth, from the simulator or from recordings with added probes."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from contest_classic import range_doppler
from numpy.typing import NDArray
from scipy import io, ndimage, signal, stats

from pipeline.analysis.objects import NEAR_BINS, NEAR_CELLS
from pipeline.config.layers import Layer
from pipeline.model.truth import Truth
from pipeline.recordings.boards.infineon import read_infineon_config
from sim_source.fmcw.chirps import as_sampled, ideal_echoes
from sim_source.fmcw.radar import Radar
from sim_source.fmcw.scatterers import scatterer_rows, scatterer_truth
from sim_source.fmcw.scenes import CONTEST_SCENES
from sim_source.fmcw.simulator import FmcwSimulator

RADARS = {"first": {}, "second": {"transmitters": 2, "receivers": 4, "loops": 48, "samples": 192}}
RECORDINGS = ("awr1243_offset_binary.bin", "ti_two_movers.npy", "bgt60_two_reflectors.npy")
SIMULATED_FALSE_PEAKS, RECORDED_FALSE_PEAKS = 0.5, 2.0
RECORDED_PROBE_DB, CELLS_PER_PROBE, EDGE_CELLS, SLOWEST_PROBE = (4, 28), 40, 4, 0.08
# A real echo stands so far above its range cell's noise that chance would do so once in a billion cells.
ECHO_PFA, STRONG_ECHO_DB = 1e-9, 20

MOUNTAINTOP_TARGET_CELL = 146
MOUNTAINTOP_RETURNS = np.r_[89:98, 142:151, 169:180]
MOUNTAINTOP_PROBES, MOUNTAINTOP_PROBE_DB = 4, (5, 45)
MOUNTAINTOP_CHIRP = {"compress": "chirp", "sample_rate": 1e6, "chirp_bandwidth": 5e5, "chirp_duration": 100e-6}
MOUNTAINTOP_DOCUMENTED = {"mode": "post-doppler", "angles": "grid:32", "training": 60, "guard": 3, "pfa": 1e-6}


@dataclass(frozen=True)
class Case:
    """`frame` makes a cube and its truth from an index. The first `probes` targets measure Pd against SNR."""

    frame: Callable[[int], tuple[NDArray, list[Truth]]]
    probes: int
    false_peaks: float
    """Per frame: the rate at which chains are compared."""
    described: dict[str, Any]
    """The [frontend] settings that say what the frames are."""
    suggested: Layer
    """All the settings that a user is given without the preset."""
    radar: Radar | None
    """None for a pulse radar, which the classic chains do not serve."""
    real_echoes: NDArray
    """(Doppler bin, range cell), in the FFT's order: where a peak is not false although the truth lacks it."""

    def on_real_echo(self, peaks: NDArray) -> NDArray:
        """Return whether each peak is excused."""
        bins, cells = self.real_echoes.shape
        rows = np.rint(peaks["doppler"] * bins).astype(int) % bins
        return self.real_echoes[rows, np.rint(peaks["range"]).astype(int).clip(0, cells - 1)]


def simulated(radar_name: str, scene: str) -> Case:
    """Return independent frames of a scene. Each scene has a seed of its own."""
    simulator = FmcwSimulator(scene=scene, seed=list(CONTEST_SCENES).index(scene), **RADARS[radar_name])

    def frame(index: int) -> tuple[NDArray, list[Truth]]:
        made = simulator.frame(index)
        return made.arrays["cube"], list(made.truth)

    radar = simulator.radar
    no_echoes = np.zeros((radar.loops, radar.cells), bool)
    return _fmcw_case(radar, frame, simulator.scene.probes, SIMULATED_FALSE_PEAKS, no_echoes)


def recorded(folder: Path, name: str) -> Case:
    """Return a recording's frames in turn, with probes clear of its echoes. The other objects are its strongest."""
    radar, cubes = _read(folder, name)
    powers = np.array([np.mean(np.abs(range_doppler(radar, cube)) ** 2, axis=1) for cube in cubes])
    noise = np.median(powers.mean(axis=0), axis=0)
    real_echoes = _real_echoes(powers / noise, len(radar.places))
    # The probes' SNR is over the noise of a sample, as it is at their range. A strong echo's own ridge is left out.
    taper_gain = np.prod([np.sum(signal.get_window("hann", size) ** 2) for size in (radar.loops, radar.samples)])
    noise_db = 10 * np.log10(ndimage.median_filter(noise, 9, mode="nearest") / taper_gain)
    free = ~real_echoes & (np.abs(np.fft.fftfreq(radar.loops)) >= SLOWEST_PROBE)[:, None]
    free[:, :EDGE_CELLS] = free[:, -EDGE_CELLS:] = False
    probes = max(radar.cells // CELLS_PER_PROBE, 2)
    strongest = _strongest_echoes(np.median(powers, axis=0) / noise, probes)

    def frame(index: int) -> tuple[NDArray, list[Truth]]:
        rows = _probes(index, probes, free, RECORDED_PROBE_DB)
        scaled = rows.copy()
        scaled["snr_db"] += noise_db[np.rint(rows["range"]).astype(int)]
        cube = cubes[index % len(cubes)] + as_sampled(radar, ideal_echoes(radar, scaled))
        return cube.astype(np.complex64), scatterer_truth(rows, radar.beamwidth) + strongest

    return _fmcw_case(radar, frame, probes, RECORDED_FALSE_PEAKS, real_echoes)


def mountaintop_cube(folder: Path) -> NDArray:
    """Return the raw (pulse, channel, sample) cube."""
    return io.loadmat(folder / "mountaintop_raw.mat")["cpi1"].reshape(16, 403, 14).swapaxes(1, 2).astype(complex)


def mountaintop(folder: Path) -> Case:
    """Return the one frame with new probes each time. Their SNR is over the median of a range-Doppler-angle map."""
    cube = mountaintop_cube(folder)
    pulses, channels, samples = cube.shape
    rate, bandwidth, duration = (MOUNTAINTOP_CHIRP[key] for key in ("sample_rate", "chirp_bandwidth", "chirp_duration"))

    def chirp(delay: float) -> NDArray:
        times = (np.arange(samples) - delay) / rate - duration / 2
        return np.where(
            np.abs(times + 0.5 / rate) < duration / 2, np.exp(1j * np.pi * bandwidth / duration * times**2), 0
        )

    replica = chirp(0)[: round(duration * rate)]
    compressed = signal.correlate(cube, replica[None, None], "valid")
    taper = np.outer(signal.get_window("hann", pulses), signal.get_window("hann", channels))[..., None]
    mapped = np.abs(np.fft.fftn(compressed * taper, axes=(0, 1))) ** 2
    noise = np.median(mapped) / np.log(2) / np.sum(taper**2) / len(replica)
    real_echoes = np.zeros((pulses, compressed.shape[2]), bool)
    real_echoes[:, MOUNTAINTOP_RETURNS] = True
    free = ~real_echoes
    free[:, :EDGE_CELLS] = free[:, -EDGE_CELLS:] = False

    def frame(index: int) -> tuple[NDArray, list[Truth]]:
        rows, summed = _probes(index, MOUNTAINTOP_PROBES, free, MOUNTAINTOP_PROBE_DB), cube.copy()
        for _, cell, doppler, angle, snr_db, phase in rows.tolist():
            cycles = phase + np.add.outer(doppler * np.arange(pulses), angle * np.arange(channels))
            echo = np.exp(2j * np.pi * cycles)[..., None] * chirp(cell)
            summed += echo * np.sqrt(noise * 10 ** (snr_db / 10)) / np.linalg.norm(echo)
        return summed, scatterer_truth(rows, 1 / channels)

    documented = {"frontend": MOUNTAINTOP_CHIRP, "detection": MOUNTAINTOP_DOCUMENTED}
    return Case(frame, MOUNTAINTOP_PROBES, RECORDED_FALSE_PEAKS, MOUNTAINTOP_CHIRP, documented, None, real_echoes)


def _fmcw_case(
    radar: Radar, frame: Callable[[int], tuple[NDArray, list[Truth]]], probes: int, false_peaks: float, echoes: NDArray
) -> Case:
    described = radar.frontend | {"compress": "fft", "remove_dc": True}
    return Case(frame, probes, false_peaks, described, radar.suggested(), radar, echoes)


def _read(folder: Path, name: str) -> tuple[Radar, NDArray]:
    """Return a recording's radar, and (frame, chirp, receiver, sample). The TI ones are cut into frames of 32 loops."""
    if name == "awr1243_offset_binary.bin":
        samples = (np.fromfile(folder / "ti" / name, "<u2") - 2.0**15).view(complex)
        return Radar(32, 1, (0, 1, 2, 3), 256, 256, {}), samples.reshape(-1, 32, 256, 4).swapaxes(2, 3)
    if name == "ti_two_movers.npy":
        unsigned = np.load(folder / name)
        real, imaginary = (part.astype(np.uint16).astype(np.int16) for part in (unsigned.real, unsigned.imag))
        radar = Radar(32, 2, tuple(range(8)), 128, 128, {"transmitters": 2})
        return radar, (real + 1j * imaginary).reshape(-1, *radar.shape)
    frontend = read_infineon_config((folder / name).with_suffix(".json"))["frontend"]
    return Radar(64, 1, (0, 1, 1), 64, 32, frontend), np.load(folder / name).swapaxes(1, 2).astype(float)


def _real_echoes(ratios: NDArray, channels: int) -> NDArray:
    """Mark all at rest, and what stands out in one frame or in the mean of all, with the cells that are near them.

    `ratios` are powers over the noise, (frame, Doppler bin, range cell). No chain has a say in this.
    """

    def limit(looks: int) -> float:
        return max(stats.gamma.isf(ECHO_PFA, looks) / looks, 2)

    echoes = (ratios.max(axis=0) > limit(channels)) | (ratios.mean(axis=0) > limit(channels * len(ratios)))
    echoes[0] = True
    return ndimage.maximum_filter(echoes, (2 * int(NEAR_BINS) + 1, 2 * int(NEAR_CELLS) + 1), mode=("wrap", "nearest"))


def _strongest_echoes(ratios: NDArray, first_target: int) -> list[Truth]:
    """Return the strong local maxima as objects. Their angles are not known, so a beam of full width takes any."""
    strong = ratios >= np.maximum(ndimage.maximum_filter(ratios, 5, mode="wrap"), 10 ** (STRONG_ECHO_DB / 10))
    strong[:, :EDGE_CELLS] = strong[:, -EDGE_CELLS:] = False
    bins, cells = np.nonzero(strong)
    dopplers, snr_db = np.fft.fftfreq(len(ratios))[bins], 10 * np.log10(ratios[strong])
    rows = scatterer_rows(first_target, range=cells, doppler=dopplers, snr_db=snr_db)
    rows["target"] += np.arange(len(rows))
    return scatterer_truth(rows, 1.0)


def _probes(index: int, count: int, free: NDArray, snr_db: tuple[float, float]) -> NDArray:
    """Draw a frame's probes, anywhere within the cells of `free`, which is (Doppler bin, range cell)."""
    random = np.random.default_rng(index)
    bins, cells = (random.choice(np.argwhere(free), count, replace=False) + random.uniform(-0.5, 0.5, (count, 2))).T
    rows = scatterer_rows(
        0,
        range=cells,
        doppler=(bins / len(free) + 0.5) % 1 - 0.5,
        angle=random.uniform(-0.4, 0.4, count),
        snr_db=random.uniform(*snr_db, count),
        phase=random.random(count),
    )
    rows["target"] = np.arange(count)
    return rows
