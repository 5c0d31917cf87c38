"""The chirps that a TI board sends in a frame, and those of them that make one cube."""

from typing import NamedTuple

import numpy as np

from pipeline.errors import InputError
from pipeline.frontend.layouts import bits_of
from pipeline.frontend.units import LIGHT_M_S
from pipeline.model.phase_code import separates
from pipeline.recordings.boards.ti_commands import (
    AWR294X_FRAME_FIELDS,
    PHASE_FLIPS,
    PHASE_SHIFTS,
    Commands,
    is_low_power,
    last_line,
    subframe_line,
    whole,
)

_MOST_CHIRPS, _MOST_SUBFRAMES, _MOST_COUNT = 512, 4, 1 << 16
_FRAMES, _SUBFRAMES = 1, 3
_LEAST_FIELD = 1e-3
# Chirps that are sent within this of their even places count as evenly spaced.
SAME_TIME_S = 1e-9
_DDMA = "its transmitters send together with phase shifts (Doppler-division MIMO, DDMA), which is not decoded"
# The xWRL6432's sample clock, and its values of ChirpTxMimoPatSel.
_CLOCK_KSPS, _TOGETHER, _IN_TURN, _CODED = 100e3, 0, 1, 4


class Profile(NamedTuple):
    """A sweep, in seconds and Hz. `chirp_s` includes the idle time."""

    number: int
    start: float
    slope: float
    adc_start_s: float
    chirp_s: float
    samples: int
    sample_rate: float

    @property
    def carrier(self) -> float:
        """At the middle of the sampled part of the sweep."""
        return self.start + self.slope * (self.adc_start_s + self.samples / self.sample_rate / 2)

    def __str__(self) -> str:
        cell = LIGHT_M_S * self.sample_rate / (2 * abs(self.slope) * self.samples)
        return f"{self.samples} samples and {cell:.3g} m per cell"


class Chirp(NamedTuple):
    """`mask` has the transmitters that send, and `flipped` those whose phase is reversed."""

    profile: Profile
    mask: int
    flipped: int = 0
    shifts: tuple[float, ...] = ()
    varied: bool = False
    """Whether it departs from its profile."""
    extra_idle_s: float = 0.0


class Subframe(NamedTuple):
    """So many `loops` of some `chirps`. They follow one another at once, unless `loop_s` gives their period."""

    chirps: list[Chirp]
    loops: int
    period_s: float
    loop_s: float | None = None


class ChirpChoice(NamedTuple):
    """The `places` of some chirps in the loop of one `subframe`."""

    subframe: int
    places: list[int]


class Turns(NamedTuple):
    """So many `loops` of the transmitters' `masks`, with `chirp_s` between those and `loop_s` between loops."""

    profile: Profile
    masks: tuple[int, ...]
    loops: int
    chirp_s: float
    loop_s: float
    phase_code: str | None


def subframes_of(commands: Commands) -> list[Subframe]:
    """Return all that a frame holds. A plain frame is one subframe."""
    if is_low_power(commands):
        return [_bursts(commands)]
    last_line(commands, "profileCfg")
    mode = commands.get("dfeDataOutputMode", [[_SUBFRAMES if "advFrameCfg" in commands else _FRAMES]])[-1][0]
    if mode == _SUBFRAMES:
        count, forced = last_line(commands, "advFrameCfg")[:2]
        numbers = range(whole("the number of subframes", count, 1, _MOST_SUBFRAMES))
        return [_subframe(commands, number, bool(forced)) for number in numbers]
    if mode != _FRAMES:
        raise InputError(f"its dfeDataOutputMode is {mode:g}: continuous waves and advanced chirps are not read")
    line = last_line(commands, "frameCfg")
    first, last = (whole("a chirp's index in frameCfg", end, 0, _MOST_CHIRPS - 1) for end in line[:2])
    chirps = _chirps(commands, range(first, last + 1), 0, None)
    return [
        Subframe(
            chirps,
            whole("the number of loops", line[2], 1, _MOST_COUNT),
            _period(line[5] if len(line) == AWR294X_FRAME_FIELDS else line[4]),
        )
    ]


def _period(milliseconds: float) -> float:
    if milliseconds < _LEAST_FIELD:
        raise InputError("the period of its frames is zero or negative")
    return milliseconds * 1e-3


def _subframe(commands: Commands, number: int, forced: bool) -> Subframe:
    if not (lines := [line for line in commands.get("subFrameCfg", []) if line[0] == number]):
        raise InputError(f"no subFrameCfg describes subframe {number}")
    _, profile, first, count, loops, _, _, bursts, burst_loops, period_ms = lines[-1][:10]
    if (bursts, burst_loops) != (1, 1):
        raise InputError(f"subframe {number} has several bursts, which are not read")
    start = whole("a subframe's first chirp", first, 0, _MOST_CHIRPS - 1)
    indices = range(start, start + whole("a subframe's number of chirps", count, 1, _MOST_CHIRPS))
    chirps = _chirps(commands, indices, number, profile if forced else None)
    return Subframe(chirps, whole("the number of loops", loops, 1, _MOST_COUNT), _period(period_ms))


def _by_index(lines: list[list[float]], indices: range) -> dict[int, list[float]]:
    """Return the rest of the last line whose first two fields span each index."""
    spans = np.array([line[:2] for line in lines]).reshape(-1, 2)
    covering = {
        index: np.flatnonzero((spans[:, 0] <= index) & (index <= spans[:, 1]))[-1:].tolist() for index in indices
    }
    return {index: lines[rows[0]][2:] for index, rows in covering.items() if rows}


def _chirps(commands: Commands, indices: range, subframe: int, forced_profile: float | None) -> list[Chirp]:
    if not indices:
        raise InputError("its frame has no chirps")
    lines, flips, shifts = (
        _by_index(commands.get(name, []), indices) for name in ("chirpCfg", PHASE_FLIPS, PHASE_SHIFTS)
    )
    coded, _, reversed_chirp = subframe_line(commands, "bpmCfg", 3, subframe) or [0, 0, 0]
    profiles, chirps = {line[0]: line for line in commands["profileCfg"]}, []
    for index in indices:
        if index not in lines:
            raise InputError(f"its frame uses chirp {index}, which no chirpCfg describes")
        number, *offsets, sending = lines[index][:6]
        if (number := number if forced_profile is None else forced_profile) not in profiles:
            raise InputError(f"its chirps use profile {number:g}, which no profileCfg describes")
        mask, flipped = whole("a chirp's TX mask", sending, 0, 15), int(flips.get(index, [0])[0])
        if coded and index == reversed_chirp:  # TI's demos reverse the second of the two transmitters
            if mask.bit_count() != 2:
                raise InputError(f"its bpmCfg turns phase codes on, but chirp {index} does not have two transmitters")
            flipped = 1 << bits_of(mask)[-1]
        shifted = tuple(shift for bit, shift in enumerate(shifts.get(index, [0] * 3)) if mask >> bit & 1)
        chirps.append(Chirp(_profile(profiles[number]), mask, flipped & mask, shifted, any(offsets), offsets[2] * 1e-6))
    return chirps


def _profile(line: list[float]) -> Profile:
    number, start_ghz, idle_us, adc_us, ramp_us, _, _, slope, _, samples, ksps = line[:11]
    if min(start_ghz, ramp_us, ksps, abs(slope)) < _LEAST_FIELD or min(idle_us, adc_us) < 0:
        raise InputError("a frequency, slope, rate or time in its profile is zero or negative")
    count, times = whole("the number of samples", samples, 2, _MOST_COUNT), (adc_us * 1e-6, (idle_us + ramp_us) * 1e-6)
    profile = Profile(
        whole("a profile's number", number, 0, 255), start_ghz * 1e9, slope * 1e12, *times, count, ksps * 1e3
    )
    if profile.carrier <= 0:
        raise InputError("its sweep runs below zero frequency")
    return profile


def _bursts(commands: Commands) -> Subframe:
    """The xWRL6432 has one profile, and takes its transmitters from a pattern. Here a burst is a loop."""
    divisor, _, _, samples, pattern, ramp_us = last_line(commands, "chirpComnCfg")[:6]
    idle_us, skipped, _, slope, start_ghz = last_line(commands, "chirpTimingCfg")[:5]
    count, summed, burst_us, bursts, period_ms = last_line(commands, "frameCfg")[:5]
    receiving, sending = last_line(commands, "channelCfg")[:2]
    if receiving > 7 or sending > 3:
        raise InputError("it is for an xWRL684x, whose captures are not read")
    if summed > 1:
        raise InputError("the chip adds up its chirps (NumOfChirpsAccum in frameCfg), and such captures are not read")
    ksps, mask = _CLOCK_KSPS / whole("the sample rate's divisor", divisor, 1, 255), whole("the TX mask", sending, 1, 3)
    profile = _profile([0, start_ghz, idle_us, skipped / ksps * 1e3, ramp_us, 0, 0, slope, 0, samples, ksps])
    patterns = {
        _TOGETHER: [Chirp(profile, mask)],
        _IN_TURN: [Chirp(profile, 1 << bit) for bit in bits_of(mask)],
        _CODED: [Chirp(profile, mask), Chirp(profile, mask, mask & 2)],
    }
    if (turn := patterns.get(whole("the MIMO pattern", pattern, 0, 255))) is None:
        raise InputError(f"its MIMO pattern is {pattern:g}; only 0, 1 (TDM) and 4 (BPM) are read")
    chirps = [turn[index % len(turn)] for index in range(whole("the chirps in a burst", count, 1, _MOST_COUNT))]
    loops = whole("the number of bursts", bursts, 1, _MOST_COUNT)
    if loops > 1 and burst_us * 1e-6 < len(chirps) * profile.chirp_s - SAME_TIME_S:
        raise InputError("the period of its bursts is shorter than their chirps")
    return Subframe(chirps, loops, _period(period_ms), burst_us * 1e-6 if loops > 1 else None)


def choices_of(subframes: list[Subframe]) -> dict[int, ChirpChoice]:
    """Return what can be read as a cube, by the number of its subframe; or in a plain frame, by that of its profile."""
    if len(subframes) > 1:
        return {
            number: ChirpChoice(number, list(range(len(subframe.chirps)))) for number, subframe in enumerate(subframes)
        }
    choices: dict[int, ChirpChoice] = {}
    for place, chirp in enumerate(subframes[0].chirps):
        choices.setdefault(chirp.profile.number, ChirpChoice(0, [])).places.append(place)
    return choices


def choose(subframes: list[Subframe], wanted: int | None) -> ChirpChoice:
    """Return the chirps that the setting `subframe` asks for."""
    choices = choices_of(subframes)
    if wanted is None and len(choices) == 1:
        return next(iter(choices.values()))
    if wanted in choices:
        return choices[wanted]
    listed = "; ".join(
        f"{number} for {_summary(subframes[subframe], places)}"
        for number, (subframe, places) in sorted(choices.items())
    )
    kind = "subframe" if len(subframes) > 1 else "profile"
    problem = f"its frames have several {kind}s" if wanted is None else f"its frames have no {kind} {wanted}"
    raise InputError(f"{problem}. Give --subframe {listed}")


def _summary(subframe: Subframe, places: list[int]) -> str:
    return f"{subframe.loops * len(places)} chirps of {subframe.chirps[places[0]].profile}"


def turns_of(subframe: Subframe, places: list[int], always_shifted: bool) -> Turns:
    """Find how the chirps at some `places` repeat. In some firmware, transmitters together are `always_shifted`."""
    chirps = [subframe.chirps[place] for place in places]
    if len({chirp.profile for chirp in chirps}) > 1:
        raise InputError("its subframe has several profiles; all its chirps must sweep alike")
    if any(chirp.varied for chirp in chirps):
        raise InputError("its chirpCfg changes the profile's frequency, slope or times; all chirps must sweep alike")
    masks, code = _transmitters(chirps, always_shifted)
    lengths = [chirp.profile.chirp_s + chirp.extra_idle_s for chirp in subframe.chirps]
    loop_s = subframe.loop_s or sum(lengths)
    # Two loops show every interval.
    times = np.cumsum(lengths)[places] + loop_s * np.arange(min(subframe.loops, 2))[:, None]
    within, between = np.diff(times.reshape(-1, len(masks))).ravel(), np.diff(times.ravel()[:: len(masks)])
    if any(len(steps) and (np.ptp(steps) > SAME_TIME_S or steps.min() <= 0) for steps in (within, between)):
        raise InputError("its chirps are not evenly spaced in time, since they come in bursts or between others")
    chirp_s = float(within[0] if len(within) else between[0] if len(between) else chirps[0].profile.chirp_s)
    turn_s = float(between[0]) if len(between) else chirp_s * len(masks)
    return Turns(chirps[0].profile, masks, subframe.loops * len(chirps) // len(masks), chirp_s, turn_s, code)


def _transmitters(chirps: list[Chirp], always_shifted: bool) -> tuple[tuple[int, ...], str | None]:
    """Return the masks of the transmitters that can be told apart, and their phase code if they have one."""
    masks = [chirp.mask for chirp in chirps]
    if not all(masks):
        raise InputError("a chirp's TX mask is 0, so nothing is sent in it")
    together = any(mask.bit_count() > 1 for mask in masks)
    if (together and always_shifted) or len({(chirp.mask, chirp.shifts) for chirp in chirps}) > len(set(masks)):
        raise InputError(_DDMA)
    if any(chirp.flipped for chirp in chirps):
        return _coded(chirps)
    turn = masks[: len(set(masks))]
    if turn * (len(masks) // len(turn)) != masks or (len(turn) > 1 and together):
        raise InputError(f"its TX masks {masks[:8]} are not single transmitters that take turns")
    return tuple(turn), None


def _coded(chirps: list[Chirp]) -> tuple[tuple[int, ...], str]:
    senders = tuple(1 << bit for bit in sorted({bit for chirp in chirps for bit in bits_of(chirp.mask)}))
    pulses = [
        "".join("-" if chirp.flipped & sender else "+" if chirp.mask & sender else "0" for sender in senders)
        for chirp in chirps
    ]
    turn, count = pulses[: len(senders)], len(senders)
    if count == 1 or turn * (len(pulses) // count) != pulses or not separates(",".join(turn), count):
        raise InputError(f"its binary phase codes (BPM) {','.join(pulses[:8])} do not tell its transmitters apart")
    return senders, ",".join(turn)
