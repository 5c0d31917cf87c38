"""The front-end steps that the settings choose, in their order."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from pipeline import plugins
from pipeline.config.named_list import split_list
from pipeline.config.settings import FrontendSettings
from pipeline.errors import InputError
from pipeline.frontend.compression import MatchedFilter, RangeFft
from pipeline.frontend.selection import parse_selection
from pipeline.frontend.step import Geometry, Step
from pipeline.frontend.tapers import DopplerTaper, taper
from pipeline.frontend.units import arriving_geometry
from pipeline.frontend.unsigned import AsInt16
from pipeline.model.arrays import Array

MatrixReader = Callable[[str, Path], Array]
"""Reads the file that a setting names."""


class FrontEnd:
    """Makes the cube that is tested from the cube that arrives."""

    def __init__(self, settings: FrontendSettings, read_matrix: MatrixReader) -> None:
        self._settings = settings
        for key in ("range_taper", "doppler_taper"):
            taper(key, getattr(settings, key), 8)
        selected = parse_selection(settings.select)
        replica = None if settings.replica is None else read_matrix("replica", settings.replica)
        added = [_plug_in(name, own, read_matrix) for name, own in split_list(settings.steps)] if settings.steps else []
        reading = [selected.get("pulse"), selected.get("channel"), AsInt16() if settings.as_int16 else None]
        order = [
            *reading,
            *(step for step in added if step.before_compression),
            RangeFft(settings) if settings.compress == "fft" else None,
            MatchedFilter(settings, replica) if settings.compress in ("chirp", "replica") else None,
            *(step for step in added if not step.before_compression),
            selected.get("range"),
            DopplerTaper(settings.doppler_taper) if settings.doppler_taper else None,
        ]
        self.steps = [step for step in order if step is not None]
        self.keeps_cells = all(step is selected.get("range") for step in self.steps)
        """Whether each cell is tested as it arrived, so that a simulated target keeps its SNR."""
        reading.append(None if added or settings.compress != "none" else selected.get("range"))
        self._reading = [step for step in reading if step is not None]

    def samples(self, cube: Array) -> Array:
        """Return the receiver's own samples that are in use: selected and read as signed, but not yet processed."""
        for step in self._reading:
            cube = step.apply(cube)
        return cube

    def apply(self, cube: Array) -> tuple[Array, Geometry]:
        """Take a (pulse, channel, range) cube through every step, and leave it unchanged."""
        geometry = arriving_geometry(self._settings, *cube.shape)
        for step in self.steps:
            geometry, cube = step.describe(geometry), cube.view()
            cube.flags.writeable = False
            with np.errstate(invalid="ignore", over="ignore"):  # the detector marks such cells not valid
                cube = np.asarray(step.apply(cube))
            if cube.shape != geometry.shape or cube.dtype.kind != "c" or not cube.size:
                raise InputError(
                    f"the front-end step {type(step).__name__} returned {cube.dtype} of shape {cube.shape}; it must "
                    f"return complex samples of the shape that its describe method gives, {geometry.shape}"
                )
            for places, count in zip((geometry.pulse_places, geometry.channel_places), cube.shape, strict=False):
                if places and len(places) != count:
                    raise InputError(
                        f"the front-end step {type(step).__name__} changes an axis that select has left gaps in; its "
                        "describe method must then set pulse_places or channel_places"
                    )
        return cube, geometry


def _plug_in(name: str, parameters: dict[str, Any], read_matrix: MatrixReader) -> Step:
    kind = plugins.load(plugins.STEPS, name)
    values = {key: read_matrix(key, value) if isinstance(value, Path) else value for key, value in parameters.items()}
    try:
        step = kind(**values)
    except TypeError as error:
        raise InputError(f"step {name} cannot be built: {error}") from None
    if not isinstance(step, Step):
        raise InputError(f"plug-in {name} gave {step!r:.60}; it must be a class derived from pipeline.Step")
    return step
