"""Telling the kinds of TI's configuration files apart, by what they hold."""

import re
from pathlib import Path

from pipeline.config.text import parse_json, read_text
from pipeline.errors import InputError
from pipeline.recordings.boards import studio
from pipeline.recordings.boards.ti_commands import Commands, cfg_commands, cfg_platform

_MOST_BYTES = 4 << 20
_INSTEAD = "Give the capture's _LogFile.txt, or the .mmwave.json that mmWave Studio exports beside its .setup.json"


def config_text(path: Path) -> str:
    """Return a file that is small enough to be a configuration."""
    if path.is_file() and path.stat().st_size > _MOST_BYTES:
        raise InputError("it is too large for a configuration; give the capture as the recording")
    return read_text(path)


def read_commands(path: Path) -> tuple[Commands, str]:
    """Return the commands that a .cfg or a file of mmWave Studio stands for, and the platform that it names."""
    text = config_text(path)
    start, suffix = text.lstrip()[:1], path.suffix.lower()
    if not start:
        raise InputError("it is empty")
    if start == "{" or suffix == ".json":
        return _from_json(text, path)
    if start == "<" or suffix == ".xml":
        raise InputError(f"it is XML, which has the state of mmWave Studio's window and not all the chirps. {_INSTEAD}")
    if suffix == ".lua" or re.search(r"ar1\.\w{1,60} ?\(", text) and not studio.LOG_ENTRY.search(text):
        raise InputError(f"it is a Lua script, whose settings are known only when it runs. {_INSTEAD}")
    if studio.LOG_ENTRY.search(text):
        return studio.log_commands(text)
    if path.name.lower().endswith("logfile.csv"):
        raise InputError(f"it is the DCA1000's count of packets, which has no chirps. {_INSTEAD}")
    if not (commands := cfg_commands(text)):
        raise InputError("it has none of a board's commands; give a .cfg, .mmwave.json, .setup.json or _LogFile.txt")
    return commands, cfg_platform(text)


def _from_json(text: str, path: Path) -> tuple[Commands, str]:
    saved = parse_json(text)
    if isinstance(saved, dict) and "DCA1000Config" in saved and not studio.is_setup(saved):
        raise InputError(
            "it configures the DCA1000, and has no chirps; give the .cfg file that the board was started with"
        )
    if isinstance(saved, dict) and "device_config" in saved:
        raise InputError("it is Infineon's; give it as --infineon-config")
    if not studio.is_setup(saved):
        return studio.mmwave_commands(saved), ""
    source, platform = studio.setup_source(saved, path)
    try:
        return studio.mmwave_commands(parse_json(config_text(source))), platform
    except InputError as error:
        raise InputError(f"{source.name}: {error}") from None
