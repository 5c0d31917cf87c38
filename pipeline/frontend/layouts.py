"""Where an array's channels are: on the boards that we know, and as --elements lists them.

A place is x + jz, with x to the right, looking out from the sensor, and z up. docs/points.md has the drawing.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from pipeline.errors import InputError

FARTHEST = 4096
"""The largest place, in units of the spacing."""
_BAND_60_GHZ = 57e9, 66e9


class Layout(NamedTuple):
    """Each channel's place in units of the spacing, and the sign with which it is wired."""

    places: tuple[complex, ...]
    signs: tuple[int, ...]

    @property
    def text(self) -> str:
        """The same as a value of --elements."""
        entries = zip(self.places, self.signs, strict=True)
        return ",".join(f"{place.real + 0:g}:{place.imag + 0:g}{':-1' if sign < 0 else ''}" for place, sign in entries)

    def same_places(self, other: "Layout") -> bool:
        """Return whether the two differ only in their origin and their signs."""
        shifts = {mine - theirs for mine, theirs in zip(self.places, other.places, strict=False)}
        return len(self.places) == len(other.places) and len(shifts) == 1


class Board(NamedTuple):
    """An FMCW board. Its `transmitters` are by mask, in the order in which its maker's demos use them.

    `spacing_m` is given for the 60 GHz boards. That of the others is taken as half a wavelength.
    """

    title: str
    transmitters: Mapping[int, complex]
    receivers: tuple[complex, ...]
    signs: tuple[int, ...] = (1, 1, 1, 1)
    spacing_m: float | None = None

    def layout(self, masks: Sequence[int], receivers: Sequence[int]) -> Layout:
        """Return the virtual channels of some transmitters in turn. A single one's place does not matter."""
        senders = [self.transmitters[mask] for mask in masks] if len(masks) > 1 else [0j]
        places = tuple(sender + self.receivers[receiver] for sender in senders for receiver in receivers)
        return Layout(places, tuple(self.signs[receiver] for receiver in receivers) * len(masks))

    def spacing(self, wavelength: float | None, carrier: float | None) -> float | None:
        """Return the metres in one unit of its places."""
        if self.spacing_m and (carrier is None or at_60_ghz(carrier)):
            return self.spacing_m
        return wavelength and wavelength / 2


# TI's places are from antenna_geometry.c of its mmWave SDK 3.5, and the .cfg files of its industrial toolbox 4.7.
_ROW, _RAISED_MIDDLE = (0, -1, -2, -3), {1: -1j, 4: -4 - 1j, 2: -2}
BOARDS = {
    "xwr14xx": Board("xWR1443BOOST", _RAISED_MIDDLE, _ROW),
    "xwr16xx": Board("xWR1642BOOST", {1: 0, 2: -4}, _ROW),
    "xwr18xx": Board("xWR1843BOOST", _RAISED_MIDDLE, _ROW),
    "xwr18xx-aop": Board("xWR1843AOP", {1: 0, 2: -1j, 4: -2j}, (-3, -2, -1, 0)),
    "xwr68xx": Board("IWR6843ISK", _RAISED_MIDDLE, _ROW, spacing_m=2.5e-3),
    "xwr68xx-ods": Board("IWR6843ISK-ODS", {1: 0, 2: -2, 4: -2 - 2j}, (0, -1j, -1 - 1j, -1), (1, -1, -1, 1), 2.426e-3),
    "xwr68xx-aop": Board("IWR6843AOP", {1: 0, 2: -2 - 2j, 4: -2j}, (-1 - 1j, -1, -1j, 0), (1, -1, 1, -1), 2.5e-3),
    # From antGeometryCfg in the demo of TI's MCU+ SDK. TX2 is 0.8 wavelength above the others.
    "awr2944": Board("AWR2944EVM", {1: 0, 4: -4, 8: -8, 2: -2 + 1.6j}, _ROW),
    # RX3 is the corner of its L. A phase that advances towards RX3 is a positive angle, as in Infineon's beamformer.
    "bgt60tr13c": Board("BGT60TR13C", {1: 0}, (0, -1 + 1j, -1), (1, 1, 1), 2.5e-3),
}


def at_60_ghz(carrier: float) -> bool:
    """Return whether a carrier is in the band of the 60 GHz boards."""
    return _BAND_60_GHZ[0] <= carrier <= _BAND_60_GHZ[1]


def board_named(elements: object) -> Board | None:
    """Return the board that a value of --elements names, if it names one."""
    return BOARDS.get(str(elements).strip().lower().replace("_", "-"))


def bits_of(mask: int) -> tuple[int, ...]:
    """Return the numbers, from 0, of the antennas or lanes that a mask turns on."""
    return tuple(bit for bit in range(mask.bit_length()) if mask >> bit & 1)


def antennas_in_use(
    board: Board, tx_masks: str | None, rx_mask: int | None, transmitters: int, channels: int
) -> tuple[list[int], list[int]]:
    """Return the transmitters' masks in turn, and the receivers' numbers from 0, of a cube with so many `channels`."""
    masks = numbers_of("tx_masks", tx_masks) if tx_masks else list(board.transmitters)[:transmitters]
    count = channels // transmitters
    receivers = list(bits_of(rx_mask) if rx_mask else range(count))
    known = len(masks) == 1 or set(masks) <= set(board.transmitters)
    if not known or (len(masks), len(receivers)) != (transmitters, count) or receivers[-1] >= len(board.receivers):
        raise InputError(
            f"the {board.title} has {len(board.receivers)} receivers and the tx_masks "
            f"{','.join(map(str, board.transmitters))}, but the cube has {count} receivers and {transmitters} "
            "transmitters; check transmitters, virtual_channels, tx_masks and rx_mask"
        )
    return list(map(int, masks)), receivers


def listed_layout(text: str, fmcw: bool) -> Layout:
    """Read entries of x:z or x:z:sign; or plain numbers, which count along a line the way that the phase advances."""
    if ":" not in text:
        along = numbers_of("elements", text)
        return Layout(tuple(complex(-place if fmcw else place) for place in along), (1,) * len(along))
    rows = [numbers_of("elements", entry.replace(":", ","), text) for entry in text.split(",")]
    if not all(len(row) == 2 or row[2:] in ([1], [-1]) for row in rows):
        raise InputError(f"elements {text!r}: write each channel as x:z, or as x:z:-1 if its sign is reversed")
    return Layout(tuple(complex(*row[:2]) for row in rows), tuple(int([*row, 1][2]) for row in rows))


def numbers_of(key: str, text: str, shown: str | None = None) -> list[float]:
    """Read a setting's comma-separated numbers. An error quotes what is `shown`, or else the `text`."""
    try:
        values = [float(word) for word in text.split(",")]
    except ValueError:
        values = [math.nan]
    if not all(abs(value) <= FARTHEST for value in values):
        others = f", a file of places, or one of {', '.join(BOARDS)}" if key == "elements" else ""
        raise InputError(f"{key} {shown or text!r}: give numbers of at most {FARTHEST}, separated by commas{others}")
    return values
