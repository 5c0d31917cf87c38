"""A plan, as the detector stage holds it."""

import logging
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pipeline.analysis.wording import measured_basis, threshold_basis
from pipeline.config.settings import Config
from pipeline.detection.cells import adaptive, shared_loading
from pipeline.detection.detector import Detector
from pipeline.detection.theory.loss_factor import loss_factor_deciles
from pipeline.detection.training.subspace import Subspace
from pipeline.detection.training.windows import RangeWindow
from pipeline.frontend.bank import Bank
from pipeline.frontend.step import Geometry
from pipeline.model.arrays import Complexes, Floats
from pipeline.model.axes import LINE_AXES
from pipeline.model.plan import Plan

if TYPE_CHECKING:
    from pipeline.processing.peaks.search import PeakSearch

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Setup:
    """A `plan`, with what only the detector stage needs of it: the bank, the cube's geometry and the whole config."""

    plan: Plan
    bank: Bank
    vectors: Complexes
    """The bank's, checked and scaled for the kernel."""
    geometry: Geometry
    config: Config
    window: RangeWindow | None
    """None for snapshots."""
    subspace: Subspace | None
    detectors: list[Detector]
    """Fitted to the elements that are tested."""

    @cached_property
    def search(self) -> "PeakSearch":
        """Finds the peaks. This loads kernels, which a mere plan does not need."""
        from pipeline.processing.peaks.search import PeakSearch

        loading = shared_loading(self.detectors) if adaptive(self.detectors) else None
        weights = self.config.frontend.doppler_taper
        return PeakSearch(self.plan, self.bank, self.vectors, self.window, self.subspace, loading, weights)

    @property
    def line_axes(self) -> tuple[str, ...]:
        """The axis whose lines are processed separately, if there is one."""
        return LINE_AXES[self.config.detection.mode] if self.plan.input == "cube" else ()

    @cached_property
    def deciles(self) -> Floats:
        """The nine values that cut the loss factor's law into equally likely parts; zeros where it has no law."""
        return loss_factor_deciles(self.plan.n, self.plan.k) if self.plan.lawful else np.zeros(9)

    def announce(self, tests: int) -> None:
        """Log the plan, and the false alarms that it means in a frame of so many tests."""
        plan = self.plan
        stride = f", stride {plan.stride}" if self.window else ""
        stride += f", hop {plan.hop}" * (plan.hop > 1)
        if self.window and self.window.layers > 1:
            sizes = {"range cells": self.window.span, "frames": self.window.frames, "Doppler bins": self.window.bins}
            stride += ", from " + " x ".join(f"{size} {name}" for name, size in sizes.items() if size > 1)
        log.info(f"{self.config.detection.mode}, N = {plan.n}, K = {plan.k}{stride}, bank of {plan.vectors}")
        for row in plan.detectors:
            alarms = "" if row.pfa is None else f": {row.pfa * tests:.3g} false alarms per frame of {tests:,} tests"
            log.info(f"{row.label}: threshold {row.threshold:.6g} ({threshold_basis(row)}){alarms}")
        if plan.zoning:
            log.info(f"{measured_basis(plan.zoning)}; the above are the lowest that they can be")
        if plan.loaded and any(row.method == "calibrated" and "covariance" not in row.label for row in plan.detectors):
            log.warning(
                "loading is calibrated in white noise, and in clutter its Pfa can be tenfold off; give --covariance"
            )
