"""The .cfg file of a TI mmWave board: a command on each line, with % for comments."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

from pipeline.config.layers import Layer
from pipeline.config.text import read_text
from pipeline.errors import InputError
from pipeline.frontend.layouts import board_named
from pipeline.frontend.units import LIGHT_M_S
from pipeline.model.arrays import Complexes
from pipeline.model.limits import require_sendable
from pipeline.recordings.boards.ti_array import FACTORS, GEOMETRY, TiArray, channel_factors, is_measured, ti_array

# The fewest fields of each command that matters here.
_FIELDS = {"profileCfg": 11, "chirpCfg": 8, "frameCfg": 5, "channelCfg": 2, "adcCfg": 2, "adcbufCfg": 4}
_FIELDS |= {"dfeDataOutputMode": 1, "lvdsStreamCfg": 4, "bpmCfg": 3, FACTORS: 3} | dict.fromkeys(GEOMETRY, 1)
_MOST_CHIRPS, _MOST_BYTES = 512, 1 << 20

Commands = dict[str, list[list[float]]]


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
        spacing = board.spacing(wavelength, self.carrier) if board else wavelength / 2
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
        if self.image_band:
            array["select"] = f"range=0:{self.samples // 2}"
        samples = {"dtype": "int16", "layout": self.layout, "lanes": self.lanes}
        return {"input": samples | {"shape": list(shape), "axes": "pulse,channel,range"}, "frontend": frontend | array}


def read_ti_config(path: Path) -> TiConfig:
    """Read a .cfg file, or say why its captures cannot be served."""
    if path.is_file() and path.stat().st_size > _MOST_BYTES:
        raise InputError(f"ti_config {path} is too large for a .cfg file; give the capture as the recording")
    text = read_text(path)
    try:
        return _config(_with_required(_commands(text)), "".join(re.findall(r"platform\s*:(.*)", text.lower())))
    except InputError as error:
        raise InputError(f"ti_config {path}: {error}") from None


def read_ti_factors(path: Path) -> tuple[float, Complexes]:
    """Return a .cfg file's range bias in metres, and its factors (transmitter, receiver). It needs no other line."""
    if not (lines := _commands(read_text(path)).get(FACTORS)):
        raise InputError(f"{path} has no {FACTORS} line")
    return channel_factors(lines[-1])


def _commands(text: str) -> Commands:
    names, found = {name.lower(): name for name in _FIELDS}, Commands()
    for number, line in enumerate(text.split("\n"), 1):
        word, *fields = line.partition("%")[0].split() or [""]
        if word.lower() in ("advframecfg", "subframecfg"):
            raise InputError("it has subframes, whose chirps differ; use frameCfg, with one profile")
        if name := names.get(word.lower()):
            try:
                values = [float(field) for field in fields]
            except ValueError:
                values = []
            if len(values) < _FIELDS[name] or not all(abs(value) < 1e9 for value in values):
                raise InputError(f"line {number}: {name} needs at least {_FIELDS[name]} numbers")
            found.setdefault(name, []).append(values)
    return found


def _with_required(found: Commands) -> Commands:
    if lacking := [name for name in list(_FIELDS)[:6] if name not in found]:
        raise InputError(f"it has no {lacking[0]} line; give the .cfg file that the board was started with")
    return found


def _whole(what: str, value: float, least: int, most: int) -> int:
    if value % 1 or not least <= value <= most:
        raise InputError(f"{what} is {value:g}; it must be a whole number from {least} to {most}")
    return int(value)


def _require_plain(commands: Commands) -> None:
    last = {name: lines[-1] for name, lines in commands.items()}
    _, header, form, software = last.get("lvdsStreamCfg", [0, 0, 1, 0])[:4]
    faults = {
        "its dfeDataOutputMode is not 1, so it has subframes or no frames": last.get("dfeDataOutputMode", [1])[0] != 1,
        "it is for cascaded chips": any(last["channelCfg"][2:3]),
        "its transmitters send together with phase codes (bpmCfg)": last.get("bpmCfg", [0] * 3)[-3],
        "its lvdsStreamCfg adds headers or other data to the samples; use -1 0 1 0": header or form > 1 or software,
    }
    for cause, found in faults.items():
        if found:
            raise InputError(cause)


def _loop(commands: Commands) -> tuple[list[int], list[float]]:
    """Return the mask of each chirp of a loop, and their one profile."""
    first, last = (
        _whole("a chirp's index in frameCfg", end, 0, _MOST_CHIRPS - 1) for end in commands["frameCfg"][-1][:2]
    )
    chirps = []
    for index in range(first, last + 1):
        if not (lines := [line for line in commands["chirpCfg"] if line[0] <= index <= line[1]]):
            raise InputError(f"frameCfg uses chirp {index}, which no chirpCfg describes")
        chirps.append(lines[-1])
    if len({tuple(chirp[2:7]) for chirp in chirps}) != 1:
        raise InputError("its frame has no chirps, several profiles, or chirps that vary; all must sweep alike")
    if not (profiles := [line for line in commands["profileCfg"] if line[0] == chirps[0][2]]):
        raise InputError(f"its chirps use profile {chirps[0][2]:g}, which no profileCfg describes")
    if any(chirps[0][3:7]):
        raise InputError("its chirpCfg changes the profile's frequency, slope or times; put those in profileCfg")
    return [_whole("a chirp's TX mask", chirp[7], 1, 15) for chirp in chirps], profiles[-1]


def _config(commands: Commands, platform: str) -> TiConfig:
    _require_plain(commands)
    masks, (_, start_ghz, idle_us, adc_us, ramp_us, _, _, slope, _, samples, ksps, *_) = _loop(commands)
    turn = masks[: len(set(masks))]
    if turn * (len(masks) // len(turn)) != masks or (len(turn) > 1 and not {*turn} <= {1, 2, 4, 8}):
        raise InputError(f"its TX masks {masks[:8]} are not single transmitters that take turns")
    _, _, loops, _, period_ms, *_ = commands["frameCfg"][-1]
    enabled = _whole("the RX mask", commands["channelCfg"][-1][0], 1, 15)
    bits, form = (_whole("a field of adcCfg", value, 0, 2) for value in commands["adcCfg"][-1][:2])
    real, swap, apart = (_whole("a field of adcbufCfg", value, 0, 1) for value in commands["adcbufCfg"][-1][:5][-4:-1])
    if bool(real) != (form == 0):
        raise InputError("adcCfg and adcbufCfg disagree on whether the samples are complex")
    if not apart and enabled != 15:
        raise InputError("it interleaves fewer than four receivers on four lanes; give --shape and --select yourself")
    if min(start_ghz, ramp_us, ksps, period_ms, abs(slope)) < 1e-3 or min(idle_us, adc_us) < 0:
        raise InputError("a frequency, slope, rate or time in profileCfg or frameCfg is zero or negative")
    count = _whole("the number of samples", samples, 2, 1 << 16)
    loops = _whole("the number of loops", loops, 1, 1 << 16) * len(masks) // len(turn)
    require_sendable(8 * count * loops * len(turn) * enabled.bit_count(), "use fewer loops or samples")
    carrier = start_ghz * 1e9 + slope * 1e12 * (adc_us * 1e-6 + count / (ksps * 1e3) / 2)
    if not 0 < carrier < math.inf:
        raise InputError("its sweep runs below zero frequency")
    receivers = tuple(number for number in range(4) if enabled >> number & 1)
    last = {name: lines[-1] for name, lines in commands.items()}
    return TiConfig(
        samples=count,
        loops=loops,
        masks=tuple(turn),
        receivers=receivers,
        layout="real" if real else "iq" if not apart else "qqii" if swap else "iiqq",
        lanes=2 if apart else 4,
        bits=12 + 2 * bits,
        image_band=form == 2,
        sample_rate=ksps * 1e3,
        slope=slope * 1e12,
        carrier=carrier,
        chirp_s=(idle_us + ramp_us) * 1e-6,
        frame_s=period_ms * 1e-3,
        array=ti_array(last, platform, turn, receivers, carrier),
        measured=FACTORS in last and is_measured(last[FACTORS]),
    )
