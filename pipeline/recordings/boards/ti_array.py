"""Which antennas a TI configuration is for. Few files say, so it is often inferred or assumed."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pipeline.errors import InputError
from pipeline.frontend.layouts import BOARDS, Board, Layout, at_60_ghz
from pipeline.frontend.units import LIGHT_M_S
from pipeline.model.arrays import Complexes
from pipeline.recordings.boards.ti_commands import FACTORS, GEOMETRY, GRID

_RECEIVERS, _LOW_POWER_RECEIVERS = 4, 3
# The spacings of rows and of columns differ by less than this factor.
_STEP_RATIO = 100
_AT_60_GHZ, _AT_77_GHZ = ("xwr68xx", "xwr68xx-ods", "xwr68xx-aop"), ("xwr18xx", "xwr16xx", "xwr18xx-aop")


class TiArray(NamedTuple):
    """The virtual channels' `layout`, or None if it is not known; and the name of the `board` that has those places.

    `basis` says where that comes from. If it is `doubtful`, a common board with other antennas has the same file.
    """

    layout: Layout | None
    board: str | None
    basis: str
    doubtful: bool = False
    spacing_m: float | None = None
    """The metres in one unit of the places, if the file says."""


def channel_factors(values: Sequence[float]) -> tuple[float, Complexes]:
    """Return the range bias in metres, and the factors (transmitter, receiver), from the fields of FACTORS."""
    bias, *parts = values
    if len(parts) % (2 * _RECEIVERS):
        raise InputError(f"{FACTORS} needs a bias and then eight numbers for each transmitter, not {len(parts)}")
    return bias, np.array(parts, np.float64).view(np.complex128).reshape(-1, _RECEIVERS)


def is_measured(values: Sequence[float]) -> bool:
    """Return whether the fields of FACTORS hold more than signs."""
    return bool(values[0] or any(values[2::2]) or any(abs(value) != 1 for value in values[1::2]))


def ti_array(
    lines: Mapping[str, Sequence[float]], platform: str, masks: Sequence[int], receivers: Sequence[int], carrier: float
) -> TiArray:
    """Find the antennas from a file's last `lines` of each kind, and from the `platform` that a comment names."""
    if any(name in lines for name in GEOMETRY[:2]):
        return _stated(lines, masks, receivers, carrier)
    name, basis, doubtful = _likeliest(lines, platform, masks, carrier)
    if len(masks) > 1 and not set(masks) <= set(BOARDS[name].transmitters):
        return TiArray(None, None, f"the {BOARDS[name].title} lacks one of its transmitters")
    return TiArray(BOARDS[name].layout(masks, receivers), name, basis, doubtful)


def grid_array(
    lines: Mapping[str, Sequence[float]],
    masks: Sequence[int],
    receivers: Sequence[int],
    carrier: float,
    low_power: bool,
) -> TiArray:
    """Read GRID: a row and a column for each of the board's channels, and then the steps between columns and rows.

    The steps are in mm for a `low_power` chip, whose signs are in FACTORS, and in wavelengths for an AWR294x.
    """
    if GRID not in lines:
        return TiArray(None, None, f"the configuration has no {GRID}")
    *cells, across, up = lines[GRID]
    if len(cells) % 2 or not (min(across, up) > 0 and 1 / _STEP_RATIO < up / across < _STEP_RATIO):
        raise InputError(f"{GRID} needs a row and a column for each channel, and then two positive spacings")
    places = [complex(-column, -row * up / across) for row, column in zip(cells[::2], cells[1::2], strict=True)]
    count = _LOW_POWER_RECEIVERS if low_power else _RECEIVERS
    senders = [mask.bit_length() - 1 for mask in masks] if len(masks) > 1 else [0]
    kept = [count * sender + receiver for sender in senders for receiver in receivers]
    if max(kept) >= len(places):
        return TiArray(None, None, f"the configuration's {GRID} does not list all the board's channels")
    signs, basis = [1.0] * len(places), f"as the configuration's {GRID} says"
    if low_power:
        factors = lines.get(FACTORS, [])
        if len(factors) != 1 + 2 * len(places) or is_measured([0, *factors[1:]]):
            return TiArray(None, None, f"the configuration's {FACTORS} does not give the channels' signs")
        signs, basis = list(factors[1::2]), f"{basis}, but which way round the board is has been assumed"
    layout = Layout(tuple(places[index] for index in kept), tuple(int(signs[index]) for index in kept))
    return TiArray(layout, None, basis, low_power, across * (1e-3 if low_power else LIGHT_M_S / carrier))


def _likeliest(
    lines: Mapping[str, Sequence[float]], platform: str, masks: Sequence[int], carrier: float
) -> tuple[str, str, bool]:
    named, low_band = "as the configuration's platform says", at_60_ghz(carrier)
    if "wr29" in platform:
        return "awr2944", "which is assumed for an AWR294x", len(masks) > 1
    if "ods" in platform or "aop" in platform:
        return "xwr68xx-ods" if "ods" in platform else "xwr68xx-aop" if low_band else "xwr18xx-aop", named, False
    if low_band:
        factors = lines.get(FACTORS, [1])
        signs = lines.get(GEOMETRY[2]) or ([] if is_measured(factors) else factors[1::2])
        for name in _AT_60_GHZ[1:]:
            if tuple(sign * signs[0] for sign in signs[:_RECEIVERS]) == BOARDS[name].signs:
                return name, "as the signs of the configuration's receivers show", False
        return "xwr68xx", "which is assumed: the configuration does not tell it from an ODS or an AOP", True
    if found := re.search(r"wr(12|14|16|18|68)", platform):
        return f"xwr{found[1].replace('12', '14')}xx", "which is assumed for the configuration's platform", False
    return (
        "xwr16xx" if {*masks} == {1, 2} else "xwr18xx",
        "which is assumed: the configuration names no platform",
        len(masks) > 1,
    )


def _stated(
    lines: Mapping[str, Sequence[float]], masks: Sequence[int], receivers: Sequence[int], carrier: float
) -> TiArray:
    """The lines list either the channels in use, or all those of the board. A known board's places show which."""
    across, up = (lines.get(name, ()) for name in GEOMETRY[:2])
    signs = lines.get(GEOMETRY[2], [1] * len(across))
    if not len(across) == len(up) == len(signs) or any(abs(sign) != 1 for sign in signs):
        raise InputError(f"{', '.join(GEOMETRY)} need a number for each channel, and the last only 1 or -1")
    listed = Layout(tuple(map(complex, across, up)), tuple(map(int, signs)))
    by_antenna = [_RECEIVERS * (mask.bit_length() - 1) + receiver for mask in masks for receiver in receivers]
    basis, count = "as the configuration's antGeometry says", len(by_antenna)
    for name in _AT_60_GHZ + _AT_77_GHZ if at_60_ghz(carrier) else _AT_77_GHZ + _AT_60_GHZ:
        if (kept := _channels_of(BOARDS[name], listed, masks, receivers, by_antenna)) is not None:
            layout = BOARDS[name].layout(masks, receivers)
            own_signs = tuple(listed.signs[index] for index in kept) if GEOMETRY[2] in lines else layout.signs
            return TiArray(layout._replace(signs=own_signs), name, basis)
    if len(across) != count and len(across) <= max(by_antenna):
        raise InputError(f"{GEOMETRY[0]} has {len(across)} places, but its chirps make {count} virtual channels")
    kept = list(range(count)) if len(across) == count else by_antenna
    layout = Layout(*(tuple(values[index] for index in kept) for values in listed))  # type: ignore[arg-type]
    if list(masks) == sorted(masks):
        return TiArray(layout, None, basis)
    return TiArray(
        layout, None, f"{basis}, assumed to be in the {'antennas' if kept is by_antenna else 'chirps'}' order", True
    )


def _channels_of(
    board: Board, listed: Layout, masks: Sequence[int], receivers: Sequence[int], by_antenna: list[int]
) -> list[int] | None:
    """Return where the channels in use are among those `listed`, if those have a board's places."""
    if not set(masks) <= set(board.transmitters):
        return None
    if listed.same_places(board.layout(sorted(board.transmitters), range(_RECEIVERS))):
        return by_antenna
    return list(range(len(by_antenna))) if listed.same_places(board.layout(masks, receivers)) else None
