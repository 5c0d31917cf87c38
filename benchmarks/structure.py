"""The persymmetric covariance: its Pfa, its gain, its time, and what it does on recordings. structure.py [FOLDER]"""

import logging
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import toeplitz
from threadpoolctl import threadpool_limits
from timing import in_turns, noise, print_table

import pipeline
from pipeline import make_detector, required_snr_db, steering_vectors

MIRRORED, DOPPLER, BATCH = {"structure": "persymmetric"}, 0.08, 5000
COVARIANCES = {
    "White": np.eye,
    "The paper's": lambda n: toeplitz(0.9 ** (np.arange(n) ** 2)) + 0.1 * np.eye(n),
    "A 50 dB jammer": lambda n: np.eye(n) + 1e5 * toeplitz(steering_vectors(0.2, n)),
}
MOUNTAINTOP = {"axes": "pulse,range,channel", "angles": "grid:32", "guard": 3, "stride": 3}
MOVERS = {"axes": "pulse,channel,range", "as_int16": True, "compress": "fft", "remove_dc": True, "angles": "grid:16"}
MOVERS |= {"range_taper": "hann", "doppler_taper": "hann", "stride": 2}
RECORDINGS = [
    ("mountaintop_jammer.h5", MOUNTAINTOP, (16, 20, 28, 60)),
    ("mountaintop_target.h5", MOUNTAINTOP, (16, 20, 28, 60)),
    ("ti_two_movers.npy", MOVERS, (12, 16, 32)),
]


def hits(names: str, covariance: NDArray, k: int, pfa: float, trials: int, seed: int, echo: NDArray = 0) -> NDArray:
    """Return in how many independent trials each detector fires."""
    n, random, counts = len(covariance), np.random.default_rng(seed), 0
    colour = np.linalg.cholesky(covariance / 2).T
    for first in range(0, trials, BATCH):
        rows = random.standard_normal((min(BATCH, trials - first) * (k + 1), 2 * n)).view(complex) @ colour
        rows = rows.reshape(-1, k + 1, n)
        arrays = rows[:, 0] + echo, rows[:, 1:], steering_vectors(DOPPLER, n)
        results = pipeline.detect_snapshots(*arrays, detector=names.split(","), pfa=pfa, **MIRRORED)
        counts += np.array([result.detected.sum() for result in results])
    return counts


def pfa_rows(n: int = 16, trials: int = 500_000) -> Iterator[list[object]]:
    for place, (name, covariance) in enumerate(COVARIANCES.items(), 1):
        counts = (
            hits("robust,kelly,amf", covariance(n), k, 1e-2, trials, 100 * place + k)
            for k in (n // 2 + 1, n, 2 * n, 4 * n)
        )
        yield [name, *(" / ".join(f"{count / trials / 1e-2:.2f}" for count in own) for own in counts)]


def rare_rows(n: int = 16, k: int = 32, frames: int = 1000, cells: int = 100_000) -> Iterator[list[object]]:
    """The cells of a cube share training cells, which at this Pfa hardly ties their false alarms together."""
    colour, counts = np.linalg.cholesky(COVARIANCES["A 50 dB jammer"](n) / 2).T, np.zeros(3, int)
    random, names = np.random.Generator(np.random.SFC64(0)), ["robust", "kelly", "amf"]
    for _ in range(frames):
        cube = random.standard_normal((cells, 2 * n)).view(complex) @ colour
        results = pipeline.detect_cube(
            cube, steering_vectors(DOPPLER, n), detector=names, pfa=1e-6, training=k, **MIRRORED
        )
        counts += [result.detected.sum() for result in results]
    yield [f"{frames * cells:,}", *counts]


def gain_rows(n: int = 16, trials: int = 20_000) -> Iterator[list[object]]:
    """Each SNR is from theory. Trials through the kernel then give the Pd there, which should be 0.9."""
    covariance = COVARIANCES["The paper's"](n)
    inverse, aimed = np.linalg.inv(covariance), steering_vectors(DOPPLER, n)
    for k in (12, 20, 24, 32, 64):
        row: list[object] = [k]
        for true in steering_vectors([DOPPLER, DOPPLER + 0.4 / n], n):
            gain = (true.conj() @ inverse @ true).real
            cos2 = abs(aimed.conj() @ inverse @ true) ** 2 / gain / (aimed.conj() @ inverse @ aimed).real
            plain = required_snr_db("robust", 0.9, cos2, pfa=1e-4, n=n, k=k) if k >= n else "impossible"
            snr_db = required_snr_db(make_detector(**MIRRORED), 0.9, cos2, pfa=1e-4, n=n, k=k)
            found = hits("robust", covariance, k, 1e-4, trials, k, true * np.sqrt(10 ** (snr_db / 10) / gain))
            row += [plain, snr_db, found[0] / trials]
        yield row


def time_row(n: int, vectors: int) -> list[object]:
    cube, bank = noise((1 << 17) // n, n), steering_vectors(np.arange(vectors) / vectors - 0.5, n)
    plain, mirrored = in_turns(
        lambda: pipeline.detect_cube(cube, bank, threads=1),
        lambda: pipeline.detect_cube(cube, bank, threads=1, **MIRRORED),
        rounds=41,
    )
    return [
        n,
        2 * n,
        vectors,
        *np.median([1e6 * plain / len(cube), 1e6 * mirrored / len(cube), mirrored / plain], axis=1),
    ]


def recording_rows(folder: Path) -> Iterator[list[object]]:
    for name, settings, trainings in RECORDINGS:
        settings = settings | {"mode": "post-doppler", "detector": "kelly", "pfa": 1e-3}
        tuning = pipeline.tune(folder / name, **settings, **MIRRORED, estimator="sample", training=trainings)
        needed = {(one.detector != "kelly", one.training): one.snr_db["matched"] for one in tuning.candidates}
        reading = {key: settings.pop(key) for key in ("axes",)}
        for k in trainings:
            stage = pipeline.StreamDetector(**settings, **MIRRORED, training=k)
            list(stage.replay(pipeline.open_recording(folder / name, **reading)))
            event = "Yes" if any(event.kind == "symmetry" for event in stage.health) else "No"
            yield [name, k, needed[False, k], needed[True, k], needed[False, k].value - needed[True, k].value, event]


if __name__ == "__main__":
    logging.disable()
    with threadpool_limits(1):
        rows = (time_row(n, vectors) for n in (16, 64) for vectors in (1, 16, 64))
        print_table("Microseconds per cell", ["N", "K", "M", "Plain", "Persymmetric", "Ratio"], rows)
    print_table("Pfa over 0.01: robust / kelly / amf", ["Covariance", "K = 9", "16", "32", "64"], pfa_rows())
    header = ["K", "Matched, plain", "Persymmetric", "Pd there", "0.4 bins off, plain", "Persymmetric", "Pd there"]
    print_table("SNR for Pd 0.9", header, gain_rows())
    for path in sys.argv[1:]:
        header = ["Recording", "K", "Plain", "Persymmetric", "Gain", "Event"]
        print_table("SNR for Pd 0.9 with kelly", header, recording_rows(Path(path)))
    print_table("False alarms at a Pfa of 1e-6", ["Tests", "robust", "kelly", "amf"], rare_rows())
