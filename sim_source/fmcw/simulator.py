"""The source `fmcw`. Any frame can be made alone, from the seed and its index."""

import math
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from pipeline.config.settings import WORD, Section
from pipeline.errors import InputError
from pipeline.model.axes import CUBE_AXES
from pipeline.model.frame import Frame
from pipeline.model.limits import require_sendable
from pipeline.model.truth import truth_meta
from pipeline.model.validation import validate
from pipeline.recordings.boards.ti import read_ti_config
from sim_source.fmcw import chirps
from sim_source.fmcw.placing import Placement
from sim_source.fmcw.radar import Radar, sized_board
from sim_source.fmcw.scatterers import scatterer_truth
from sim_source.fmcw.scenes import SCENES
from sim_source.numbered import NumberedFrames

_SIZES = ("transmitters", "receivers", "loops", "samples")
_FEWEST_CELLS, _MOST_CELLS = 32, 4096
_LASTING, _PASSING, _NOISE = range(3)


class FmcwScene(Section):
    """The keys of [source]."""

    scene: Annotated[str, WORD] = Field(default="people", description="The scene's name.")
    seed: int = Field(default=0, ge=0, lt=2**63, description="With a frame's index, it fixes the frame.")
    continuous: bool = Field(default=False, description="Objects move on from frame to frame, and are not drawn anew.")
    probes: int = Field(default=6, ge=0, le=256, description="Weak points that are added; they are the first targets.")
    ideal: bool = Field(default=False, description="Leave out calibration errors, phase noise and range walk.")
    ti_config: Path | None = Field(default=None, description="A TI mmWave .cfg file, in place of the sizes.")
    transmitters: int = Field(default=3, ge=1, le=3, description="They take turns, a chirp each.")
    receivers: int = Field(default=4, ge=1, le=4, description="They are half a wavelength apart.")
    loops: int = Field(default=32, ge=1, description="Turns of all the transmitters in a frame.")
    samples: int = Field(default=256, ge=1, description="Complex samples per chirp.")

    @model_validator(mode="before")
    @classmethod
    def _room_defaults(cls, keys: dict[str, Any]) -> dict[str, Any]:
        """The room is for tracking, where the other scenes are for detection."""
        return {"continuous": True, "probes": 0} | keys if str(keys.get("scene")).strip().lower() == "room" else keys

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.scene not in SCENES:
            raise ValueError(f"there is no scene {self.scene!r}; choose from {', '.join(SCENES)}")
        if self.ti_config and (sizes := [key for key in _SIZES if key in self.model_fields_set]):
            raise ValueError(f"ti_config gives the radar's sizes; leave out {', '.join(sizes)}")
        return self


class FmcwSimulator(NumberedFrames):
    """A source of raw (chirp, receiver, sample) cubes with noise of unit power, built from the keys of an FmcwScene."""

    def __init__(self, **parameters: Any) -> None:
        self.scene = scene = validate(FmcwScene, parameters, "setting in [source]")
        sizes = {key: getattr(scene, key) for key in _SIZES}
        self.board = read_ti_config(scene.ti_config) if scene.ti_config else sized_board(**sizes)
        self.radar = radar = Radar.of_board(self.board)
        if not _FEWEST_CELLS <= radar.cells <= _MOST_CELLS:
            raise InputError(
                f"a scene needs {_FEWEST_CELLS} to {_MOST_CELLS} range cells, but {radar.samples} samples per chirp "
                f"give {radar.cells}"
            )
        require_sendable(8 * math.prod(radar.shape), "use fewer loops or samples")
        sizes = dict(zip(_SIZES, (radar.transmitters, radar.shape[1], radar.loops, radar.samples), strict=True))
        self.settings = {"name": "fmcw", **scene.absolute().plain(), **sizes}
        self.defaults = radar.suggested()

    def frame(self, index: int) -> Frame:
        """Make one frame, with its truth in `meta`."""
        scene, radar = self.scene, self.radar
        drawn_at = 0 if scene.continuous else index
        lasting, passing = self._random(_LASTING, drawn_at), self._random(_PASSING, index)
        placement = Placement(radar, lasting, passing, (index - drawn_at) * radar.frame_period_loops)
        SCENES[scene.scene](placement, scene.probes)
        scatterers = placement.scatterers()
        if scene.ideal:
            gains = np.ones(len(radar.places))
            signal = chirps.ideal_echoes(radar, scatterers)
        else:
            gains = chirps.calibration_errors(radar, lasting)
            signal = chirps.impaired_echoes(radar, scatterers, gains, passing)
        if scene.scene == "interference":
            signal += chirps.interference(radar, gains, lasting, passing)
        noise = chirps.noise(radar, self._random(_NOISE, index))
        cube = (chirps.as_sampled(radar, signal) + noise).astype(np.complex64)
        meta = truth_meta(scatterer_truth(scatterers, radar.beamwidth))
        return Frame("cube", index, {"cube": cube}, {"cube": CUBE_AXES}, meta)

    def _random(self, purpose: int, index: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.scene.seed, spawn_key=(purpose, index)))
