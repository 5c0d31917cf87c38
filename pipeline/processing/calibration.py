"""Detectors whose calibrations are kept for the next run, show their progress, and can run on Dask."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pipeline.config.named_list import split_list
from pipeline.config.registry import build_detector
from pipeline.detection.detector import Detector
from pipeline.detection.detectors.calibrated import CalibratedDetector
from pipeline.detection.theory.monte_carlo import Calibration, Trials
from pipeline.errors import InputError
from pipeline.model.arrays import Floats
from pipeline.processing import cache
from pipeline.processing.batches import run_batches
from pipeline.progress import track
from pipeline.recordings.matrices import read_matrix

log = logging.getLogger(__name__)

remembered: dict[str, Calibration] = {}
"""This process's calibrations, by key."""


def make_detector(name: str | Detector = "robust", **parameters: Any) -> Detector:
    """Build a detector by its name.

    Parameters
    ----------
    name : str
        robust, kelly, amf, ace, kalson, kwa, abort, w-abort, rao, energy, robust-two-step, rank-one, two-step,
        range-spread, subspace, two-stage, ca-cfar, os-cfar, or a plug-in's; in any letter case. It may have
        parameters, as in "robust:epsilon=0.2". A detector object is returned as it is.
    **parameters
        The detector's own, such as `epsilon`, and `loading` for diagonal loading.

    Returns
    -------
    Detector

    Examples
    --------
    >>> detector = pipeline.make_detector("robust", epsilon=0.2)
    >>> detector
    <Detector robust epsilon=0.2>
    >>> round(detector.pd(15, pfa=1e-4, n=16, k=32), 3)
    0.787
    """
    if isinstance(name, Detector):
        if parameters:
            raise InputError(f"{name!r} has its parameters already; give its name to build another")
        return name
    if not isinstance(name, str) or len(entries := split_list(name)) != 1:
        raise InputError(
            f"detector is {name!r:.60}; give the name of one, such as kelly, or the result of make_detector"
        )
    own = {
        key: read_matrix(key, one) if isinstance(one, Path) else one
        for key, one in (entries[0][1] | parameters).items()
    }
    detector = build_detector(entries[0][0], own)
    return detector.calibrated_by(calibrate_once) if isinstance(detector, CalibratedDetector) else detector


def calibrate_once(trials: Trials) -> Calibration:
    """Return the kept outcome of these trials, or else run them and keep it."""
    key = f"calibration-{trials.fingerprint()}"
    if key not in remembered:
        try:
            remembered[key] = Calibration(**{name: +value for name, value in cache.read(key).items()})
        except TypeError:
            log.info(
                f"calibrating {trials.name} for Pfa {trials.pfa:g} with {trials.count:,} trials; "
                "the result is kept for the next run"
            )
            remembered[key] = trials.calibration(_with_progress(trials))
            cache.write(key, asdict(remembered[key]))
    return remembered[key]


def _with_progress(trials: Trials) -> Iterator[Floats]:
    with track(f"calibrating {trials.name}", trials.count) as advance:
        for statistics in run_batches(trials.batch, range(trials.batches)):
            yield statistics
            advance(trials.batch_size)
