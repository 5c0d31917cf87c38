"""Frames of a scene. Any frame can be made alone, from the seed and its index."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pipeline.config.layers import Layer
from pipeline.detection.steering import steering_vectors
from pipeline.model.arrays import Array
from pipeline.model.axes import CUBE_AXES, SNAPSHOT_AXES
from pipeline.model.frame import Frame
from pipeline.model.truth import Truth, truth_meta
from pipeline.model.validation import validate
from sim_source.background import Background
from sim_source.numbered import NumberedFrames
from sim_source.scene import Scene, Target


class Simulator(NumberedFrames):
    """A source of frames, built from the keys of a Scene.

    Examples
    --------
    >>> from sim_source.simulator import Simulator
    >>> Simulator(pulses=8, ranges=300, targets=[{"range": 100, "snr_db": 20}]).frame(0)
    <Frame 0: cube (8, 1, 300)>
    """

    def __init__(self, **parameters: Any) -> None:
        self.scene = scene = validate(Scene, parameters, "setting in [source]")
        self._targets = scene.target_list()
        self._background = Background(scene)
        self.covariance = self._background.covariance
        self._echoes = [self.echo(target) for target in self._targets]
        # A run of point targets resumes whether or not its settings name their cells.
        targets = [target.model_dump(exclude=None if target.cells > 1 else {"cells"}) for target in self._targets]
        self.settings: dict[str, Any] = {"name": "simulator", **scene.model_dump(), "targets": targets}
        mode = "temporal" if scene.channels == 1 else "spatial" if scene.pulses == 1 else "joint"
        self.defaults: Layer = {"detection": {"mode": mode}}
        if self._targets:
            self.defaults["detection"]["dopplers"] = sorted({target.doppler for target in self._targets})
            self.defaults["detection"]["angles"] = sorted({target.angle for target in self._targets})

    def resume_at(self, start: int) -> None:
        """Leave out the frames before number `start`, unless they are snapshots that later frames may train on."""
        self._resumed = start if self.scene.kind == "cube" else 0

    def frame(self, index: int) -> Frame:
        """Make one frame, with its truth in `meta`."""
        scene = self.scene
        random = np.random.default_rng([scene.seed, index])
        cells = self._background.draw(random, scene.ranges)
        truth = []
        for number, (target, (echo, cos2)) in enumerate(zip(self._targets, self._echoes, strict=True)):
            place = target.range + target.range_rate * index
            for offset in scene.oversampling * (np.arange(target.cells) - (target.cells - 1) // 2):
                amplitude = self._amplitude(random, target.swerling) / math.sqrt(target.cells)
                self._add_target(cells, echo * amplitude, (round(place) if scene.oversampling == 1 else place) + offset)
            cell, extent = round(place) % scene.ranges, math.ceil(target.cells // 2 * scene.oversampling)
            facts = target.doppler, target.angle, target.snr_db, target.mismatch, cos2, target.swerling, extent
            truth.append(Truth(number, cell, *facts))
        if scene.kind == "cube":
            cube = cells.reshape(scene.pulses, scene.channels, scene.ranges)
            return Frame("cube", index, {"cube": cube}, {"cube": CUBE_AXES}, truth_meta(truth))
        n = len(cells)
        secondary = self._background.draw(random, scene.ranges * (scene.secondary or 2 * n)).T.reshape(
            scene.ranges, -1, n
        )
        return Frame("snapshots", index, {"cut": cells.T, "secondary": secondary}, {**SNAPSHOT_AXES}, truth_meta(truth))

    def _add_target(self, cells: Array, echo: Array, place: float) -> None:
        """Add an echo at one cell, or with oversampling spread it as the receiver's band does, with the same peak."""
        scene = self.scene
        if scene.oversampling == 1:
            cells[:, round(place) % scene.ranges] += echo
        else:
            band = self._background.band
            delay = np.exp(-2j * np.pi * np.fft.fftfreq(scene.ranges) * place)
            cells += np.outer(echo, np.fft.ifft(band * delay) / band.mean())

    def _amplitude(self, random: np.random.Generator, swerling: int) -> Array | complex:
        """Draw a complex amplitude of mean power 1: for the frame, or for each sample of a cell."""
        if not swerling:
            return np.asarray(np.exp(2j * np.pi * random.random()))
        count, shape = self.scene.pulses if swerling in (2, 4) else 1, 1 if swerling <= 2 else 2
        values = np.sqrt(random.gamma(shape, 1 / shape, count)) * np.exp(2j * np.pi * random.random(count))
        return np.repeat(values, len(self.covariance) // count)

    def echo(self, target: Target) -> tuple[Array, float]:
        """A target's signature scaled to its SNR, and the whitened cos² of its angle to the nominal one."""
        pulses, channels = self.scene.pulses, self.scene.channels

        def signature(offset: float) -> Array:
            doppler = target.doppler + offset / pulses
            angle = target.angle + (offset / channels if pulses == 1 else 0)
            return np.kron(steering_vectors(doppler, pulses), steering_vectors(angle, channels))

        true = signature(target.mismatch)
        p, v = np.linalg.solve(self._background.colour, np.stack([true, signature(0)], axis=1)).T
        gain = np.vdot(p, p).real
        cos2 = abs(np.vdot(p, v)) ** 2 / (gain * np.vdot(v, v).real)
        return true * np.sqrt(10 ** (target.snr_db / 10) / gain), min(float(cos2), 1.0)
