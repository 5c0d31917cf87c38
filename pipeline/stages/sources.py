"""What a source of frames is, and the plug-ins of the `cfarstream.sources` group."""

from collections.abc import Iterator
from importlib.metadata import entry_points
from typing import Any, Protocol

from pipeline.config import Layer
from pipeline.errors import InputError
from pipeline.stream.frame import Frame


class Source(Protocol):
    """Makes frames. It is built from its config keys and pickled to its own process, so open nothing until `frames`."""

    settings: dict[str, Any]
    """Its resolved parameters, as plain data for the run file."""
    defaults: Layer
    """Settings that suit its data; the config file and flags override them."""

    def length(self, limit: int | None) -> int | None:
        """How many frames it gives for the `frames` setting; None if there is no end."""

    def frames(self, limit: int | None) -> Iterator[Frame | None]:
        """Yield cube or snapshots frames with rising numbers, and None several times a second while waiting."""


def load_source(section: dict[str, Any]) -> Source:
    """Build the source that a config's [source] section names."""
    parameters = dict(section)
    name = str(parameters.pop("name", "simulator")).strip().lower()
    known = entry_points(group="cfarstream.sources")
    if name not in known.names:
        raise InputError(f"source.name {name!r} is not installed; choose from {', '.join(sorted(known.names))}")
    return known[name].load()(**parameters)
