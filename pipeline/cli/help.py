"""Which flags --help shows, and the layout of a page of help: two plain columns, in which no word is ever cut."""

import inspect
import shutil
import textwrap
from collections.abc import Iterator, Mapping, Sequence

_OUTPUT = "--out --config --overwrite --json"
USUAL_FLAGS = {
    "cfarstream run": "--out --overwrite --json --source --resume --dca1000 --ti-config --preset --detector --pfa "
    "--frames --rate",
    "cfarstream replay": f"{_OUTPUT} --resume --dataset --axes --ti-config --preset --detector --pfa --cfar --frames",
    "cfarstream publish": "--config --dataset --axes --ti-config --gnuradio --dca1000 --link --frames --rate "
    "--source-endpoint",
    "cfarstream detect": "--config --ti-config --preset --detector --pfa --mode --cfar --source-endpoint "
    "--sink-endpoint --follow",
    "cfarstream tune": f"{_OUTPUT} --report --dataset --axes --ti-config --pfa --mode --frames",
    "cfarstream calibrate": f"{_OUTPUT} --dataset --axes --ti-config --preset --pfa --mode --frames",
    "cfarstream calibrate-array": f"{_OUTPUT} --reflector --dataset --axes --ti-config --elements --frames",
    "cfarstream control": "--timeout --detector --epsilon --pfa --threshold --dopplers --angles",
    "cfarstream threshold": "--recording --n --k --pfa --json --detector --epsilon --estimator",
}
"""What --help shows of a command whose flags do not fit on one screen. Any other command shows them all."""

Entry = tuple[str, str]
"""A flag with its value, an argument or a command; and what it means."""

_WIDEST_PAGE, _NARROWEST_PAGE = 120, 50
_INDENT, _GAP = "  ", "  "
_WIDEST_NAME = 20
"""A longer name has a line to itself."""


def with_plug_ins(text: str) -> str:
    """Put the names of the installed plug-ins in place of marks such as {detectors}."""
    from pipeline.extensions import plugins

    for group in (plugins.SOURCES, plugins.DETECTORS, plugins.ESTIMATORS, plugins.STEPS):
        if (mark := f"{{{group.removeprefix('cfarstream.')}}}") in text:
            names = plugins.installed(group)
            added = "".join(f", the plug-in {name}" for name in names)
            text = text.replace(mark, ", ".join(names) if group == plugins.SOURCES else added)
    return text


def page(usage: str, description: str, sections: Mapping[str, Sequence[Entry]], closing: Sequence[str]) -> str:
    """Return the text of a page that fits the terminal's width."""
    width = min(max(shutil.get_terminal_size().columns - 1, _NARROWEST_PAGE), _WIDEST_PAGE)
    names = [name for entries in sections.values() for name, _ in entries]
    column = max((len(name) for name in names if len(name) <= _WIDEST_NAME), default=0)
    blocks = [[usage], *(_wrap(text, width) for text in inspect.cleandoc(description).split("\n\n"))]
    blocks += [
        [f"{heading}:", *_entry_lines(entries, column, width)] for heading, entries in sections.items() if entries
    ]
    blocks.append([line for text in closing for line in _wrap(text, width, rest=_INDENT)])
    return "\n\n".join("\n".join(lines) for lines in blocks if lines)


def _entry_lines(entries: Sequence[Entry], column: int, width: int) -> Iterator[str]:
    margin = _INDENT + " " * column + _GAP
    for name, meaning in entries:
        if len(name) > column or not meaning:
            yield _INDENT + name
            yield from _wrap(meaning, width, margin, margin)
        else:
            yield from _wrap(meaning, width, _INDENT + name.ljust(column) + _GAP, margin)


def _wrap(text: str, width: int, first: str = "", rest: str = "") -> list[str]:
    return textwrap.wrap(
        " ".join(text.split()),
        width,
        initial_indent=first,
        subsequent_indent=rest,
        break_long_words=False,
        break_on_hyphens=False,
    )
