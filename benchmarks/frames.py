"""A frame's time through StreamDetector on one thread, beside the least that the classic chain does to it."""

import logging
from collections.abc import Callable, Iterator
from itertools import cycle

import numpy as np
from numpy.typing import NDArray
from radars import TI_FRAME, radar_frames
from scipy import fft, ndimage, signal
from threadpoolctl import threadpool_limits
from timing import in_turns, noise, print_table

from pipeline import StreamDetector
from pipeline.host.memory import keep_freed_memory
from sim_source.fmcw.simulator import FmcwSimulator
from sim_source.simulator import Simulator

SLIDING = {"compress": "fft", "range_taper": "hann", "doppler_taper": "hann", "mode": "post-doppler"}
SLIDING |= {"angles": "grid:64", "pfa": 1e-6}
BOARD = {"compress": "fft", "remove_dc": True, "transmitters": 3, "virtual_channels": True, "preset": "auto"}
SETTINGS = {
    "Pooled window, 64 angles": SLIDING | {"window": "pooled"},
    "`--preset auto`, ODS board": BOARD | {"elements": "xwr68xx-ods", "carrier": 60e9},
    "Sliding window, 64 angles": SLIDING,
    "The same, hop 8": SLIDING | {"hop": 8},
    "The same, hop 1, `--statistics none`": SLIDING | {"statistics": "none"},
}
ROUNDS = 48
_WINDOW, _GUARDED, _FACTOR, _BEAMS = 37, 5, 3.2, 64


def lean_chain(cube: NDArray, taper: NDArray) -> tuple[NDArray, ...]:
    """Return the Doppler bins, cells and beams that two FFTs, a sum of powers and CA-CFAR along range give."""
    spectra = fft.fft2(cube * taper, axes=(0, 2), overwrite_x=True)
    powers = (np.square(spectra.real) + np.square(spectra.imag)).sum(axis=1)
    wide, narrow = (size * ndimage.uniform_filter1d(powers, size) for size in (_WINDOW, _GUARDED))
    bins, cells = np.nonzero(powers > _FACTOR / (_WINDOW - _GUARDED) * (wide - narrow))
    return bins, cells, np.abs(fft.fft(spectra[bins, :, cells], _BEAMS)).argmax(axis=1)


def streaming(cubes: NDArray, **settings: object) -> Callable[[], object]:
    detector, frames = StreamDetector(**settings, threads=1), cycle(cubes)
    return lambda: detector.process(next(frames))


def classic(cubes: NDArray) -> Callable[[], object]:
    _, pulses, _, samples = cubes.shape
    taper, frames = np.outer(*(signal.windows.hann(size) for size in (pulses, samples)))[:, None], cycle(cubes)
    taper = taper.astype(np.float32)
    return lambda: lean_chain(next(frames), taper)


def compared(yardstick: Callable[[], object], ours: Callable[[], object], rounds: int = ROUNDS) -> list[float]:
    """Return the median milliseconds of each, and the median of their ratios."""
    theirs_ms, ours_ms = 1e3 * in_turns(yardstick, ours, rounds=rounds)
    return list(np.median([theirs_ms, ours_ms, ours_ms / theirs_ms], axis=1))


def frame_rows() -> Iterator[list[object]]:
    cubes = radar_frames(TI_FRAME)
    for name, settings in SETTINGS.items():
        yield [name, *compared(classic(cubes), streaming(cubes, **settings))]
    room = FmcwSimulator(scene="room", loops=128)
    chirps = np.array([np.round(8 * frame.arrays["cube"]) for frame in room.frames(8)])
    ours = streaming(chirps, config=room.defaults, preset="auto")
    yield ["`--preset auto`, BOOST board, three walkers", *compared(classic(chirps.reshape(cubes.shape)), ours)]


def length_rows() -> Iterator[list[object]]:
    short, long = (radar_frames(TI_FRAME._replace(shape=(128, 12, samples)), 2) for samples in (256, 2560))
    for name, settings in SETTINGS.items():
        yield [name, *compared(streaming(short, **settings), streaming(long, **settings), 8)]


def censored_rows() -> Iterator[list[object]]:
    demo, estimators = Simulator(), ("sample", "censored")
    cases = {
        "The TI frame": (radar_frames(TI_FRAME), SLIDING),
        "The demo's frame": (np.array([frame.arrays["cube"] for frame in demo.frames(8)]), {"config": demo.defaults}),
    }
    for name, (cubes, settings) in cases.items():
        yield [name, *compared(*(streaming(cubes, **settings, estimator=estimator) for estimator in estimators), 16)]
    cut, secondary = noise(1000, 16), noise(1000, 32, 16)[::-1].copy()
    plain, censoring = (StreamDetector(dopplers=0.08, threads=1, estimator=estimator) for estimator in estimators)
    calls = (lambda: plain.process_snapshots(cut, secondary), lambda: censoring.process_snapshots(cut, secondary))
    yield ["1,000 snapshots, N = 16, K = 32", *compared(*calls, 16)]


def report() -> None:
    logging.disable()
    print_table("The TI frame", ["Settings", "Classic chain, ms", "Ours, ms", "Ratio"], frame_rows())
    print_table("Ten times the range cells", ["Settings", "256, ms", "2,560, ms", "Ratio"], length_rows())
    print_table("Estimators", ["Frame", "`sample`, ms", "`censored`, ms", "Ratio"], censored_rows())
    logging.disable(logging.NOTSET)


if __name__ == "__main__":
    keep_freed_memory()
    with threadpool_limits(1):
        report()
