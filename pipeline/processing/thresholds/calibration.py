"""Detectors whose calibrations are kept for the next run, show their progress, and can run on Dask."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from pydantic import BaseModel

from pipeline.cluster.batches import run_batches
from pipeline.config.registry import build_detector
from pipeline.detection.detector import Calibration, Detector
from pipeline.detection.detectors.calibrated import CalibratedDetector
from pipeline.detection.theory.monte_carlo import Trials
from pipeline.errors import InputError
from pipeline.feedback.progress import track
from pipeline.model.arrays import Floats
from pipeline.model.validation import validate
from pipeline.processing.thresholds import cache

log = logging.getLogger(__name__)

remembered: dict[str, Calibration] = {}
"""This process's calibrations, by key."""


class _CacheEntry(BaseModel):
    calibration: Calibration


def kept_detector(name: str, parameters: dict[str, Any]) -> Detector:
    """Build a detector whose calibrations, if it needs any, are kept."""
    detector = build_detector(name, parameters)
    return detector.calibrated_by(calibrate_once) if isinstance(detector, CalibratedDetector) else detector


def calibrate_once(trials: Trials) -> Calibration:
    """Return the kept outcome of these trials, or else run them and keep it."""
    key = f"calibration-{trials.fingerprint()}"
    if key not in remembered:
        try:
            remembered[key] = validate(_CacheEntry, {"calibration": cache.read(key)}, "cache").calibration
        except InputError:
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
