"""Where frames come from: a plug-in of the `cfarstream.sources` group, or a file."""

import logging
from collections.abc import Iterator
from importlib.metadata import entry_points
from itertools import islice
from pathlib import Path
from typing import Any, Protocol

from pipeline.config import Layer
from pipeline.errors import InputError
from pipeline.frontend.cube import CUBE_AXES, check_axes
from pipeline.storage.recording import Recording
from pipeline.stream.frame import Frame

log = logging.getLogger(__name__)


class Source(Protocol):
    """Makes frames. It is built from its config keys and pickled to its own process, so open nothing until `frames`."""

    settings: dict[str, Any]
    """Its resolved parameters, as plain data for the run file."""
    defaults: Layer
    """Settings that suit its data; the config file and flags override them."""

    def length(self, limit: int | None) -> int | None:
        """How many frames it gives for the `frames` setting; None if there is no end."""

    def frames(self, limit: int | None) -> Iterator[Frame]:
        """Yield cube or snapshots frames with rising sequence numbers."""


def load_source(section: dict[str, Any]) -> Source:
    """Build the source that a config's [source] section names."""
    parameters = dict(section)
    name = str(parameters.pop("name", "simulator"))
    known = entry_points(group="cfarstream.sources")
    if name not in known.names:
        raise InputError(f"source.name {name!r} is not installed; choose from {', '.join(sorted(known.names))}")
    return known[name].load()(**parameters)


class FileSource:
    """Replays a recording. One that this package wrote brings its detection settings as defaults."""

    def __init__(self, path: Path, dataset: str | None, axes: str | None) -> None:
        self._recording = recording = Recording(path, dataset, axes)
        self.settings: dict[str, Any] = {"name": "file", "path": str(path), "datasets": recording.datasets}
        if "cube" in recording.datasets:
            check_axes(recording.stored_axes["cube"], ("frame", *CUBE_AXES))
            self.settings["axes"] = ",".join(recording.stored_axes["cube"])
        if "source" in recording.config:
            self.settings["recorded_from"] = recording.config["source"]
        self.defaults: Layer = {"detection": recording.config.get("detection", {})}
        sizes = ", ".join(f"{name} {size}" for name, size in recording.sizes.items())
        log.info("%s: reading %s as %s", path, " and ".join(recording.datasets.values()), sizes)

    def length(self, limit: int | None) -> int:
        return min(limit or self._recording.length, self._recording.length)

    def frames(self, limit: int | None) -> Iterator[Frame]:
        for number, arrays, truth in islice(self._recording.read(), self.length(limit)):
            meta = {} if truth is None else {"truth": truth}
            yield Frame("cube" if "cube" in arrays else "snapshots", number, arrays, self._recording.axes, meta)
