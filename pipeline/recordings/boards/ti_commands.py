"""The commands that configure a TI mmWave board, and the .cfg file that lists them: one on each line."""

import math
import re

from pipeline.errors import InputError

Commands = dict[str, list[list[float]]]
"""The fields of each line, by its command and in the file's order."""

GEOMETRY = "antGeometry0", "antGeometry1", "antPhaseRot"
GRID = "antGeometryCfg"
FACTORS = "compRangeBiasAndRxChanPhase"
# mmWave Studio sets these too, and a .cfg has no command for them.
LANES = "the mask of the LVDS lanes"
PHASE_FLIPS = "first chirp, last chirp, and the mask of the transmitters whose phase is reversed"
PHASE_SHIFTS = "first chirp, last chirp, and each transmitter's phase shift"
LARGEST_FIELD = 1e9
AWR294X_FRAME_FIELDS = 8
"""That chip's frameCfg has one more than the others': the samples, before the period."""

# The fewest fields of each command that matters here.
_FIELDS = {"profileCfg": 11, "chirpCfg": 8, "frameCfg": 5, "channelCfg": 2, "adcCfg": 2, "adcbufCfg": 4}
_FIELDS |= {"dfeDataOutputMode": 1, "lvdsStreamCfg": 4, "bpmCfg": 3, "advFrameCfg": 2, "subFrameCfg": 10}
_FIELDS |= {"chirpComnCfg": 6, "chirpTimingCfg": 5, "adcLogging": 1, "ddmPhaseShiftAntOrder": 1}
_FIELDS |= {FACTORS: 3, GRID: 4} | dict.fromkeys(GEOMETRY, 1)
_NAMES = {name.lower(): name for name in _FIELDS}
_COMMENT = re.compile(r"%|#|//")
# A listing that was copied from the board's console has its prompt before each command.
_PROMPT = ":/>"


def cfg_commands(text: str) -> Commands:
    """Read the text of a .cfg file."""
    found = Commands()
    for number, line in enumerate(text.split("\n"), 1):
        word, *fields = _COMMENT.split(line, 1)[0].rpartition(_PROMPT)[2].replace("\ufeff", "").split() or [""]
        if name := _NAMES.get(word.lower()):
            if len(fields) < _FIELDS[name]:
                raise InputError(f"line {number}: {name} needs at least {_FIELDS[name]} numbers, separated by spaces")
            found.setdefault(name, []).append([_number(field, f"line {number}: {name}") for field in fields])
        elif (joined := re.split(r"[,;=:]", word)[0].strip("\"'").lower()) in _NAMES:
            raise InputError(f"line {number}: write {_NAMES[joined]} and its numbers with only spaces between them")
    return found


def _number(field: str, where: str) -> float:
    try:
        value = float(field)
    except ValueError:
        value = math.nan
    if not abs(value) < LARGEST_FIELD:
        raise InputError(f"{where} has {field!r:.30}; give plain numbers such as 57.14, separated by spaces")
    return value


def cfg_platform(text: str) -> str:
    """Return what a .cfg file's comments call its platform, in lower case."""
    return "".join(re.findall(r"platform\s*:(.*)", text.lower()))


def last_line(commands: Commands, name: str) -> list[float]:
    """Return the fields of a command that must be there."""
    if name not in commands:
        raise InputError(f"it has no {name} line; give the .cfg file that the board was started with")
    return commands[name][-1]


def subframe_line(commands: Commands, name: str, fields: int, subframe: int) -> list[float] | None:
    """Return the `fields` that hold for a subframe. Its number comes before them, or -1 for all; but not in SDK 1."""
    for line in reversed(commands.get(name, [])):
        if len(line) == fields or line[0] in (-1, subframe):
            return line[: fields + 1][-fields:]
    return None


def whole(what: str, value: float, least: int, most: int) -> int:
    """Return a field that must be a whole number."""
    if value % 1 or not least <= value <= most:
        raise InputError(f"{what} is {value:g}; it must be a whole number from {least} to {most}")
    return int(value)


def is_low_power(commands: Commands) -> bool:
    """Return whether they are in the dialect of the xWRL6432 and its relatives."""
    return "chirpComnCfg" in commands or "chirpTimingCfg" in commands


def is_awr294x(commands: Commands, platform: str) -> bool:
    """Return whether they are for an AWR294x."""
    marked = "ddmPhaseShiftAntOrder" in commands or "subFrameCfg" in commands and GRID in commands
    return marked or "wr29" in platform or len(commands.get("frameCfg", [[]])[-1]) == AWR294X_FRAME_FIELDS
