"""The front-end steps that the settings choose, in their order."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.config.named_list import split_list
from pipeline.config.settings import FrontendSettings
from pipeline.errors import InputError
from pipeline.extensions import plugins
from pipeline.frontend.array import AlignTransmitters, CorrectChannels, DecodePhases, Elements, VirtualArray
from pipeline.frontend.compression import MatchedFilter, RangeFft
from pipeline.frontend.cube import DopplerFft
from pipeline.frontend.means import RemoveDc, RemoveStatic
from pipeline.frontend.selection import parse_selection
from pipeline.frontend.slabs import in_slabs
from pipeline.frontend.step import ChannelStep, Geometry, Step
from pipeline.frontend.tapers import DopplerTaper, taper
from pipeline.frontend.units import arriving_geometry
from pipeline.frontend.unsigned import Signed
from pipeline.model.arrays import Array

MatrixReader = Callable[[str, Path], Array]
"""Reads the file that a setting names. As RANGE_BIAS, it reads that one number from a calibration's file."""
RANGE_BIAS = "range bias"
_Run = tuple[Step | list[ChannelStep], tuple[int, int, int]]


class FrontEnd:
    """Makes the cube that is tested from the cube that arrives. If `binned`, that ends in the FFT over pulses.

    Unless it is `signed`, channels that are wired with the opposite sign stay so.
    """

    def __init__(
        self, settings: FrontendSettings, read_matrix: MatrixReader, binned: bool = False, signed: bool = True
    ) -> None:
        self._settings, self._binned = settings, binned
        self._fitted = lru_cache(maxsize=4)(self._fit)
        for key in ("range_taper", "doppler_taper"):
            taper(key, getattr(settings, key), 8)
        selected = parse_selection(settings.select)
        replica = None if settings.replica is None else read_matrix("replica", settings.replica)
        entries = split_list(settings.steps) if settings.steps else []
        added = [_plug_in(name, parameters, read_matrix) for name, parameters in entries]
        bits, count = settings.adc_bits or (16 if settings.as_int16 else 0), settings.transmitters
        virtual = VirtualArray(count, settings.virtual_channels, settings.loop_period) if count > 1 else None
        elements, factors = _array_steps(settings, read_matrix, signed)
        reading = [virtual, Signed(bits) if bits else None, selected.get("pulse"), selected.get("channel")]
        # Channels belong to single antennas only once any phase code is undone, which needs the alignment.
        code, array = settings.phase_code, [elements, factors, selected.get("channel")]
        order = [
            *reading[:2],
            *([] if code else array),
            selected.get("pulse"),
            *(step for step in added if step.before_compression),
            RemoveDc(settings.range_taper if settings.compress == "fft" else None) if settings.remove_dc else None,
            RangeFft(settings) if settings.compress == "fft" else None,
            MatchedFilter(settings, replica) if settings.compress in ("chirp", "replica") else None,
            *(step for step in added if not step.before_compression),
            selected.get("range"),
            RemoveStatic(settings.doppler_taper) if settings.remove_static else None,
            DopplerTaper(settings.doppler_taper) if settings.doppler_taper else None,
            DopplerFft() if binned else None,
            AlignTransmitters(binned) if virtual else None,
            *([DecodePhases(code), *array] if code else []),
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

    def geometry(self, shape: tuple[int, ...]) -> Geometry:
        """Return the geometry of what it makes of a cube of this shape."""
        return self._fitted(shape)[1]

    def apply(self, cube: Array, threads: int | None = 1) -> tuple[Array, Geometry]:
        """Take a (pulse, channel, range) cube through every step, and leave it unchanged."""
        runs, geometry = self._fitted(cube.shape)
        for steps, shape in runs:
            if isinstance(steps, list):
                cube = in_slabs(cube, steps, shape, self._binned, threads)
                continue
            cube = cube.view()
            cube.flags.writeable = False
            with np.errstate(invalid="ignore", over="ignore"):  # the detector marks such cells not valid
                cube = np.asarray(steps.apply(cube))
            if cube.shape != shape or cube.dtype.kind != "c" or not cube.size:
                raise InputError(
                    f"the front-end step {type(steps).__name__} returned {cube.dtype} of shape {cube.shape}; it must "
                    f"return complex samples of the shape that its describe method gives, {shape}"
                )
        return cube, geometry

    def _fit(self, shape: tuple[int, ...]) -> tuple[list[_Run], Geometry]:
        """Return the steps for cubes of this shape, with ChannelSteps that follow one another as one list."""
        geometry, runs = arriving_geometry(self._settings, *shape), list[_Run]()
        for step in self.steps:
            step = step.fitted(geometry)
            geometry = step.describe(geometry)
            for axis, places in ((0, geometry.pulse_places), (1, geometry.channel_places), (1, geometry.elements)):
                if places and len(places) != geometry.shape[axis]:
                    raise InputError(
                        f"the front-end step {type(step).__name__} changes an axis that is not evenly spaced; its "
                        "describe method must then set pulse_places, channel_places or elements"
                    )
            if len(geometry.heights or ()) not in (0, geometry.channels):  # a plug-in that knows only of lines
                geometry = replace(geometry, heights=None)
            if not isinstance(step, ChannelStep):
                runs.append((step, geometry.shape))
            elif runs and isinstance(earlier := runs[-1][0], list):
                runs[-1] = [*earlier, step], geometry.shape
            else:
                runs.append(([step], geometry.shape))
        return runs, geometry


def _array_steps(
    settings: FrontendSettings, read_matrix: MatrixReader, signed: bool
) -> tuple[Step | None, Step | None]:
    """Return the steps that place the channels, and that calibrate them."""
    calibration = None
    if path := settings.calibration:
        by_antenna = settings if path.suffix.lower() == ".cfg" else None
        calibration = CorrectChannels(
            read_matrix("calibration", path), read_matrix(RANGE_BIAS, path).item(), by_antenna
        )
    if not settings.elements:
        return None, calibration
    rows = read_matrix("elements", settings.elements) if isinstance(settings.elements, Path) else None
    return Elements(settings, rows, signed and not (calibration and calibration.has_phases)), calibration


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
