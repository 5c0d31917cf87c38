"""Finding the configuration that lies beside a TI capture."""

import re
from contextlib import suppress
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

from pipeline.config.text import parse_json
from pipeline.errors import InputError
from pipeline.recordings.boards import studio
from pipeline.recordings.boards.ti import TiConfig, read_any_subframe
from pipeline.recordings.boards.ti_files import config_text
from pipeline.recordings.formats.packets import PCAP_MAGIC, has_sequence_numbers

_ENDINGS = studio.SETUP, studio.LOG, studio.MMWAVE, ".cfg"
# What TI's recorders add to the name that the user chose. The number counts the parts of a split capture.
_PART = re.compile(r"(.*)(_raw|_hdr_0adc)_\d+")
_GZIP_MAGIC, _HEAD_BYTES = b"\x1f\x8b\x08", 2048


class _Tie(IntEnum):
    """What ties a configuration to a capture, the strongest first."""

    NAMES_IT = 0
    ITS_LOG = 1
    SAME_STEM = 2
    NONE = 3


class _FoundConfiguration(NamedTuple):
    """`board` is None if the file is refused. It `misfits` if the capture is not a whole number of its frames."""

    path: Path
    link: _Tie
    board: TiConfig | None
    misfits: bool

    @property
    def doubt(self) -> tuple[bool, bool, bool, _Tie]:
        return self.link is _Tie.NONE, self.board is None, self.misfits, self.link


def configs_beside(capture: Path) -> list[Path]:
    """Return the TI configurations in a capture's folder, the likeliest first.

    One that is refused is listed only if its name or contents tie it to the capture.
    """
    return [candidate.path for candidate in _candidates(capture)]


def config_for(capture: Path) -> Path | None:
    """Return the configuration to take for a capture, or None if there is none or it would be a guess.

    Reading it may still fail, with the reason why this capture cannot be read or with a list of its subframes.
    """
    if not (candidates := _candidates(capture)):
        return None
    best = candidates[0]
    if best.link is _Tie.NONE and best.misfits:
        return None
    rivals = [other for other in candidates if other.doubt == best.doubt]
    return best.path if all(_alike(best.board, other.board) for other in rivals) else None


def _alike(first: TiConfig | None, second: TiConfig | None) -> bool:
    return first is second if first is None or second is None else first.settings() == second.settings()


def _candidates(capture: Path) -> list[_FoundConfiguration]:
    try:
        files = sorted(path for path in capture.parent.iterdir() if path.is_file())
        size = _sample_bytes(capture, files)
    except OSError:
        return []
    found = []
    for ending in _ENDINGS:
        for path in (path for path in files if path.name.lower().endswith(ending)):
            link, board = _link(path, ending, capture), None
            with suppress(InputError):
                board = read_any_subframe(path)
            if board or link is not _Tie.NONE:
                found.append(_FoundConfiguration(path, link, board, bool(board and size and size % board.stored_bytes)))
    return sorted(found, key=lambda candidate: candidate.doubt)


def _stem(capture: Path) -> str:
    stem = Path(capture.name.lower().removesuffix(".gz")).stem
    return part[1] if (part := _PART.fullmatch(stem)) else stem


def _link(path: Path, ending: str, capture: Path) -> _Tie:
    if ending == studio.SETUP:
        with suppress(InputError):
            if _stem(capture) in {_stem(Path(name)) for name in studio.captures_named(parse_json(config_text(path)))}:
                return _Tie.NAMES_IT
    stem = path.name.lower().removesuffix(ending)
    if ending == studio.LOG and stem.removesuffix("_raw") == _stem(capture):
        return _Tie.ITS_LOG
    return _Tie.SAME_STEM if stem in (_stem(capture), capture.stem.lower()) else _Tie.NONE


def _sample_bytes(capture: Path, files: list[Path]) -> int | None:
    """Return the size of all of a capture's parts, or None if it holds packets or is compressed."""
    parts = [capture]
    if part := _PART.fullmatch(capture.stem.lower()):
        numbered = ((path, _PART.fullmatch(path.stem.lower())) for path in files if path.suffix == capture.suffix)
        parts = [path for path, other in numbered if other and other.groups() == part.groups()] or parts
    with parts[0].open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if head.startswith(PCAP_MAGIC) or head.startswith(_GZIP_MAGIC) or has_sequence_numbers(head):
        return None
    return sum(path.stat().st_size for path in parts)
