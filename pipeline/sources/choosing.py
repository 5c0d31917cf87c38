"""The source that the settings choose."""

import inspect
import json
import pickle
from collections.abc import Callable, Iterator
from typing import Any

from pipeline.config.layers import Layer, Suggested, resolve
from pipeline.errors import InputError
from pipeline.extensions import plugins
from pipeline.model.frame import Frame, cube_frame
from pipeline.recordings.boards.defaults import board_layer, input_of
from pipeline.sources.capture_check import capture_check
from pipeline.sources.dca1000 import Dca1000Source
from pipeline.sources.gnuradio import GnuRadioSource
from pipeline.sources.interface import Source


class _Generated:
    """A source made of a generator function that yields (pulse, channel, range) cubes, or None while it waits."""

    def __init__(self, name: str, function: Callable[..., Iterator[Any]], parameters: dict[str, Any]) -> None:
        inspect.signature(function).bind(**parameters)
        self.settings, self.defaults = {"name": name, **parameters}, Layer()
        self._function, self._parameters = function, parameters

    def length(self, limit: int | None) -> int | None:
        return limit or None

    def frames(self, limit: int | None) -> Iterator[Frame | None]:
        sequence = 0
        for cube in self._function(**self._parameters):
            yield None if cube is None else cube_frame(sequence, cube, None)
            sequence += cube is not None
            if limit and sequence >= limit:
                return


def load_source(section: dict[str, Any]) -> Source:
    """Build the source that a config's [source] section names."""
    parameters = dict(section)
    name = plugins.spelled(str(parameters.pop("name", "simulator")))
    if name not in (known := plugins.installed(plugins.SOURCES)):
        raise InputError(f"source.name {name!r} is not installed; choose from {', '.join(known)}")
    provided = plugins.load(plugins.SOURCES, name)
    try:
        source = (
            _Generated(name, provided, parameters) if inspect.isgeneratorfunction(provided) else provided(**parameters)
        )
        if not isinstance(source, Source):
            raise TypeError("it must be a generator function, or give an object that follows pipeline.Source")
        json.dumps(source.settings)
        pickle.dumps(source)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"source {name} cannot be built from [source]: {type(error).__name__}: {error}") from None
    return source


def live_source(layers: list[Layer]) -> Source | None:
    """Return the stream of GNU Radio or of a DCA1000, if the settings name one."""
    config = resolve(*({name: layer.get(name, {}) for name in ("gnuradio", "dca1000")} for layer in layers))
    if config.gnuradio.gnuradio and config.dca1000.dca1000:
        raise InputError("give gnuradio or dca1000, not both")
    if config.gnuradio.gnuradio is None and config.dca1000.dca1000 is None:
        return None
    board = board_layer(layers)
    cube, address = input_of([board, *layers]), config.dca1000.dca1000
    check = capture_check([board, *layers])
    source = GnuRadioSource(config.gnuradio, cube) if address is None else Dca1000Source(address, cube, check)
    frontend = board.get("frontend", {}) | source.defaults["frontend"]
    source.defaults = Suggested(frontend=frontend, detection=board.get("detection", {}))
    return source


def chosen_source(layers: list[Layer]) -> Source:
    """Return a live stream if the settings name one, and else the source of their [source] section."""
    return live_source(layers) or load_source(
        resolve(*({"source": layer.get("source", {})} for layer in layers)).source
    )
