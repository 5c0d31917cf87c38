"""A plan, as the detector stage holds it."""

import logging
import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pipeline.analysis.wording import measured_basis, threshold_basis
from pipeline.config.settings import PRESET_KEYS, Config
from pipeline.detection.cells import adaptive, shared_loading
from pipeline.detection.detector import Detector
from pipeline.detection.detectors.classical import Kelly
from pipeline.detection.theory.loss_factor import loss_factor_deciles
from pipeline.detection.training.subspace import Subspace
from pipeline.detection.training.windows import RangeWindow
from pipeline.errors import InputError
from pipeline.frontend.bank import Bank
from pipeline.frontend.step import Geometry
from pipeline.model.arrays import Complexes, Floats
from pipeline.model.axes import LINE_AXES
from pipeline.model.plan import Plan

if TYPE_CHECKING:
    from pipeline.processing.peaks.search import PeakSearch

log = logging.getLogger(__name__)

_TOLERATED_LOSS_DB, _TOLERATED_STRADDLE_DB, _PD, _USUAL_PFA = 3.0, 2.0, 0.9, 1e-4
# The training loss is worked out at a Pfa no higher than this.
_HIGHEST_PFA = 0.1
# The floor under the gain between two steering vectors, which keeps its value in dB finite.
_LEAST_GAIN = 1e-6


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
        return PeakSearch(self.plan, self.bank, self.vectors, self.window, self.subspace, loading, self.geometry)

    @property
    def range_window(self) -> RangeWindow:
        """The window of a cube's setup."""
        assert self.window is not None
        return self.window

    @property
    def line_axes(self) -> tuple[str, ...]:
        """The axis whose lines are processed separately, if there is one."""
        return LINE_AXES[self.config.detection.mode] if self.plan.input == "cube" else ()

    @cached_property
    def grows_with_m(self) -> bool:
        """Whether every detector's statistic does."""
        return all(detector.traits.grows_with_m for detector in self.detectors)

    @cached_property
    def deciles(self) -> Floats:
        """The nine values that cut the loss factor's law into equally likely parts; zeros where it has no law."""
        return loss_factor_deciles(self.plan.n, self.plan.k) if self.plan.lawful else np.zeros(9)

    def announce(self, tests: int) -> None:
        """Log the plan, and the false alarms that it means in a frame of so many tests."""
        plan = self.plan
        settings, window = self.config.detection, self.window
        if settings.preset == "auto":
            values = {
                key: getattr(getattr(self.config, name), key) for name, keys in PRESET_KEYS.items() for key in keys
            }
            chosen = ", ".join(
                f"{key} {value}"
                for key, value in values.items()
                if value is not None and value is not False and key != "pfa"
            )
            log.info(f"with preset auto: {chosen}")
        elif self.config.frontend.compress == "fft":
            log.info("for an FMCW radar, --preset auto finds weaker targets than these settings, and more of a crowd")
        sizes = [f"N = {plan.n}", f"K = {plan.k} pooled" if window and window.pooling else f"K = {plan.k}"]
        if window:
            sizes += [f"stride {plan.stride}", f"hop {plan.hop}"] if plan.hop > 1 else [f"stride {plan.stride}"]
            if window.layers > 1 and not window.pooling:
                counts = {"range cells": window.span, "frames": window.frames, "Doppler bins": window.bins}
                sizes.append("from " + " x ".join(f"{size} {name}" for name, size in counts.items() if size > 1))
        log.info(f"{settings.mode}, {', '.join(sizes)}, bank of {plan.vectors}")
        for row in plan.detectors:
            alarms = "" if row.pfa is None else f": {row.pfa * tests:.3g} false alarms per frame of {tests:,} tests"
            log.info(f"{row.label}: threshold {row.threshold:.6g} ({threshold_basis(row)}){alarms}")
        if plan.zoning:
            log.info(f"{measured_basis(plan.zoning)}; the above are the lowest that they can be")
        self._announce_array()
        if (loss_db := self._training_loss_db()) > _TOLERATED_LOSS_DB:
            log.warning(
                f"K = {plan.k} training cells are few for N = {plan.n}: a target needs {loss_db:.1f} dB more than with "
                f"K = {2 * plan.n}. Give --training {2 * plan.n}, with --train-frames if range is too short for that; "
                "or make N smaller"
            )
        if (loss_db := self._straddle_loss_db()) > _TOLERATED_STRADDLE_DB:
            log.warning(
                f"a target half way between two steering vectors loses {loss_db:.1f} dB, and kelly or ace may miss it "
                "however strong it is; give --preset auto, or a larger grid in --angles or --dopplers"
            )
        if shared_loading(self.detectors) and any(
            row.method == "calibrated" and "covariance" not in row.label for row in plan.detectors
        ):
            log.warning(
                "loading is calibrated in white noise, and in clutter its Pfa can be tenfold off; give --covariance"
            )

    def _announce_array(self) -> None:
        """Say what the array cannot tell, where that makes a direction wrong."""
        geometry, places, speed = self.geometry, self.bank.places, self.plan.units.speed_a_cycle
        if "angle" not in places and "elevation" not in places:
            return
        if "elevation" not in places and np.ptp(geometry.heights or 0):
            log.warning(
                "the channels lie on a slanting line, so angles are right only for targets level with the array"
            )
        if geometry.aliases > self.plan.aliases:
            limit = f"{speed / 2:.3g} m/s" if speed else "half a cycle per pulse"
            log.info(f"a target faster than {limit} gets a wrong speed and direction; --doppler-aliases tests for that")
        if self.config.detection.elevations and "elevation" not in places:
            log.warning("elevations has no effect: the array is a line")

    def _straddle_loss_db(self) -> float:
        """Return the most that a target loses, in white noise, between the vectors of a grid. A list is no grid."""
        gain = 1.0
        for name, places in self.bank.places.items():
            text = getattr(self.config.detection, f"{name}s")
            count = len(np.unique(getattr(self.bank, name)))
            if np.ptp(places) and (count > 1 if text is None else "grid" in text.lower()):
                gain *= abs(np.exp(1j * np.pi * places / count).mean()) ** 2
        return -10 * math.log10(max(gain, _LEAST_GAIN))

    def _training_loss_db(self) -> float:
        """Return what a matched target loses against K = 2N. Kelly's detector stands in for one with no exact Pd."""
        plan = self.plan
        if plan.loaded or plan.k >= 2 * plan.n:
            return 0.0
        from pipeline.detection.theory.design import needed_snr_db

        pairs = zip(self.detectors, plan.detectors, strict=True)
        detector, row = next((detector, row) for detector, row in pairs if detector.traits.adapts)
        detector, pfa = detector if detector.traits.of_m_and_q else Kelly(), min(row.pfa or _USUAL_PFA, _HIGHEST_PFA)
        try:
            few, usual = (needed_snr_db(detector, _PD, pfa=pfa, n=plan.n, k=k) for k in (plan.k, 2 * plan.n))
        except InputError:  # a given threshold can stand for a Pfa that double precision does not reach
            return 0.0
        return few - usual
