"""Print the table of docs/false-alarms.md. The optional argument is the path of the Mountaintop jammer cube."""

import logging
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits
from timing import print_table

from pipeline import Source
from pipeline.analysis.model_check import ModelCheck
from pipeline.config.layers import resolve
from pipeline.config.settings import InputSettings
from pipeline.processing.processor import Processor
from pipeline.sources.files import FileSource
from sim_source.simulator import Simulator

PFA, FRAMES = 1e-3, 500
DETECTORS = ["robust", "kelly", "amf", "ace"]
ARRAY = {"pulses": 4, "channels": 4, "noise_power": 1e-3}
STEPS = [{"range": 64 * i, "gain_db": 20 * (-1) ** (i + 1)} for i in range(1, 16)]
SCENES: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "The paper's clutter": ({}, {}),
    "A moving platform's ridge, 30 dB up": (ARRAY | {"ridge_slope": 1, "pulse_correlation": 1}, {}),
    "Two jammers, 50 dB up": (ARRAY | {"jammers": [{"angle": a, "power": 100} for a in (-0.3, 0.1)]}, {}),
    "Oversampled 2 times, stride 1": ({"oversampling": 2}, {"stride": 1}),
    "Oversampled 1.3 times": ({"oversampling": 1.3}, {}),
    "Oversampled 2 times": ({"oversampling": 2}, {}),
    "Oversampled 3.5 times": ({"oversampling": 3.5}, {}),
    "One clutter edge of 20 dB": ({"edges": [{"range": 512, "gain_db": 20}]}, {}),
    "A 20 dB edge every 64 cells": ({"edges": STEPS}, {}),
    "Texture of shape 10": ({"texture_shape": 10}, {}),
    "Texture of shape 2": ({"texture_shape": 2}, {}),
    "Texture of shape 0.5": ({"texture_shape": 0.5}, {}),
    "White noise, K = 8, loading 0.1": ({"clutter_power": 0}, {"training": 8, "loading": 0.1}),
    "The paper's clutter, K = 8, loading 0.1": ({}, {"training": 8, "loading": 0.1}),
}


def row(name: str, source: Source, settings: dict[str, Any]) -> list[object]:
    detection = {"detector": DETECTORS, "pfa": PFA} | settings
    processor, check = Processor(resolve({"detection": detection})), ModelCheck()
    alarms, cells = np.zeros(len(DETECTORS)), 0
    for result in map(processor.process, source.frames(FRAMES)):
        plan, valid = result.plan, int(result.valid.values.sum())
        alarms += np.bincount(result.detections["detector"], minlength=len(DETECTORS))
        cells += valid
        check.add(result)
    warned = "yes" if check.warning else "no"
    return [name, plan.stride, *(alarms / (cells * len(plan.bank_angle) * PFA)), warned]


def rows(folder: Path) -> Any:
    for name, (scene, settings) in SCENES.items():
        mode = {"mode": "joint" if "channels" in scene else "temporal"}
        yield row(name, Simulator(targets=[], **scene), mode | settings)
    np.save(folder / "covariance.npy", Simulator().covariance)
    known = {"training": 8, "loading": 0.1, "covariance": folder / "covariance.npy"}
    yield row("The same, given `covariance`", Simulator(targets=[]), known)
    for path in sys.argv[1:]:
        source = FileSource([Path(path)], InputSettings(axes="pulse,range,channel"))
        for k, stride in [(28, 1), (28, "auto"), (60, 1), (60, "auto")]:
            settings = {"mode": "post-doppler", "angles": "grid:32", "training": k, "guard": 3, "stride": stride}
            yield row(f"Jammer recording, K = {k}" + ", stride 1" * (stride == 1), source, settings)


if __name__ == "__main__":
    logging.disable()
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        print_table("Measured Pfa over design", ["Data", "Stride", *DETECTORS, "Warned"], rows(Path(folder)))
