"""From a file's arrays to complex samples with named axes. Nothing is guessed without saying so."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pipeline.config.settings import InputSettings
from pipeline.errors import InputError
from pipeline.model.axes import axis_names
from pipeline.recordings.axes import AXES, parse_shape
from pipeline.recordings.contents import FileContents, StoredArray, merged, reshaped, stacked, transposed
from pipeline.recordings.datasets import as_complex, choose, is_complex, joined


@dataclass(frozen=True)
class Samples:
    """A complex array with an axis name for each dimension, and an account of how it was understood.

    `holes` are the starts and stops, along the first axis, of what is incomplete. `frontend` has the settings that
    follow from how it was read, and `warning` says what was left out.
    """

    array: StoredArray
    axes: tuple[str, ...]
    account: str
    holes: tuple[tuple[int, int], ...] = ()
    frontend: dict[str, Any] = field(default_factory=dict)
    warning: str | None = None


def find_samples(path: Path | str, contents: FileContents, settings: InputSettings) -> Samples:
    """Choose the dataset, make it complex, reshape it and name its axes."""
    names = choose(path, contents, settings.dataset)
    parts, where = [contents.arrays[name] for name in names], f"{' and '.join(names)} in {path}"
    first, raw = parts[0], contents.format.startswith(("raw binary", "pcap"))
    if not all(first.shape):
        raise InputError(f"{where} is empty: its shape is {first.shape}")
    if not raw and (settings.layout in ("iiqq", "qqii") or settings.header_bytes or settings.lanes != 2):
        raise InputError(
            f"--layout iiqq or qqii, --lanes and --header-bytes are for raw binary, and {path} is {contents.format}"
        )
    axes = axis_names(settings.axes.split(",") if settings.axes else [] if settings.shape else list(first.labels))
    samples = Samples(first, tuple(axes if settings.axes else filter(None, axes)), "", first.holes)
    if len(parts) > 2 or (len(parts) == 2 and (all(map(is_complex, parts)) or settings.layout == "real")):
        samples = _as_channels(
            where, [_one(where, contents, replace(samples, array=part), [part], settings, True) for part in parts]
        )
    else:
        samples = _one(where, contents, samples, parts, settings, False)
    if "transmitter" in samples.axes and len(samples.axes) == len(samples.array.shape):
        samples = _without_transmitters(samples)
    array, shown = samples.array, " as MATLAB and Octave show it" if _is_matlab(contents) else ""
    if (
        len(samples.axes) != len(array.shape)
        or "range" not in samples.axes
        or len({*samples.axes} & {*AXES}) != len(array.shape)
    ):
        raise InputError(
            f"{where} has shape {array.shape}{shown}"
            + (f", which the axes {','.join(axes)} do not fit" if any(axes) else "")
            + f"; name its {len(array.shape)} axes in that order with --axes, each once, from {', '.join(AXES)} and "
            "transmitter, with range among them. `cfarstream inspect` suggests a command"
        )
    sizes = ", ".join(f"{name} {size}" for name, size in zip(samples.axes, array.shape, strict=True))
    return replace(
        samples, account=f"{contents.format}, {' and '.join(names)}: {samples.account}; axes{shown}: {sizes}"
    )


def _is_matlab(contents: FileContents) -> bool:
    return contents.format.startswith(("MATLAB", "Octave"))


def _one(
    where: str,
    contents: FileContents,
    samples: Samples,
    parts: list[StoredArray],
    settings: InputSettings,
    channel: bool,
) -> Samples:
    """Read one dataset, or two of I and Q. If it is one `channel` of several, --axes may name that axis or not."""
    first, axes = parts[0], [name for name in samples.axes if not (channel and name == "channel")]
    real = len(parts) == 1 and not is_complex(first)
    if settings.layout == "real" and not real:
        raise InputError(f"layout is real, but {where} is complex")
    if not settings.shape and axes:
        unnamed = real and "iq" not in axes and first.shape[-1] == 2 and settings.layout != "real"
        parts, axes = _fit_rank(parts, axes, unnamed, _is_matlab(contents))
    samples = replace(samples, array=parts[0], axes=tuple(axes))
    if settings.shape and real and "iq" in axes and len(axes) == len(parse_shape(settings.shape)):
        samples = _reshape(where, samples, first, settings.shape, first.dtype.itemsize)
        parts, axes, settings = [samples.array], list(samples.axes), settings.model_copy(update={"shape": None})
    shape, iq_axis = parts[0].shape, None
    if real and "iq" in axes and len(axes) == len(shape):
        iq_axis = axes.index("iq")
    elif (
        real
        and settings.layout != "real"
        and ("iq" in axes or (shape[1:][-1:] == (2,) and (settings.shape or len(axes) != len(shape))))
    ):
        iq_axis = len(shape) - 1
    array, how = as_complex(where, parts, iq_axis)
    if settings.layout in ("qi", "qqii"):
        straight, how = array, f"{how}, swapped"
        array = StoredArray(
            array.shape, array.dtype, lambda index: joined((one := straight.read(index)).imag, one.real)
        )
    frontend = {"real_input": True} if real and iq_axis is None else {}
    samples = replace(
        samples,
        array=array,
        axes=tuple(name for name in axes if name != "iq"),
        account=how + samples.account,
        frontend=frontend,
    )
    if settings.shape:
        sample_bytes = first.dtype.itemsize * (1 if is_complex(first) or frontend else 2)
        samples = _reshape(where, samples, first, settings.shape, sample_bytes)
    return samples


def _fit_rank(
    parts: list[StoredArray], axes: list[str], unnamed: bool, matlab: bool
) -> tuple[list[StoredArray], list[str]]:
    """Allow for a series of arrays, and for the last axes of length 1 that MATLAB drops. I and Q may be `unnamed`."""
    rank = len(parts[0].shape) - (unnamed and len(parts[0].shape) > len(axes))
    if parts[0].series and "frame" not in axes and len(axes) < rank:
        axes = ["frame", *axes]
    elif parts[0].series and axes[0] == "frame" and len(axes) == rank - 1:  # each holds several frames
        parts = [reshaped(part, (part.shape[0] * part.shape[1], *part.shape[2:])) for part in parts]
    while matlab and len(parts[0].shape) < len(axes) and axes[len(parts[0].shape)] not in ("range", "iq"):
        parts = [merged(part, len(part.shape), 0) for part in parts]
    return parts, axes


def _reshape(where: str, samples: Samples, stored: StoredArray, text: str, sample_bytes: int) -> Samples:
    """Unless the axes have `frame`, a shape may be that of one frame of many, and then gains a first axis."""
    array, axes, shape, warning = samples.array, list(samples.axes), parse_shape(text), None
    if stored.stream and len(array.shape) == 2 and "channel" in axes and len(axes) == len(shape):
        # Such a stream has all channels of a sample together, wherever the axes put them.
        if shape[place := axes.index("channel")] != array.shape[1]:
            raise InputError(f"{where} has {array.shape[1]} channels, but shape {text} gives {shape[place]}")
        axes.append(axes.pop(place))
        shape.append(shape.pop(place))
    elif stored.stream and len(array.shape) == 2 and len(axes) == len(shape):
        raise InputError(f"{where} has {array.shape[1]} channels; give them their place in --shape and --axes")
    total, wanted, whole = math.prod(array.shape), abs(math.prod(shape)), "frame" in axes and -1 not in shape
    count, rest = divmod(total, wanted)
    if (rest and not (stored.stream and count)) or (whole and (count != 1 or rest)):
        raise InputError(
            f"{where} has {total:,} samples ({total * sample_bytes:,} bytes), but shape {text} needs "
            f"{'' if whole else 'a multiple of '}{wanted:,} ({wanted * sample_bytes:,} bytes); "
            "the file is truncated, or the shape is wrong"
        )
    if rest:
        warning = (
            f"the last {rest * sample_bytes:,} bytes do not fill shape {text} ({wanted * sample_bytes:,} bytes), "
            "and are left out. If the capture was not cut short, the shape is wrong"
        )
    if -1 in shape:
        shape[shape.index(-1)] = count
    elif "frame" not in axes and (count > 1 or stored.holes):
        axes, shape = ["frame", *axes], [count, *shape]
    per_row, step = math.prod(array.shape[1:]), math.prod(shape[1:])
    holes = tuple((start * per_row // step, -(-stop * per_row // step)) for start, stop in samples.holes)
    account = f"{samples.account}, reshaped from {array.shape} with the last axis fastest"
    return replace(
        samples, array=reshaped(array, tuple(shape)), axes=tuple(axes), account=account, holes=holes, warning=warning
    )


def _as_channels(where: str, each: list[Samples]) -> Samples:
    first = each[0]
    if len({channel.array.shape for channel in each}) > 1 or len({bool(channel.frontend) for channel in each}) > 1:
        raise InputError(
            f"{where} must be alike to be channels, but have the shapes {[channel.array.shape for channel in each]}"
        )
    holes = tuple(hole for channel in each for hole in channel.holes)
    array = stacked([channel.array for channel in each], len(first.array.shape))
    return replace(
        first, array=array, axes=(*first.axes, "channel"), account=f"{first.account}, as channels", holes=holes
    )


def _without_transmitters(samples: Samples) -> Samples:
    """Make channels of each transmitter's receivers, transmitter slowest."""
    axes = samples.axes
    last = [axes.index(name) for name in ("transmitter", "channel") if name in axes]
    others = [axis for axis in range(len(axes)) if axis not in last]
    array = merged(transposed(samples.array, others + last), len(others), len(last))
    if samples.holes and others[:1] != [0]:
        raise InputError("a stream with lost samples needs its frames or pulses as the first axis")
    frontend = samples.frontend | {"virtual_channels": True}
    return replace(samples, array=array, axes=(*(axes[axis] for axis in others), "channel"), frontend=frontend)
