"""How well peaks are placed: angles against the Cramér-Rao bound, aliased speeds, and a measured calibration."""

import argparse
import logging
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import true_paths as paths
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits
from timing import print_table
from true_paths import BOARDS, Board, Target

import pipeline
from pipeline.analysis.objects import NEAR_BEAMWIDTHS, NEAR_BINS, NEAR_CELLS
from pipeline.config.layers import layer_of, resolve
from pipeline.sources.files import file_source
from pipeline.tuning.array_calibration import Reflector, calibrate_array
from sim_source.fmcw.simulator import FmcwSimulator

WIDEST_AZIMUTH, WIDEST_ELEVATION, NEAR_M = 50, 25, 0.3
USUAL_ERRORS, LARGE_ERRORS = (1.0, 10.0), (2.0, 40.0)


class Placed(NamedTuple):
    """For each target that was found: its `errors`, their `stated` standard errors and `bounds`, in two angles.

    `counts` are the peaks near each target, found or not, and `far` is how many lay near none.
    """

    errors: NDArray
    stated: NDArray
    bounds: NDArray
    counts: NDArray
    far: int

    @property
    def over_bound(self) -> NDArray:
        """The RMS errors, as multiples of the bounds."""
        return np.sqrt(np.mean((self.errors / self.bounds) ** 2, axis=0))

    @property
    def covered(self) -> NDArray:
        """The share of the errors within two standard errors."""
        return np.where(np.isnan(self.errors[0]), np.nan, np.mean(np.abs(self.errors) < 2 * self.stated, axis=0))


def any_target(board: Board, snr_db: float, random: np.random.Generator) -> Target:
    """Draw a target in the field of view, which does not alias."""
    azimuth, elevation = random.uniform(-1, 1, 2) * (WIDEST_AZIMUTH, WIDEST_ELEVATION)
    speed = random.uniform(-0.8, 0.8) * min(paths.fastest(board), 4)
    return Target(random.uniform(3, 5.5), speed, azimuth, elevation, snr_db)


def peaks_of(folder: Path, board: Board, frames: Sequence[NDArray], **settings: object) -> list[NDArray]:
    """Return each frame's peaks, from a capture's files."""
    path, config = paths.write_capture(folder, board, frames)
    recording = pipeline.open_recording(path, **config)
    detector = pipeline.StreamDetector(recording.config, **{"preset": "auto", "threads": 1} | settings)
    return [result.peaks for result in detector.replay(recording)]


def place(
    folder: Path,
    board: Board,
    snr_db: float,
    trials: int,
    errors: tuple[float, float] = (0, 0),
    gains: NDArray | None = None,
    seed: int = 0,
    **settings: object,
) -> Placed:
    """Find one target in each of so many frames. Each has other channel `errors`, unless all have these `gains`."""
    random = np.random.default_rng([seed, round(snr_db)])
    targets, frames = [any_target(board, snr_db, random) for _ in range(trials)], []
    for target in targets:
        drawn = paths.channel_errors(board, *errors, random)
        frames.append(paths.frame(board, [target], random, drawn if gains is None else gains))
    rows, counts, far = [], [], 0
    for target, peaks in zip(targets, peaks_of(folder, board, frames, **settings), strict=True):
        near = peaks[np.abs(peaks["range_m"] - target.metres) < NEAR_M]
        counts.append(len(near))
        far += len(peaks) - len(near)
        bounds = paths.least_errors(board, target)
        azimuth = np.degrees(np.arcsin(target.direction[0])) if np.isnan(bounds[1]) else target.azimuth
        for peak in near[:1]:
            wrong = peak["azimuth_deg"] - azimuth, peak["elevation_deg"] - target.elevation
            # A direction beyond the visible ones is as wrong as can be.
            wrong = np.where(np.isnan(wrong) & ~np.isnan(bounds), 90, wrong)
            rows.append([wrong, (peak["azimuth_error_deg"], peak["elevation_error_deg"]), bounds])
    return Placed(*np.swapaxes(rows, 0, 1), np.array(counts), far)


def calibration_ratios(folder: Path, board: Board, trials: int, seed: int) -> tuple[NDArray, NDArray, float]:
    """Return the RMS errors without and with a measured calibration, over a perfect array's; and the bias's error."""
    random, bias_m = np.random.default_rng(seed), 0.07
    gains = paths.channel_errors(board, *LARGE_ERRORS, random)
    frames = [paths.frame(board, [Target(2.5 + bias_m, 0, 0, 0, 45)], random, gains) for _ in range(10)]
    path, config = paths.write_capture(folder, board, frames)
    source = file_source([path], [layer := layer_of(config)])
    found = calibrate_array(source, resolve(source.defaults, layer), Reflector.parse("2.5m"))
    np.save(folder / "factors.npy", found.factors)
    perfect, wrong, mended = (
        np.sqrt(np.mean(place(folder, board, 30, trials, seed=seed, **options).errors ** 2, axis=0))
        for options in ({}, {"gains": gains}, {"gains": gains, "calibration": folder / "factors.npy"})
    )
    return wrong / perfect, mended / perfect, found.range_bias_m - bias_m


def alias_shares(folder: Path, board: Board, snr_db: float, trials: int, fast: bool) -> NDArray:
    """Return the shares of the found targets whose speed is right, wrong but said to be in doubt, and wrong."""
    random, limit = np.random.default_rng(round(snr_db)), paths.fastest(board)
    span = (1, 0.95 * len(board.transmitters)) if fast else (0, 1)
    speeds = random.choice([-limit, limit], trials) * random.uniform(*span, trials)
    targets = [any_target(board, snr_db, random)._replace(speed=speed) for speed in speeds]
    frames = [paths.frame(board, [one], random, paths.channel_errors(board, *USUAL_ERRORS, random)) for one in targets]
    counts = np.zeros(3)
    for target, peaks in zip(targets, peaks_of(folder, board, frames), strict=True):
        for peak in peaks[np.abs(peaks["range_m"] - target.metres) < NEAR_M][:1]:
            counts[0 if abs(peak["range_rate_m_s"] - target.speed) < limit / 8 else 1 if peak["ambiguous"] else 2] += 1
    return counts / counts.sum()


def fast_cars(frames: int) -> tuple[float, float, float]:
    """Return the shares of the fast scene's cars that are right, wrong but said to be in doubt, and wrong."""
    simulator = FmcwSimulator(scene="fast", seed=70)
    detector = pipeline.StreamDetector(simulator.defaults, preset="auto", threads=1)
    right = doubted = wrong = cars = 0
    for frame in simulator.frames(frames):
        peaks = detector.process(frame.arrays["cube"]).peaks
        for car in (row for row in frame.truth if row.doppler > 1):
            bins = (peaks["doppler"] - car.doppler) * simulator.radar.loops
            near = np.abs(peaks["range"] - car.range - car.fraction) <= NEAR_CELLS
            aimed = np.abs(peaks["angle"] - car.angle) <= NEAR_BEAMWIDTHS * car.beamwidth
            aliased = near & (np.abs((bins + NEAR_BINS) % simulator.radar.loops) <= 2 * NEAR_BINS)
            found = (near & aimed & (np.abs(bins) <= NEAR_BINS)).any()
            cars, right = cars + 1, right + found
            doubted += not found and peaks["ambiguous"][aliased].any()
            wrong += not found and aliased.any() and not peaks["ambiguous"][aliased].any()
    return right / cars, doubted / cars, wrong / cars


def _pair(values: NDArray, form: str) -> str:
    return " / ".join(f"{value:{form}}" for value in values if not np.isnan(value))


def board_row(folder: Path, name: str, trials: int) -> list[object]:
    """Return one board's figures."""
    clean = [place(folder, BOARDS[name], snr_db, trials) for snr_db in (20, 30, 40)]
    strong = place(folder, BOARDS[name], 60, trials, USUAL_ERRORS)
    counts = np.concatenate([placed.counts for placed in (*clean, strong)])
    ratios = [_pair(placed.over_bound, ".2f") for placed in clean]
    covered = [_pair(100 * placed.covered, ".0f") for placed in (*clean, strong)]
    far = sum(placed.far for placed in (*clean, strong)) / len(counts)
    return [name, *ratios, *covered, " / ".join(str(np.sum(own)) for own in (counts == 0, counts > 1)), f"{far:.2f}"]


def main() -> None:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=500, help="targets for each figure (default 500)")
    trials = parser.parse_args().trials
    logging.disable()
    threadpool_limits(1)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        header = ["Board", "Error over the bound, 20 dB", "30 dB", "40 dB", "Percent covered, 20 dB", "30 dB", "40 dB"]
        header += ["60 dB, with errors", f"Of {4 * trials:,}: missed / several peaks", "False peaks per frame"]
        print_table("Azimuth / elevation", header, (board_row(folder, name, trials) for name in BOARDS))
        rows = []
        for name, board in BOARDS.items():
            wrong, mended, biases = zip(
                *(calibration_ratios(folder, board, trials // 5, seed) for seed in range(5)), strict=True
            )
            worst = np.max(mended, axis=0), 1e3 * np.abs(biases).max()
            rows.append([name, _pair(np.mean(wrong, axis=0), ".1f"), _pair(worst[0], ".2f"), f"{worst[1]:.1f}"])
        header = ["Board", "Uncalibrated", "Calibrated, worst of five", "The bias's worst error, mm"]
        print_table("Errors of 2 dB and 40 degrees: RMS error over a perfect array's", header, rows)
        rows = []
        for name, board in BOARDS.items():
            if len(board.transmitters) > 1:
                shares = (
                    alias_shares(folder, board, snr_db, trials // 2, fast)
                    for fast in (False, True)
                    for snr_db in (20, 30)
                )
                rows.append([name, *(_pair(100 * own, ".1f") for own in shares)])
        header = ["Board", "Slow, 20 dB", "Slow, 30 dB", "Aliased, 20 dB", "Aliased, 30 dB"]
        print_table("Speeds in percent: right / wrong, and ambiguous / wrong", header, rows)
    rows = [[f"{share:.1%}" for share in fast_cars(trials // 4)]]
    print_table("The fast scene's cars", ["True speed and angle", "Wrong, and ambiguous", "Wrong"], rows)


if __name__ == "__main__":
    main()
