"""What the settings come to once the first data are known."""

import logging
import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from pipeline.analysis.wording import measured_basis, threshold_basis
from pipeline.config.named_list import split_list
from pipeline.config.registry import find_estimator
from pipeline.config.settings import DETECTOR_PARAMETERS, Config, DetectionSettings, OutputSettings
from pipeline.config.spans import Span
from pipeline.detection.arguments import steering_bank
from pipeline.detection.decision import require_one_loading
from pipeline.detection.detector import Detector
from pipeline.detection.theory.correction import Weighting
from pipeline.detection.theory.loss_factor import loss_factor_deciles
from pipeline.detection.training.subspace import Subspace, without_mean
from pipeline.detection.training.windows import RangeWindow
from pipeline.errors import InputError
from pipeline.frontend.bank import Bank, best_tones, element_places, make_bank, measured_bank, parse_frequencies
from pipeline.frontend.chain import FrontEnd
from pipeline.frontend.step import Geometry
from pipeline.frontend.units import units_of
from pipeline.limits import MOST_SAMPLES, MOST_TRAINING, require_within
from pipeline.model.arrays import Complexes, Floats
from pipeline.model.axes import LINE_AXES
from pipeline.model.plan import DetectorRow, Plan, TailBand
from pipeline.model.tables import HISTOGRAM_BINS
from pipeline.processing.choices import choose
from pipeline.processing.site import read_site, with_site
from pipeline.processing.zones import make_zoning
from pipeline.recordings.matrices import read_matrix

if TYPE_CHECKING:
    from pipeline.processing.peak_search import PeakSearch

log = logging.getLogger(__name__)

_TAIL_PFA = 0.02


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
    loading: float

    @cached_property
    def search(self) -> "PeakSearch":
        """Finds the peaks. This loads kernels, which a mere plan does not need."""
        from pipeline.processing.peak_search import PeakSearch

        taper = self.config.frontend.doppler_taper
        return PeakSearch(self.plan, self.bank, self.vectors, self.window, self.subspace, self.loading, taper)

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
        if plan.loaded and any(row.trials and "covariance" not in row.label for row in plan.detectors):
            log.warning(
                "loading is calibrated in white noise, and in clutter its Pfa can be tenfold off; give --covariance"
            )


def window_of(settings: DetectionSettings, k: int) -> RangeWindow:
    """Return the window of `k` snapshots that the settings ask for, before its strides are known."""
    return RangeWindow(k, settings.guard, 1, settings.train_frames, settings.train_bins, hop=settings.hop)


class Planner:
    """Checks all that can be checked without data, and reads the files that the settings name."""

    def __init__(self, config: Config) -> None:
        self.config, settings, frontend = config, config.detection, config.frontend
        require_within("training", settings.training or 0, MOST_TRAINING)
        self._choices = choose(settings)
        self.detectors = [choice.detector for choice in self._choices]
        require_one_loading(self.detectors)
        self.estimator = find_estimator(settings.estimator)
        self.front_end = FrontEnd(frontend, read_matrix, settings.mode == "post-doppler")
        for name in ("dopplers", "angles"):
            if (text := getattr(settings, name)) is not None:
                parse_frequencies(text, name)
        if frontend.doppler_taper and settings.mode != "post-doppler":
            raise InputError(f"doppler_taper is for the post-doppler mode, but the mode is {settings.mode}")
        if settings.train_bins > 1 and settings.mode != "post-doppler":
            raise InputError(f"train_bins is for the post-doppler mode, but the mode is {settings.mode}")
        if settings.train_bins > 1 and frontend.remove_static:
            raise InputError("remove_static empties a Doppler bin, which train_bins would train on; give only one")
        self.site = settings.thresholds and read_site(settings.thresholds)
        again = settings.stride == "auto" if settings.remeasure_stride is None else settings.remeasure_stride
        self.remeasures_stride = again and not self.site
        for choice in self._choices if settings.zoned else ():
            if not choice.detector.exact or choice.threshold is not None:
                raise InputError(
                    f"measured thresholds start from a detector's exact law, but {choice.label} is "
                    f"{'given its threshold' if choice.detector.exact else 'calibrated by Monte Carlo'}; "
                    "use it with cfar exact"
                )
        self._measured = settings.steering and measured_bank(read_matrix("steering", settings.steering))

    def sizes(self, pulses: int, channels: int) -> tuple[int, int]:
        """Return N and K, or refuse them."""
        settings = self.config.detection
        n = {"temporal": pulses, "joint": pulses * channels}.get(settings.mode, channels)
        k = settings.training or 2 * n
        require_within(f"N in the {settings.mode} mode", n, MOST_SAMPLES)
        for detector in self.detectors:
            detector.check_sizes(n, k, "training")
        return n, k

    def setup(self, geometry: Geometry, window: RangeWindow | None, subspace: Subspace | None = None) -> Setup:
        """Build the bank and find the thresholds, which may take a calibration. Snapshots have no `window`.

        With a `subspace`, only the elements that it keeps are tested.
        """
        settings, tested = self.config.detection, geometry.tested
        n, k = self.sizes(geometry.pulses, geometry.channels)
        if tested.pulse_places and settings.mode == "post-doppler":
            raise InputError(
                "the post-doppler mode's FFT needs evenly spaced pulses; select one span, or use mode joint"
            )
        places = tested.places("pulse"), tested.places("channel")
        bank = self._measured or make_bank(
            settings.mode, places[0], geometry.elements or places[1], settings.dopplers, settings.angles
        )
        if bank.vectors.shape[1] != n:
            raise InputError(f"steering has shape {bank.vectors.shape}, but the snapshots have N = {n}")
        if geometry.static_removed and subspace is None and settings.mode in ("temporal", "joint"):
            subspace = without_mean(geometry.pulses, n // geometry.pulses)
        left, whole = subspace.steering(steering_bank(bank.vectors, n)) if subspace else bank.vectors, n
        vectors, n = steering_bank(left, left.shape[1]), left.shape[1]
        for detector in self.detectors:
            detector.check_sizes(n, k, "training")
        widest = window.widened(geometry.ranges).k if window else 0
        weighting = self.estimator and Weighting(self.estimator, k, window, vectors, settings.threads, widest)
        rows = [choice.describe(settings.pfa, k, left, weighting) for choice in self._choices]
        defaults = {
            key: value
            for (_, own), detector in zip(split_list(settings.detector), self.detectors, strict=True)
            for key, value in detector.parameters.items()
            if key in DETECTOR_PARAMETERS and key not in own and isinstance(value, float)
        }
        stride, bin_stride = (window.stride, window.bin_stride) if window else (1, 1)
        spacing = {"stride": stride} | ({"bin_stride": bin_stride} if settings.train_bins > 1 else {})
        again = {"remeasure_stride": self.remeasures_stride or None}
        detection = settings.model_copy(update=defaults | {"training": k} | spacing | again)
        config = self.config.model_copy(update={"detection": detection}).absolute()
        plan = Plan(
            config=config.recorded(),
            detectors=rows,
            input="cube" if window else "snapshots",
            n=n,
            k=k,
            stride=stride,
            loaded=bool(self.detectors[0].loading),
            first_range=geometry.first_range,
            # At an edge the whole window lies on one side.
            reach=window.guard + window.span * stride + window.hop - 1 if window else 0,
            whole_cell=n == geometry.pulses * geometry.channels and self.front_end.keeps_cells,
            units=units_of(geometry),
            bank_doppler=[None if math.isnan(value) else value for value in bank.doppler.tolist()],
            bank_angle=[None if math.isnan(value) else value for value in bank.angle.tolist()],
            bank_aims=best_tones(bank.vectors, element_places(settings.mode, *places)) if self._measured else {},
            frame_period=geometry.frame_period,
            tested=tested,
            empty_lines=int(geometry.static_removed and settings.mode == "post-doppler"),
            lost_dimensions=whole - n,
            tail_bands=[] if settings.zoned else list(map(partial(_tail_band, n=n, k=k), self.detectors, rows)),
        )
        _require_peak_units(config.output, plan)
        if settings.zoned:
            plan = self._with_zones(plan, geometry, vectors)
        return Setup(plan, bank, vectors, geometry, config, window, subspace, self.detectors[0].loading)

    def _with_zones(self, plan: Plan, geometry: Geometry, vectors: Complexes) -> Plan:
        settings = self.config.detection
        members = geometry.pulses if plan.binned else plan.vectors
        zoning = make_zoning(self.detectors, plan.n, plan.k, members, settings.cfar == "measured")
        if self.site and settings.thresholds:
            zoning = with_site(zoning, plan, vectors, self.site, settings.thresholds)
        return plan.changed(zoning=zoning)


def _require_peak_units(output: OutputSettings, plan: Plan) -> None:
    if output.peak_range and Span.parse(output.peak_range).unit and not plan.units.metres_a_cell:
        raise InputError("peak_range in metres needs sample_rate, and for FMCW the chirp; or give it in cells")
    if output.peak_speed and not plan.binned and plan.bank_doppler[0] is None:
        raise InputError("peak_speed needs a Doppler, which the spatial mode and measured steering vectors do not give")
    if output.peak_speed and Span.parse(output.peak_speed).unit and not plan.units.speed_a_cycle:
        raise InputError("peak_speed in m/s needs prf and carrier; or give it in cycles per pulse")


def _tail_band(detector: Detector, row: DetectorRow, n: int, k: int) -> TailBand | None:
    """Return the bins below the threshold that about the highest 2% of the tests lie in."""
    if not (detector.exact and row.pfa and row.pfa <= _TAIL_PFA / 4):
        return None
    half = HISTOGRAM_BINS // 2
    width = (row.threshold - row.floor) / half
    first = min(max(math.ceil((detector.threshold(_TAIL_PFA, n, k) - row.floor) / width), 1), half - 1)
    fraction = detector.pfa(row.floor + first * width, n, k) - row.pfa
    return TailBand(first_bin=first, fraction=fraction) if fraction > 0 else None
