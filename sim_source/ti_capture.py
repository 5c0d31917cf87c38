"""A simulated capture of a TI mmWave board, as a DCA1000 would store it."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.errors import InputError
from pipeline.model.arrays import Array
from pipeline.model.validation import validate
from pipeline.recordings.boards.ti import TiConfig, read_ti_config
from sim_source.fmcw.radar import Radar
from sim_source.fmcw.simulator import FmcwSimulator
from sim_source.scene import Scene, Target

_NOISE_COUNTS = 30.0


def capture_targets(ti_config: Path, keys: dict[str, Any], frames: int) -> Iterator[bytes]:
    """Return the frames of the targets that the `keys` of [source] give, or else of one moving target."""
    board = read_ti_config(ti_config)
    if others := sorted(keys.keys() - {"seed", "targets"}):
        raise InputError(f"a capture takes only a scene's seed and targets; leave out {', '.join(others)}")
    scene = validate(Scene, keys | {"ranges": board.samples}, "setting in [source]")
    default = [Target(range=board.samples // 4, range_rate=0.1, doppler=0.2, angle=0.125, snr_db=30)]
    return capture_frames(board, default if scene.targets is None else scene.targets, scene.seed, frames)


def capture_frames(board: TiConfig, targets: Sequence[Target], seed: int, frames: int) -> Iterator[bytes]:
    """Yield each frame's bytes: white noise and the `targets`, whose Doppler is in cycles per loop."""
    radar = Radar.of_board(board)
    turns, receivers = len(board.masks), len(board.receivers)
    shape = board.loops * turns, receivers, board.samples
    times = np.arange(shape[0])[:, None, None] / turns
    places = np.tile(np.reshape(radar.places, (turns, receivers, 1)), (board.loops, 1, 1))
    beats = np.sign(board.slope) * np.arange(board.samples) / board.samples
    for index in range(frames):
        random = np.random.default_rng([seed, index])
        cube = random.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)
        for target in targets:
            cycles = target.doppler * times + target.angle * places + (target.range + target.range_rate * index) * beats
            amplitude = np.sqrt(10 ** (target.snr_db / 10) / cube.size * (1 + (board.layout == "real")))
            cube += amplitude * radar.signs * np.exp(2j * np.pi * (cycles + random.random()))
        yield _as_stored(_NOISE_COUNTS * cube, board).tobytes()


def capture_scene(simulator: FmcwSimulator, frames: int) -> Iterator[bytes]:
    """Yield the bytes of each of an FMCW scene's frames."""
    for frame in simulator.frames(frames):
        yield _as_stored(_NOISE_COUNTS * frame.arrays["cube"], simulator.board).tobytes()


def _as_stored(cube: Array, board: TiConfig) -> Array:
    if board.framing:
        raise InputError(
            "the simulator writes only plain samples: no headers, no RDIF, and four receivers on four lanes"
        )
    cube = cube.swapaxes(1, 2) if board.lanes == 4 else cube
    parts = {"real": [cube.real], "qqii": [cube.imag, cube.real], "qi": [cube.imag, cube.real]}.get(
        board.layout, [cube.real, cube.imag]
    )
    if cube.size % board.lanes:
        raise InputError("a frame has an odd number of samples, which two lanes cannot carry")
    values = np.stack([part.reshape(-1, board.lanes) for part in parts], axis=1)
    most = 2 ** (board.bits - 1)
    return np.asarray((np.clip(values.round(), -most, most - 1) % (2 * most)).astype("<u2"))
