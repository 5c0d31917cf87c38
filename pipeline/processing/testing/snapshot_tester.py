"""Testing CUTs against their own secondary snapshots, also when these are damaged."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from pipeline.detection.arguments import cube_lines
from pipeline.detection.cells import Measurement
from pipeline.detection.detectors.persymmetric import mirrored_one
from pipeline.detection.kernels.idle_cells import idle_cells
from pipeline.detection.symmetry import mirror_images
from pipeline.detection.time_window import HeldSnapshots
from pipeline.detection.training.subspace import find_subspace, partly_lost
from pipeline.errors import InputError
from pipeline.model.arrays import Array
from pipeline.model.frame import Frame
from pipeline.model.health import Symptom
from pipeline.model.result import Result
from pipeline.processing.peaks.search import FrameSamples
from pipeline.processing.planning.planner import Planner
from pipeline.processing.planning.setup import Setup
from pipeline.processing.testing.findings import findings_of
from pipeline.processing.testing.input_checks import (
    check_samples,
    invalid_symptom,
    rank_symptom,
    with_symptoms,
)
from pipeline.processing.testing.results import make_result
from pipeline.processing.testing.symmetry_check import check_symmetry
from pipeline.processing.thresholds.returns import returns_for

_CHECKED_ROWS = 4096
_CACHED_SETUPS = 8


class SnapshotTester:
    """Tests under a stream's `setup`, or under a variant of it for a frame that has lost rank."""

    def __init__(self, planner: Planner, setup: Setup, threads: int | None) -> None:
        self.setup = setup
        self._planner, self._threads = planner, threads
        self._variant = lru_cache(maxsize=_CACHED_SETUPS)(
            lambda subspace: planner.setup(setup.geometry, None, subspace)
        )

    def test(self, frame: Frame, inputs: dict[str, Array], window: HeldSnapshots, checked: bool) -> Result:
        """Move the `window` on, and return the frame's result with the symptoms that testing it showed.

        If it is to be `checked`, those of its samples are added.
        """
        setup, symptoms, cut, secondary = self.setup, [], inputs["cut"], inputs["secondary"]
        rows, before = secondary.reshape(-1, secondary.shape[2]), window.copy()
        marks, idle = idle_cells(cube_lines(rows)[0])
        if idle:  # there is no telling which other snapshots could stand in for them
            rows = np.where(marks[0, :, None], np.nan, rows)
            secondary = rows.reshape(secondary.shape)
            cause = f"{idle:,} of a frame's {len(rows):,} secondary snapshots are zero or stuck at one value."
            symptoms.append(
                Symptom("blank", cause, "The cells that they would train are not tested. Check the source.")
            )
        filling = max(math.ceil((setup.plan.k - window.held) / secondary.shape[1]) - 1, 0)
        whole = self._measure(window, cut, secondary, setup)
        hidden = secondary.shape[1] < setup.plan.k or setup.plan.persymmetric
        subspace = partly_lost([before.rows, rows]) if hidden else None
        if subspace is None and 2 * np.count_nonzero(np.isfinite(whole.q)) < len(cut) - filling:
            subspace = find_subspace(rows)
        if subspace:
            try:
                setup = self._variant(subspace)
                kept = (subspace := setup.subspace or subspace).kept
                before, cut, secondary = before.copy(kept), cut[:, kept], secondary[..., kept]
                whole = self._measure(before.copy(), cut, secondary, setup)
                symptoms.append(rank_symptom(subspace, self.setup))
            except InputError as error:
                symptoms.append(rank_symptom(subspace, self.setup, error))
        findings = findings_of(whole, 0, whole.q.shape, setup, returns_for(setup.plan, cut[None]))
        found = np.unique(np.concatenate([finding.places for finding in findings.found]) // setup.plan.vectors)
        trials = before.trials(cut, secondary, found)
        if mirrored := mirrored_one(setup.detectors):
            trials = np.concatenate([trials, mirror_images(trials[:, 1:], mirrored.basis)], axis=1)
        samples = FrameSamples(trials[None], numbers=found)
        result = make_result(frame, inputs, findings, whole.q.shape, setup, samples)
        if (invalid := result.invalid_cells - filling) > 0 and not idle:
            symptoms.append(invalid_symptom(invalid, len(cut)))
        result = replace(result, symptoms=tuple(symptoms))
        if not checked:
            return result
        cube = inputs["secondary"].reshape(rows.shape)[:_CHECKED_ROWS].T.reshape(*setup.geometry.shape[:2], -1)
        result = with_symptoms(result, check_symmetry(secondary.reshape(1, -1, setup.plan.n), setup))
        return with_symptoms(result, check_samples(cube, setup.geometry.tested, setup.config.frontend))

    def _measure(self, window: HeldSnapshots, cut: Array, secondary: Array, setup: Setup) -> Measurement:
        return window.measure(cut, secondary, setup.vectors, setup.detectors, self._planner.estimator, self._threads)
