"""Simulated scenes in motion, as the peaks that `--preset auto` finds in them and the places of their movers."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple
from unittest import mock

import numpy as np
from track_scores import Places

import pipeline
from pipeline.model.arrays import Rows
from pipeline.model.frame import Frame
from pipeline.model.truth import truth_of
from pipeline.tracking.scans import Scan
from sim_source.fmcw.room import add_furniture
from sim_source.fmcw.scenes import SCENES
from sim_source.fmcw.simulator import FmcwSimulator

FURNITURE = "furniture"
"""The room without its walkers."""


class Case(NamedTuple):
    """A scan and the truth for each frame."""

    scans: list[Scan]
    truths: list[Places]


def simulated(scene: str, seed: int, frames: int, **sizes: int) -> Case:
    """Detect in the `frames` of a scene, which has no probes."""
    with mock.patch.dict(SCENES, {FURNITURE: lambda placement, _: add_furniture(placement)}):
        source = FmcwSimulator(scene=scene, seed=seed, continuous=True, probes=0, **sizes)
        detector, case = pipeline.StreamDetector(source.defaults, preset="auto", statistics="none"), Case([], [])
        for frame in source.frames(frames):
            case.scans.append(detector.process(frame.arrays["cube"])._scan(0))
            case.truths.append(movers_of(frame, source.radar.metres_per_cell))
    return case


def movers_of(frame: Frame, metres_per_cell: float) -> Places:
    """Return the mean place of each moving object's scatterers."""
    parts, movers = defaultdict(list), set()
    for part in truth_of(frame.meta):
        sine = 2 * part.angle
        parts[part.target].append((part.range + part.fraction) * metres_per_cell * complex(sine, np.sqrt(1 - sine**2)))
        if part.doppler:
            movers.add(part.target)
    return {target: complex(np.mean(parts[target])) for target in sorted(movers)}


def moving_places(frames: Iterable[Rows]) -> list[Places]:
    """Return the places of the movers among each frame's rows of tracks."""
    movers = (rows[rows["kind"] == b"moving"] for rows in frames)
    return [
        dict(zip(rows["track"].tolist(), (rows["x_m"] + 1j * rows["y_m"]).tolist(), strict=True)) for rows in movers
    ]
