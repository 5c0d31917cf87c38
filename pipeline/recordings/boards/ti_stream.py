"""What a TI board's commands say of the stream that the DCA1000 records."""

from itertools import accumulate
from typing import NamedTuple

from pipeline.errors import InputError
from pipeline.frontend.layouts import bits_of
from pipeline.model.limits import require_sendable
from pipeline.recordings.boards.ti_chirps import ChirpChoice, Subframe
from pipeline.recordings.boards.ti_commands import (
    LANES,
    Commands,
    is_low_power,
    last_line,
    subframe_line,
    whole,
)
from pipeline.recordings.boards.ti_framing import Framing, Wire, header_words

_NO_SAMPLES, _SAMPLES_ONLY = 0, 1
_TWO_LANES, _FOUR_LANES = 0b11, 0b1111
# The xWRL6432's adcLogging: the port that is not the DCA1000's, and the order of the bits if none is given.
_SPI, _USUAL_SWIZZLING = 2, 2


class CaptureStream(NamedTuple):
    """`layout` and `lanes` are the [input] settings. With a `framing`, they describe the cubes that it gives."""

    layout: str
    lanes: int
    bits: int
    image_band: bool
    framing: Framing | None


class _SampleFormat(NamedTuple):
    wire: Wire
    interleaved: bool
    swapped: bool = False
    bits: int = 12
    image_band: bool = False


def stream_of(commands: Commands, subframes: list[Subframe], choice: ChirpChoice, receivers: int) -> CaptureStream:
    """Return how to read the chosen chirps."""
    samples = _rdif(commands) if is_low_power(commands) else _lvds(commands, choice.subframe, receivers)
    framing, wire = _framing(commands, subframes, choice, receivers, samples), samples.wire
    real, pairs = wire.parts == 1, "qi" if samples.swapped else "iq"
    if framing.stored_bytes == framing.cube_bytes and not wire.swizzled:
        if samples.interleaved and receivers == wire.lanes == 4:
            return CaptureStream("real" if real else pairs, 4, samples.bits, samples.image_band, None)
        if not samples.interleaved and (real or wire.lanes == 2):
            layout = "real" if real else "qqii" if samples.swapped else "iiqq"
            return CaptureStream(layout, 2, samples.bits, samples.image_band, None)
    if framing.frame_words % wire.group:
        raise InputError("its frames do not fill the lanes evenly; use an even number of samples or loops")
    return CaptureStream("real" if real else pairs, 2, samples.bits, samples.image_band, framing)


def _lvds(commands: Commands, subframe: int, receivers: int) -> _SampleFormat:
    bits, form = (whole("a field of adcCfg", value, 0, 2) for value in last_line(commands, "adcCfg")[:2])
    if (buffer := subframe_line(commands, "adcbufCfg", 4, subframe)) is None:
        raise InputError(
            "it has no adcbufCfg line, so the order of its samples is the firmware's own. Add the line that matches "
            "it; TI's demos for two lanes have adcbufCfg -1 0 1 1 1"
        )
    real, swapped, apart = (whole("a field of adcbufCfg", value, 0, 1) for value in buffer[:3])
    if bool(real) != (form == 0):
        raise InputError("adcCfg and adcbufCfg disagree on whether the samples are complex")
    if LANES in commands:
        mask = whole("the mask of the lanes", commands[LANES][-1][0], 1, _FOUR_LANES)
    else:  # the demos turn on every lane, and on four lanes I comes first whatever adcbufCfg says
        mask, swapped = (_TWO_LANES, swapped) if apart else (_FOUR_LANES, 0)
    if real and apart:
        wire = Wire(1, 1, (0,))
    elif mask == _FOUR_LANES or (not apart and mask.bit_count() == receivers):
        wire = Wire(1 if real else 2, 4, bits_of(mask))
    elif mask == _TWO_LANES and apart:
        wire = Wire(2, 2, bits_of(mask))
    else:
        raise InputError(f"the order of {receivers} receivers' samples on the lanes {mask:#06b} is not known")
    return _SampleFormat(wire, not apart, bool(swapped), 12 + 2 * bits, form == 2)


def _rdif(commands: Commands) -> _SampleFormat:
    port, *options = commands.get("adcLogging", [[1]])[-1]
    if port == _SPI:
        raise InputError("its adcLogging sends the samples over SPI, and only a DCA1000's captures are read")
    if options and [*options, 0][:3] != [0, _USUAL_SWIZZLING, 0]:
        raise InputError("its adcLogging has sideband data, scrambling or an unusual swizzling; use adcLogging 1")
    if last_line(commands, "chirpComnCfg")[1]:
        raise InputError("only the usual 12 bits of an xWRL6432 are read; set DigOutputBitsSel in chirpComnCfg to 0")
    return _SampleFormat(Wire(1, 1, (0,), swizzled=True), interleaved=True)


def _framing(
    commands: Commands, subframes: list[Subframe], choice: ChirpChoice, receivers: int, samples: _SampleFormat
) -> Framing:
    lines = [subframe_line(commands, "lvdsStreamCfg", 3, number) or [0, 0, 0] for number in range(len(subframes))]
    if any(form not in (_NO_SAMPLES, _SAMPLES_ONLY) for _, form, _ in lines):
        raise InputError("its lvdsStreamCfg adds chirp parameters and quality data to the samples; use the format 1")
    # Many files leave the stream off, and another tool then turns it on.
    all_off = not any(form or software for _, form, software in lines)
    if not (all_off or lines[choice.subframe][1]):
        raise InputError("its lvdsStreamCfg does not send these chirps' samples; use lvdsStreamCfg -1 0 1 0")
    if any(software and not headed for headed, _, software in lines):
        raise InputError("its lvdsStreamCfg adds the demo's own data with no headers; set its last field to 0")
    loops = []
    for subframe, (headed, form, _) in zip(subframes, lines, strict=True):
        sizes = [receivers * chirp.profile.samples * samples.wire.parts for chirp in subframe.chirps]
        loops.append([(header_words(size) if headed else 0, size) for size in sizes if form or all_off])
    totals = [subframe.loops * sum(map(sum, loop)) for subframe, loop in zip(subframes, loops, strict=True)]
    require_sendable(8 * sum(totals) // samples.wire.parts, "use fewer loops or samples")
    subframe, loop = subframes[choice.subframe], loops[choice.subframe]
    ends, (header, size) = list(accumulate(map(sum, loop))), loop[choice.places[0]]
    return Framing(
        wire=samples.wire,
        frame_words=sum(totals),
        first_word=sum(totals[: choice.subframe]),
        loops=subframe.loops,
        loop_words=ends[-1],
        starts=tuple(ends[place] - size for place in choice.places),
        header=header,
        receivers=receivers,
        samples=subframe.chirps[choice.places[0]].profile.samples,
        interleaved=samples.interleaved,
    )
