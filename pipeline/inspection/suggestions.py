"""Settings for a recording that comes with none, from a look at its samples. Each guess adds one of the `notes`."""

import math
import re
from typing import Any, NamedTuple

import numpy as np

from pipeline.config.layers import Layer
from pipeline.config.settings import InputSettings
from pipeline.errors import InputError
from pipeline.frontend.spectra import far_echoes
from pipeline.frontend.unsigned import Signed, sign_flag, unsigned_bits
from pipeline.inspection.axes import LONGEST_RANGE, behaviour, period_of, range_axis
from pipeline.model.arrays import Array
from pipeline.model.axes import axis_names
from pipeline.recordings.axes import AXES
from pipeline.recordings.boards.defaults import fmcw_layer
from pipeline.recordings.contents import FileContents, StoredArray
from pipeline.recordings.datasets import as_complex, candidates, choose, is_complex

_MOST_SAMPLES, _MOST_PULSES, _FRAME_PULSES = 1 << 20, 1024, 16
# The work for each cell grows as the cube of N, which in temporal mode is the count of pulses.
_MOST_TEMPORAL_PULSES = 128
# The echoes of a pulse are over sooner than this, which is 3,000 km.
_LONGEST_PULSE_S = 0.02
_SHORTEST_PART, _MOST_CUBE_SAMPLES = 64, 1 << 19
# The cell under test, and the default guard on each side of it.
_GUARDED_CELLS = 5
# Where Acconeer's Exploration Tool keeps the A121's (frame, sweep, point).
_ACCONEER = re.compile(r"(^|/)group_\d+/entry_\d+/result/frame$")


class _Unlabelled(NamedTuple):
    """A complex `array` whose axes have no names.

    It may be one continuous `stream` of samples, have frames along its first axis, or be one of several channels.
    """

    array: StoredArray
    stream: bool
    framed: bool
    one_of_channels: bool

    @property
    def could_be_cubes(self) -> bool:
        """Whether it has samples, and a frame has no more axes than pulse, channel and range."""
        shape = self.array.shape
        frame_axes = len(shape) - 1 if self.framed else len(shape)
        return all(shape) and 0 < frame_axes <= (2 if self.one_of_channels else 3)


def suggest_input(contents: FileContents, settings: InputSettings, notes: list[str]) -> tuple[dict[str, Any], bool]:
    """Return the dataset and the axes, where the settings and the file leave them open; and if the axes are a guess."""
    suggested = {} if settings.dataset else _dataset(contents, notes)
    dataset = settings.dataset or suggested.get("dataset")
    if not dataset and len(candidates(contents) or contents.arrays) != 1:
        return suggested, False
    names = choose("the file", contents, dataset)
    parts = [contents.arrays[name] for name in names]
    if settings.axes or settings.shape or _names_its_axes(parts[0]):
        return suggested, False
    if len(parts) == 1 and len(parts[0].shape) == 3 and is_compressed(names[0]):
        notes.append("This is Acconeer's (frame, sweep, point): a sweep is a pulse, and the points are range cells.")
        return suggested | {"axes": "frame,pulse,range"}, False
    samples = _unlabelled(parts, settings)
    if not samples.could_be_cubes:
        return suggested, False
    return suggested | _guess_axes(samples, contents.frontend.get("sample_rate"), settings, notes), True


def _names_its_axes(array: StoredArray) -> bool:
    return bool(array.labels) and {*axis_names(list(array.labels))} <= {*AXES, "iq"}


def _unlabelled(parts: list[StoredArray], settings: InputSettings) -> _Unlabelled:
    """Return a dataset's samples as complex numbers. Its `parts` are one array, I and Q, or one for each channel."""
    first = parts[0]
    are_channels = len(parts) > 2 or (len(parts) == 2 and is_complex(first))
    ends_in_iq = len(parts) == 1 and not is_complex(first) and first.shape[1:][-1:] == (2,)
    iq_axis = len(first.shape) - 1 if ends_in_iq and settings.layout != "real" else None
    array = as_complex("the file", parts[:1] if are_channels else parts, iq_axis)[0]
    return _Unlabelled(array, first.stream, first.series or len(array.shape) == 4, are_channels)


def _guess_axes(samples: _Unlabelled, rate: float | None, settings: InputSettings, notes: list[str]) -> dict[str, Any]:
    """Name the axes: by the period of the power if pulses follow each other in one row, and else by finding range."""
    shape = samples.array.shape
    block = _cleaned(samples.array.read((slice(2), *_part_of(shape[1:])) if samples.framed else _part_of(shape)))
    in_a_row = len(shape) <= 2 and not samples.one_of_channels and shape[0] == max(shape)
    period = period_of(block, shape[0]) if in_a_row else None
    if len(shape) == 1 or samples.stream:
        _require_one_pulse(period or shape[0], rate, math.prod(shape[1:]))
    if not period:
        return _axes_around_range(samples, block, settings, notes)
    notes.append(f"The power repeats every {period} samples, so those are taken as one pulse's range.")
    axes = ["pulse", "range", "channel"][: len(shape) + 1]
    return {"shape": ",".join(map(str, [shape[0] // period, period, *shape[1:]])), "axes": ",".join(axes)}


def _axes_around_range(samples: _Unlabelled, block: Array, settings: InputSettings, notes: list[str]) -> dict[str, Any]:
    """Find the range axis in a `block` of the samples. Of a frame's other axes, the longest is taken as pulses."""
    shape, stream = samples.array.shape, samples.stream
    frame_axes = list(range(1 if samples.framed else 0, len(shape)))
    if len(frame_axes) == 1 or stream:
        notes.append("The samples are in one row. Give --shape and --axes for a frame, unless they are one pulse.")
    along_range, reason = (0, "it is the only long one") if stream else range_axis(block, shape, frame_axes)
    rest = sorted((axis for axis in frame_axes if axis != along_range), key=lambda axis: (-shape[axis], axis))
    names = {along_range: "range"} | dict(zip(rest, ["channel"] if stream else ["pulse", "channel"], strict=False))
    suggested: dict[str, Any] = {"axes": _axes_text(names, len(shape))}
    note = f"The file does not name its axes, so --axes is a guess. Axis {along_range} is taken as range: {reason}."
    if rest and not stream:
        other = _axes_text(names | {along_range: "pulse", rest[0]: "range"}, len(shape))
        note += f" The alternative is --axes={other}. Pulses, channels and frames are told apart only by their counts."
        if shape[rest[0]] > _MOST_PULSES and settings.frame_pulses is None:
            suggested["frame_pulses"] = _FRAME_PULSES
    notes.append(note)
    return suggested


def _axes_text(names: dict[int, str], dimensions: int) -> str:
    """Return the value of --axes. An axis that has no name counts frames."""
    return ",".join(names.get(axis, "frame") for axis in range(dimensions))


def is_compressed(dataset: str) -> bool:
    """Return whether a dataset is known by its name to hold range cells, which need no FFT."""
    return bool(_ACCONEER.search(dataset))


def _part_of(shape: tuple[int, ...]) -> tuple[slice, ...]:
    """Return the part of an array that is looked at. Its longest axes are cut short."""
    kept = list(shape)
    for axis in sorted(range(len(shape)), key=lambda axis: -shape[axis]):
        kept[axis] = min(kept[axis], max(_MOST_SAMPLES * kept[axis] // math.prod(kept), _SHORTEST_PART))
    return tuple(map(slice, kept))


def _require_one_pulse(length: int, rate: float | None, channels: int) -> None:
    """Refuse to take a row of samples as range if no pulse is that long."""
    if length <= (rate * _LONGEST_PULSE_S if rate else LONGEST_RANGE):
        return
    count, name = (f",{channels}", ",channel") if channels > 1 else ("", "")
    raise InputError(
        "The samples are in one row, and inspect cannot tell where its pulses or sweeps begin. Give a frame's --shape "
        f"and --axes, as in --shape=16,256{count} --axes=pulse,range{name}; for an FMCW radar add --compress=fft. "
        "A CW radar has no range cells for the detectors to train on, so its recordings cannot be tested."
    )


def _dataset(contents: FileContents, notes: list[str]) -> dict[str, Any]:
    shapes = {name: contents.arrays[name.split(",")[0]].shape for name in candidates(contents)}
    if len(shapes) < 2:
        return {}
    largest = max(shapes, key=lambda name: math.prod(shapes[name]))
    group = largest.rpartition("/")[0]
    alike = [name for name, shape in shapes.items() if shape == shapes[largest] and name.rpartition("/")[0] == group]
    listed = f"The candidates for --dataset are {'; '.join(list(shapes)[:20])}."
    if len(alike) > 1 and len(shapes[largest]) <= 2 and not any("," in name for name in alike):
        notes.append(f"{listed} The command takes {len(alike)} of one shape as channels.")
        return {"dataset": ",".join([alike[0], *(name.rpartition("/")[2] for name in alike[1:])])}
    notes.append(f"{listed} The command takes the largest.")
    return {"dataset": largest}


def _cleaned(samples: Array) -> Array:
    """Return samples with their sign, and with no constant offset or missing values."""
    samples = np.where(np.isfinite(samples), samples, 0)
    samples = Signed(bits).apply(samples) if (bits := unsigned_bits(samples)) else samples
    samples -= samples.mean(dtype=np.complex128)
    return samples


def suggest_processing(cube: Array, frames: int, known: dict[str, Any], compressed: bool, notes: list[str]) -> Layer:
    """Return the settings that suit a first frame (pulse, channel, range) of so many, with any change of layout.

    Those that are `known`, by key, from the user or the file, are not guessed. The file's format may say that
    it is `compressed` in range.
    """
    real, compress = (
        known.get("real_input", False),
        str(known.get("compress", "none" if compressed else "")).strip().lower(),
    )
    pulses, channels, cells = cube.shape
    cube = cube[: max(_MOST_CUBE_SAMPLES // (channels * cells), 1), :, :_MOST_CUBE_SAMPLES]
    clean = _cleaned(cube)
    layer: Layer = {"input": {}, "frontend": {}, "detection": {}}
    along = behaviour(clean, 2)
    if compress == "fft" or (not compress and (real or along.needs_fft)):
        layer |= fmcw_layer(pulses, channels, cells // (1 + real), known)
        why = "The samples are real" if real else "The spectrum along range has peaks, and the power does not"
        if not compress:
            notes.append(f"{why}, so they are taken as FMCW sweeps. If not, give --compress=none.")
        if not real and "layout" not in known and far_echoes(clean, False) is not None:
            layer["input"]["layout"] = "qi"
            notes.append(
                "The echoes lie at negative beat frequencies, so I and Q are taken as swapped. Set the layout to iq if "
                "the sweep runs down, or if the targets are really in the far half of range."
            )
    else:
        layer["detection"] = _window(
            pulses, channels, cells, frames, len(clean) >= 24 and not compressed and behaviour(clean, 0).compressed
        )
        found = (
            "Range is taken as compressed, as its power has peaks"
            if along.compressed
            else "No echoes stand out, so range is assumed to be compressed"
        )
        if not compress:
            notes.append(
                f"{found}. A chirp cannot be told from the samples: raw pulses need --compress chirp, or fft for FMCW."
            )
    if known.keys() & {"as_int16", "adc_bits"}:
        pass
    elif bits := unsigned_bits(cube):
        notes.append(
            f"The samples look like {bits}-bit numbers that were read as unsigned; {sign_flag(bits)} fixes that."
        )
        layer["frontend"] |= {"as_int16": True} if bits == 16 else {"adc_bits": bits}
    elif "remove_dc" not in known and abs(np.nan_to_num(cube).mean()) ** 2 > np.mean(np.abs(clean) ** 2):
        notes.append("The samples have a constant offset, which --remove-dc takes out.")
        layer["frontend"]["remove_dc"] = True
    if not known.keys() & {"sample_rate", "carrier"}:
        notes.append("Results are in cells and cycles unless the radar's parameters are given, or the file has them.")
    return layer


def _window(pulses: int, channels: int, cells: int, frames: int, image: bool) -> dict[str, Any]:
    """Choose a mode, and a window that fits. In an `image`, echoes are confined along pulses as well as range."""
    if cells < _GUARDED_CELLS + 1:
        if cells == 1:
            raise InputError("A frame has one range cell, and the detectors need others to train on; check --axes.")
        return _window(pulses, channels, cells - 1 + _GUARDED_CELLS, frames, image) | {"guard": 0, "stride": 1}
    room = cells - _GUARDED_CELLS
    fits = 2 * pulses <= room or -(-2 * pulses // room) <= min(frames // 2, 256)
    if channels == 1 and pulses <= _MOST_TEMPORAL_PULSES and fits:
        return {"train_frames": -(-2 * pulses // room)} if 2 * pulses > room else {}
    window: dict[str, Any] = {"mode": "spatial" if image or pulses == 1 else "post-doppler"}
    if 2 * channels > room:
        return window | {"train_frames": -(-2 * channels // room)}
    window["training"] = max(min(max(4 * channels, 16), room // 3), min(16, room), 2 * channels)
    return window | ({"angles": f"grid:{min(4 * channels, 64)}"} if channels > 1 else {})
