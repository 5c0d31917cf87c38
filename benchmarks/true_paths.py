"""Captures whose every sample's phase comes from the length of its path, from transmitter to target to receiver.

Nothing here comes from the product: not the places, the steering vectors, nor the order of the samples.
"""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

LIGHT = 299_792_458.0
SAMPLES, LOOPS, SAMPLE_RATE, SLOPE, ADC_START_S, CHIRP_S = 128, 32, 5e6, 60e12, 6e-6, 100e-6
NOISE_COUNTS = 20.0


class Board(NamedTuple):
    """Antennas as (x, z) in units of `pitch_m`, or of half a wavelength. `header` is what tells its .cfg file apart."""

    transmitters: Sequence[tuple[int, int]]
    receivers: Sequence[tuple[int, int]]
    signs: Sequence[int]
    start_hz: float
    pitch_m: float | None
    header: str


def geometry_lines(transmitters: Sequence, receivers: Sequence, signs: Sequence[int]) -> str:
    """Return the lines of a .cfg file that state these antennas."""
    places = (np.array(transmitters)[:, None] + receivers).reshape(-1, 2)
    rows = {"antGeometry0": places[:, 0], "antGeometry1": places[:, 1], "antPhaseRot": list(signs) * len(transmitters)}
    return "\n".join(" ".join([name, *map(str, values)]) for name, values in rows.items())


_ROW, _RAISED, _PLUS = [(0, 0), (-1, 0), (-2, 0), (-3, 0)], [(0, -1), (-2, 0), (-4, -1)], (1, 1, 1, 1)
_ODS = [(0, 0), (-2, 0), (-2, -2)], [(0, 0), (0, -1), (-1, -1), (-1, 0)], (1, -1, -1, 1)
_AOP = [(0, 0), (-2, -2), (0, -2)], [(-1, -1), (-1, 0), (0, -1), (0, 0)], (1, -1, 1, -1)
BOARDS = {
    "xWR1443BOOST": Board(_RAISED, _ROW, _PLUS, 77e9, None, "% Platform:xWR14xx"),
    "xWR1642BOOST": Board([(0, 0), (-4, 0)], _ROW, _PLUS, 77e9, None, "% Platform:xWR16xx"),
    "xWR1843BOOST": Board(_RAISED, _ROW, _PLUS, 77e9, None, "% Platform:xWR18xx"),
    "xWR1843AOP": Board([(0, 0), (0, -1), (0, -2)], _ROW[::-1], _PLUS, 77e9, None, "% Platform:xWR18xx_AOP"),
    "IWR6843ISK": Board(_RAISED, _ROW, _PLUS, 62e9, 2.5e-3, "% Platform:xWR68xx"),
    "IWR6843ISK-ODS": Board(*_ODS, 60e9, 2.426e-3, geometry_lines(*_ODS)),
    "IWR6843AOP": Board(*_AOP, 60e9, 2.5e-3, "% Platform:xWR68xx_AOP"),
    "BGT60TR13C": Board([(0, 0)], [(1, 0), (0, 1), (0, 0)], (1, 1, 1), 60e9, 2.5e-3, ""),
}


class Target(NamedTuple):
    """At the middle of the frame. The SNR is that of an untapered sum over the whole frame and all channels."""

    metres: float
    speed: float
    azimuth: float
    elevation: float
    snr_db: float

    @property
    def direction(self) -> NDArray:
        """Right, ahead and up."""
        azimuth, elevation = np.radians([self.azimuth, self.elevation])
        return np.array([np.cos(elevation) * np.sin(azimuth), np.cos(elevation) * np.cos(azimuth), np.sin(elevation)])


def wavelength(board: Board) -> float:
    """Return that at the middle of the sampled sweep."""
    return LIGHT / (board.start_hz + SLOPE * (ADC_START_S + SAMPLES / SAMPLE_RATE / 2))


def fastest(board: Board) -> float:
    """Return the highest speed that does not alias, with all its transmitters."""
    return wavelength(board) / (4 * CHIRP_S * len(board.transmitters))


def antennas(board: Board) -> tuple[NDArray, NDArray]:
    """Return (x, y, z) in metres of the transmitters and receivers: two groups, on each side of the origin."""
    pitch, groups = board.pitch_m or wavelength(board) / 2, []
    for places, side in ((board.transmitters, 1), (board.receivers, -1)):
        centred = pitch * (np.array(places) - np.mean(places, axis=0)) + [side * 0.006, 0]
        groups.append(np.insert(centred, 1, 0, axis=1))
    return groups[0], groups[1]


def echo(board: Board, target: Target, order: Sequence[int]) -> NDArray:
    """Return (chirp, receiver, sample) for noise of unit power. The transmitters send in this `order`."""
    transmitters, receivers = antennas(board)
    chirps = np.arange(LOOPS * len(order))
    within = ADC_START_S + np.arange(SAMPLES) / SAMPLE_RATE
    seconds = (chirps[:, None] - len(chirps) / 2) * CHIRP_S + within
    places = (target.metres + target.speed * seconds)[..., None] * target.direction
    out = np.linalg.norm(places - transmitters[np.tile(order, LOOPS), None], axis=-1)
    delays = (out[:, None] + np.linalg.norm(places[:, None] - receivers[:, None], axis=-1)) / LIGHT
    cycles = delays * (board.start_hz + SLOPE * within) - SLOPE * delays**2 / 2
    return 10 ** (target.snr_db / 20) / np.sqrt(cycles.size) * np.exp(2j * np.pi * cycles)


def channel_errors(board: Board, decibels: float, degrees: float, random: np.random.Generator) -> NDArray:
    """Draw a complex gain for each (transmitter, receiver)."""
    gains, phases = random.standard_normal((2, len(board.transmitters), len(board.receivers)))
    return 10 ** (decibels * gains / 20) * np.exp(1j * np.radians(degrees * phases))


def frame(
    board: Board,
    targets: Sequence[Target],
    random: np.random.Generator,
    gains: NDArray | float = 1.0,
    order: Sequence[int] | None = None,
) -> NDArray:
    """Return the ADC's counts. Infineon's are real, and TI's complex."""
    order = range(len(board.transmitters)) if order is None else order
    wiring = np.broadcast_to(gains * np.array(board.signs), (len(board.transmitters), len(board.signs)))
    signal = wiring[np.tile(order, LOOPS), :, None] * sum(echo(board, target, order) for target in targets)
    noise = random.standard_normal((len(signal), len(board.receivers), SAMPLES, 2))
    if not board.header:
        return NOISE_COUNTS * (2 * signal.real + noise[..., 0])
    return NOISE_COUNTS * (signal + noise.view(complex)[..., 0] / np.sqrt(2))


def ti_config(board: Board, order: Sequence[int] | None = None, rx_mask: int = 15) -> str:
    """Return the board's .cfg file."""
    order = range(len(board.transmitters)) if order is None else order
    lines = [board.header, f"channelCfg {rx_mask} 7 0", "adcCfg 2 1", "adcbufCfg -1 0 1 1 1"]
    lines.append(f"profileCfg 0 {board.start_hz / 1e9:g} 40 6 60 0 0 60 1 {SAMPLES} 5000 0 0 30")
    lines += [f"chirpCfg {turn} {turn} 0 0 0 0 0 {1 << sender}" for turn, sender in enumerate(order)]
    return "\n".join([*lines, f"frameCfg 0 {len(order) - 1} {LOOPS} 0 100 1 0", ""])


def write_capture(
    folder: Path, board: Board, frames: Sequence[NDArray], order: Sequence[int] | None = None, rx_mask: int = 15
) -> tuple[Path, dict[str, Path]]:
    """Store frames as the board's tools do. Return the recording, and the setting that names its configuration."""
    if not board.header:
        start = board.start_hz + SLOPE * ADC_START_S
        shape = {"num_chirps_per_frame": LOOPS, "num_samples_per_chirp": SAMPLES, "rx_antennas": [1, 2, 3]}
        shape |= {"start_frequency_Hz": start, "end_frequency_Hz": start + SLOPE * SAMPLES / SAMPLE_RATE}
        shape |= {"sample_rate_Hz": SAMPLE_RATE, "chirp_repetition_time_s": CHIRP_S, "frame_repetition_time_s": 0.1}
        (folder / "radar.json").write_text(json.dumps({"device_config": {"fmcw_single_shape": shape}}))
        np.save(folder / "radar.npy", (np.swapaxes(frames, 1, 2) + 2048).round().astype("u2"))
        return folder / "radar.npy", {"infineon_config": folder / "radar.json"}
    pairs = np.array(frames)[:, :, [bit for bit in range(4) if rx_mask >> bit & 1]].reshape(-1, 2)
    np.hstack([pairs.imag, pairs.real]).round().astype("<i2").tofile(folder / "adc.bin")
    (folder / "radar.cfg").write_text(ti_config(board, order, rx_mask))
    return folder / "adc.bin", {"ti_config": folder / "radar.cfg"}


def least_errors(board: Board, target: Target) -> tuple[float, float]:
    """Return the Cramér-Rao bounds of azimuth and elevation in degrees; for a line, of the angle from broadside."""
    transmitters, receivers = antennas(board)
    chirps = np.arange(LOOPS * len(transmitters))
    places = (transmitters[chirps % len(transmitters), None] + receivers).reshape(-1, 3)
    azimuth, elevation = np.radians([target.azimuth, target.elevation])
    turns = [[np.cos(elevation) * np.cos(azimuth), 0, 0], [-np.sin(elevation) * np.sin(azimuth), 0, np.cos(elevation)]]
    if line := not np.ptp(places[:, 2]):
        turns = [[np.sqrt(1 - target.direction[0] ** 2), 0, 0]]
    slopes = [*(2 * np.pi / wavelength(board) * np.array(turns) @ places.T), np.repeat(chirps, len(receivers))]
    bounds = np.degrees(np.sqrt(np.diag(np.linalg.inv(2 * 10 ** (target.snr_db / 10) * np.cov(slopes, bias=True)))))
    return bounds[0], np.nan if line else bounds[1]
