"""The frames of a TI mmWave board, as its .cfg file or a file of mmWave Studio describes them."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from pipeline.config.layers import Layer
from pipeline.config.text import read_text
from pipeline.errors import InputError
from pipeline.frontend.layouts import bits_of, board_named
from pipeline.frontend.units import LIGHT_M_S
from pipeline.model.arrays import Complexes
from pipeline.recordings.boards.ti_array import TiArray, channel_factors, grid_array, is_measured, ti_array
from pipeline.recordings.boards.ti_chirps import SAME_TIME_S, choices_of, choose, subframes_of, turns_of
from pipeline.recordings.boards.ti_commands import (
    FACTORS,
    GRID,
    LANES,
    Commands,
    cfg_commands,
    is_awr294x,
    is_low_power,
    last_line,
    whole,
)
from pipeline.recordings.boards.ti_files import read_commands
from pipeline.recordings.boards.ti_framing import WORD_BYTES, Framing
from pipeline.recordings.boards.ti_stream import stream_of


@dataclass(frozen=True)
class TiConfig:
    """A board's frames. `masks` are the transmitters' in turn, and `receivers` the numbers of those that are on."""

    samples: int
    loops: int
    masks: tuple[int, ...]
    receivers: tuple[int, ...]
    layout: str
    lanes: int
    bits: int
    image_band: bool
    sample_rate: float
    slope: float
    """Hz per second."""
    carrier: float
    """At the middle of the sampled part of the sweep."""
    chirp_s: float
    frame_s: float
    array: TiArray
    measured: bool = False
    """Whether its file holds a measured calibration."""
    framing: Framing | None = None
    """Where the cube lies in a stored frame, unless `layout` and `lanes` say all."""
    phase_code: str | None = None
    loop_s: float | None = None
    """From one turn of the transmitters to the next, if there is a pause or another profile between."""

    @property
    def stored_bytes(self) -> int:
        """The size of a frame in a capture."""
        if self.framing:
            return self.framing.stored_bytes
        words = self.loops * len(self.masks) * len(self.receivers) * self.samples
        return WORD_BYTES * (words if self.layout == "real" else 2 * words)

    @property
    def rx_mask(self) -> int:
        """The receivers that are on, as bits."""
        return sum(1 << receiver for receiver in self.receivers)

    def antennas(self) -> dict[str, object]:
        """Return `elements` and `spacing`, if they are known."""
        if (layout := self.array.layout) is None:
            return {}
        board, wavelength = board_named(self.array.board), LIGHT_M_S / self.carrier
        named = board and board.layout(self.masks, self.receivers) == layout
        spacing = board.spacing(wavelength, self.carrier) if board else self.array.spacing_m or wavelength / 2
        return {"elements": self.array.board if named else layout.text, "spacing": spacing}

    def settings(self) -> Layer:
        """Return the [input] and [frontend] settings that describe its captures."""
        duration, shape = (
            self.samples / self.sample_rate,
            (self.loops * len(self.masks), len(self.receivers), self.samples),
        )
        frontend = {
            "sample_rate": self.sample_rate,
            "chirp_bandwidth": self.slope * duration,
            "chirp_duration": duration,
        }
        frontend |= {"carrier": self.carrier, "prf": 1 / self.chirp_s, "frame_period": self.frame_s}
        array: dict[str, object] = {"transmitters": len(self.masks), "tx_masks": list(self.masks)}
        array |= self.antennas() | ({} if self.rx_mask == 15 else {"rx_mask": self.rx_mask})
        array |= {"real_input": self.layout == "real"} | ({"adc_bits": self.bits} if self.bits < 16 else {})
        array |= {key: value for key, value in (("phase_code", self.phase_code), ("loop_period", self.loop_s)) if value}
        if self.image_band:
            array["select"] = f"range=0:{self.samples // 2}"
        samples = {"dtype": "int16", "layout": self.layout, "lanes": self.lanes}
        return {"input": samples | {"shape": list(shape), "axes": "pulse,channel,range"}, "frontend": frontend | array}


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"ti_config {path}: {error}") from None


def read_ti_config(path: Path, subframe: int | None = None) -> TiConfig:
    """Read a configuration, or say why its captures cannot be served. It may need a `subframe` or profile chosen."""
    with _naming(path):
        return _config(*read_commands(path), subframe)


def read_any_subframe(path: Path) -> TiConfig:
    """Read a configuration with its first subframe or profile."""
    with _naming(path):
        commands, platform = read_commands(path)
        return _config(commands, platform, min(choices_of(subframes_of(commands))))


def read_ti_factors(path: Path) -> tuple[float, Complexes]:
    """Return a .cfg file's range bias in metres, and its factors (transmitter, receiver). It needs no other line."""
    if not (lines := cfg_commands(read_text(path)).get(FACTORS)):
        raise InputError(f"{path} has no {FACTORS} line")
    return channel_factors(lines[-1])


def _config(commands: Commands, platform: str, subframe: int | None) -> TiConfig:
    channels, low_power = last_line(commands, "channelCfg"), is_low_power(commands)
    if any(channels[2:3]) and not low_power:
        raise InputError("it is for cascaded chips, whose captures are not read")
    subframes, awr294x = subframes_of(commands), is_awr294x(commands, platform) and not low_power
    choice, receivers = choose(subframes, subframe), bits_of(whole("the RX mask", channels[0], 1, 15))
    # The AWR294x's demo shifts the phases by itself. mmWave Studio, which names the lanes, says when it does.
    turns = turns_of(subframes[choice.subframe], choice.places, awr294x and LANES not in commands)
    stream, profile = stream_of(commands, subframes, choice, len(receivers)), turns.profile
    last = {name: lines[-1] for name, lines in commands.items() if lines}
    if low_power or GRID in last:
        array = grid_array(last, turns.masks, receivers, profile.carrier, low_power)
    else:
        array = ti_array(last, "awr2944" if awr294x else platform, turns.masks, receivers, profile.carrier)
    pauses = abs(turns.loop_s - turns.chirp_s * len(turns.masks)) > SAME_TIME_S
    return TiConfig(
        samples=profile.samples,
        loops=turns.loops,
        masks=turns.masks,
        receivers=receivers,
        layout=stream.layout,
        lanes=stream.lanes,
        bits=stream.bits,
        image_band=stream.image_band,
        sample_rate=profile.sample_rate,
        slope=profile.slope,
        carrier=profile.carrier,
        chirp_s=profile.chirp_s if abs(turns.chirp_s - profile.chirp_s) < SAME_TIME_S else turns.chirp_s,
        frame_s=sum(part.period_s for part in subframes),
        array=array,
        measured=FACTORS in last and is_measured(last[FACTORS]) and not low_power,
        framing=stream.framing,
        phase_code=turns.phase_code,
        loop_s=turns.loop_s if pauses else None,
    )
