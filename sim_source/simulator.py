"""Frames of a scene. Any frame can be made alone, from the seed and its index."""

from collections.abc import Iterator
from itertools import count, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.config import Layer, validate
from pipeline.detection.steering import steering_vectors
from pipeline.errors import InputError
from pipeline.frontend.cube import CUBE_AXES
from pipeline.stream.frame import SNAPSHOT_AXES, Frame
from sim_source.scene import Scene, Target

DEFAULT_FRAMES = 1000


def _gaussian_shaped(correlation: float, n: int) -> NDArray:
    lags = np.arange(n)
    return correlation ** ((lags[:, None] - lags) ** 2.0)


class Simulator:
    """A source of frames, built from the keys of a Scene.

    A cell's covariance, channel fastest, is clutter_power·(Rp ⊗ Rc) + noise_power·I, with R[i, j] = ρ^((i−j)²).
    """

    def __init__(self, **parameters: Any) -> None:
        self.scene = scene = validate(Scene, parameters, "setting in [source]")
        self._targets = scene.target_list()
        clutter = np.kron(
            _gaussian_shaped(scene.pulse_correlation, scene.pulses),
            _gaussian_shaped(scene.channel_correlation, scene.channels),
        )
        self.covariance = scene.clutter_power * clutter + scene.noise_power * np.eye(len(clutter))
        try:
            self._colour = np.linalg.cholesky(self.covariance)
        except np.linalg.LinAlgError:
            raise InputError("the scene's covariance is singular: raise noise_power, or lower clutter_power") from None
        self._echoes = [self.echo(target) for target in self._targets]
        targets = [target.model_dump() for target in self._targets]
        self.settings: dict[str, Any] = {"name": "simulator", **scene.model_dump(), "targets": targets}
        mode = "temporal" if scene.channels == 1 else "spatial" if scene.pulses == 1 else "joint"
        self.defaults: Layer = {"detection": {"mode": mode}}
        if self._targets:
            self.defaults["detection"]["dopplers"] = sorted({target.doppler for target in self._targets})
            self.defaults["detection"]["angles"] = sorted({target.angle for target in self._targets})

    def length(self, limit: int | None) -> int | None:
        """How many frames the `frames` setting asks for; None for no end."""
        return DEFAULT_FRAMES if limit is None else limit or None

    def frames(self, limit: int | None) -> Iterator[Frame]:
        """Yield frames from index 0."""
        return map(self.frame, islice(count(), self.length(limit)))

    def frame(self, index: int) -> Frame:
        """Make one frame, with its truth in `meta`."""
        scene = self.scene
        random = np.random.default_rng([scene.seed, index])
        cells = self._noise(random, scene.ranges)
        truth = []
        for number, (target, (echo, cos2)) in enumerate(zip(self._targets, self._echoes, strict=True)):
            cell = round(target.range + target.range_rate * index) % scene.ranges
            cells[:, cell] += echo * np.exp(2j * np.pi * random.random())
            truth.append(target.model_dump(exclude={"range_rate"}) | {"target": number, "range": cell, "cos2": cos2})
        if scene.kind == "cube":
            cube = cells.reshape(scene.pulses, scene.channels, scene.ranges)
            return Frame("cube", index, {"cube": cube}, {"cube": CUBE_AXES}, {"truth": truth})
        n = len(cells)
        secondary = self._noise(random, scene.ranges * (scene.secondary or 2 * n)).T.reshape(scene.ranges, -1, n)
        return Frame("snapshots", index, {"cut": cells.T, "secondary": secondary}, {**SNAPSHOT_AXES}, {"truth": truth})

    def _noise(self, random: np.random.Generator, cells: int) -> NDArray:
        """(pulses × channels, cells) complex128. The covariance is real, so one product colours both parts."""
        white = random.standard_normal((len(self._colour), 2 * cells))
        return (np.sqrt(0.5) * self._colour @ white).view(np.complex128)

    def echo(self, target: Target) -> tuple[NDArray, float]:
        """A target's signature scaled to its SNR, and the whitened cos² of its angle to the nominal one."""
        pulses, channels = self.scene.pulses, self.scene.channels

        def signature(offset: float) -> NDArray:
            doppler = target.doppler + offset / pulses
            angle = target.angle + (offset / channels if pulses == 1 else 0)
            return np.kron(steering_vectors(doppler, pulses), steering_vectors(angle, channels))

        true = signature(target.mismatch)
        p, v = np.linalg.solve(self._colour, np.stack([true, signature(0)], axis=1)).T
        gain = np.vdot(p, p).real
        cos2 = abs(np.vdot(p, v)) ** 2 / (gain * np.vdot(v, v).real)
        return true * np.sqrt(10 ** (target.snr_db / 10) / gain), min(float(cos2), 1.0)
