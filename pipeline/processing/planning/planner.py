"""What the settings come to once the first data are known."""

import math
from functools import partial

import numpy as np

from pipeline.config.named_list import split_list
from pipeline.config.registry import find_estimator
from pipeline.config.settings import DETECTOR_PARAMETERS, Config, DetectionSettings, OutputSettings
from pipeline.config.spans import Span
from pipeline.detection.arguments import cube_lines, pfa_of, steering_bank
from pipeline.detection.cells import adaptive, require_single_cells, shared_loading
from pipeline.detection.detector import Aperture, Detector
from pipeline.detection.theory.correction import Weighting
from pipeline.detection.training.subspace import Subspace, without_mean
from pipeline.detection.training.windows import RangeWindow
from pipeline.errors import InputError
from pipeline.frontend.bank import Bank, best_tones, element_places, make_bank, measured_bank, parse_frequencies
from pipeline.frontend.bins import stacked_bank, stacked_bins
from pipeline.frontend.chain import FrontEnd
from pipeline.frontend.cube import order_cube, snapshots_of
from pipeline.frontend.step import Geometry
from pipeline.frontend.tapers import taper
from pipeline.frontend.units import arriving_geometry, units_of
from pipeline.model.arrays import Array, Complexes
from pipeline.model.frame import Frame
from pipeline.model.limits import MOST_SAMPLES, MOST_TESTS, MOST_TRAINING, require_within
from pipeline.model.plan import DetectorRow, Plan, TailBand
from pipeline.model.tables import HISTOGRAM_BINS
from pipeline.processing.planning.choices import choose
from pipeline.processing.planning.setup import Setup
from pipeline.processing.thresholds.site import read_site, with_site
from pipeline.processing.thresholds.zones import make_zoning
from pipeline.recordings.matrices import read_matrix

_TAIL_PFA = 0.02


class Planner:
    """Checks all that can be checked without data, and reads the files that the settings name."""

    def __init__(self, config: Config) -> None:
        self.config, settings, frontend = config, config.detection, config.frontend
        require_within("training", settings.training or 0, MOST_TRAINING)
        self._choices = choose(settings, config.objects)
        self.detectors = [choice.detector for choice in self._choices]
        shared_loading(self.detectors)
        self.estimator = config.objects.get(settings.estimator) or find_estimator(settings.estimator)
        self.front_end = FrontEnd(
            frontend, partial(read_matrix, objects=config.objects), settings.mode == "post-doppler"
        )
        for name in ("dopplers", "angles"):
            if (text := getattr(settings, name)) is not None:
                parse_frequencies(text, name)
        _require_fitting_mode(config)
        self.site = settings.thresholds and read_site(settings.thresholds)
        again = settings.stride == "auto" if settings.remeasure_stride is None else settings.remeasure_stride
        self.remeasures_stride = again and not self.site
        for choice in self._choices if settings.zoned else ():
            if not choice.detector.traits.has_law or choice.threshold is not None:
                raise InputError(
                    f"measured thresholds start from a detector's exact law, but {choice.label} is "
                    f"{'given its threshold' if choice.detector.traits.has_law else 'calibrated by Monte Carlo'}; "
                    "use it with cfar exact"
                )
        self._measured = settings.steering and measured_bank(read_matrix("steering", settings.steering, config.objects))

    def window(self, k: int) -> RangeWindow:
        """Return the window of `k` snapshots that the settings ask for, before its strides are known."""
        settings, cells = self.config.detection, max(one.traits.cells for one in self.detectors)
        return RangeWindow(k, settings.guard, 1, settings.train_frames, settings.train_bins, 1, settings.hop, cells)

    def lines(self, cube: Array, geometry: Geometry) -> tuple[Array, tuple[int, ...]]:
        """Return the snapshots (line, range, N) of a cube from the front end, and the shape of its cells."""
        settings = self.config.detection
        if settings.bins > 1:
            cube = stacked_bins(cube, settings.bins, geometry.channel_delays)
        return cube_lines(snapshots_of(cube, settings.mode))

    def sizes(self, pulses: int, channels: int) -> tuple[int, int]:
        """Return N and K, or refuse them."""
        settings = self.config.detection
        n = {"temporal": pulses, "joint": pulses * channels}.get(settings.mode, channels * settings.bins)
        if settings.bins > pulses:
            raise InputError(f"bins is {settings.bins}, but the cube has only {pulses} pulses")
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
        if bank.vectors.shape[1] * settings.bins != n:
            own = f"a bin has {geometry.channels} channels" if settings.bins > 1 else f"the snapshots have N = {n}"
            hint = "; it looks transposed, so give one vector per row" * (len(bank.vectors) * settings.bins == n)
            raise InputError(f"steering has shape {bank.vectors.shape}, but {own}{hint}")
        if settings.bins > 1:
            weights = taper("doppler_taper", self.config.frontend.doppler_taper, geometry.pulses)
            bank = stacked_bank(bank, settings.bins, weights)
        if window:
            window = window._replace(cut_cells=self.window(k).cut_cells)
            window.require_room(geometry.ranges, n, geometry.pulses)
        else:
            require_single_cells(self.detectors)
        if geometry.static_removed and subspace is None and settings.mode in ("temporal", "joint"):
            subspace = without_mean(geometry.pulses, n // geometry.pulses)
        left, whole = subspace.steering(steering_bank(bank.vectors, n)) if subspace else bank.vectors, n
        vectors, n = steering_bank(left, left.shape[1]), left.shape[1]
        for detector in self.detectors:
            detector.check_sizes(n, k, "training")
        aperture = _aperture(bank, geometry, settings, subspace)
        detectors = [one.for_aperture(aperture) for one in self.detectors]
        widest = window.widened(geometry.ranges).k if window else 0
        weighting = self.estimator and Weighting(self.estimator, k, window, vectors, settings.threads, widest)
        empty = int(geometry.static_removed and settings.mode == "post-doppler")
        if settings.alarms_per_frame:
            cells = (geometry.pulses * geometry.channels * settings.bins // whole - empty) * geometry.ranges
            settings = settings.model_copy(update={"pfa": pfa_of(settings.alarms_per_frame, cells * len(vectors))})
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
            loaded=bool(shared_loading(detectors)) or not adaptive(detectors),
            first_range=geometry.first_range,
            reach=window.reach if window else 0,
            whole_cell=n == geometry.pulses * geometry.channels and self.front_end.keeps_cells,
            units=units_of(geometry),
            bank_doppler=[None if math.isnan(value) else value for value in bank.doppler.tolist()],
            bank_angle=[None if math.isnan(value) else value for value in bank.angle.tolist()],
            bank_aims=best_tones(self._measured.vectors, element_places(settings.mode, *places))
            if self._measured
            else {},
            frame_period=geometry.frame_period,
            tested=tested,
            empty_lines=empty,
            fixed_estimator=not all(one.traits.of_m_and_q for one in detectors),
            lost_dimensions=whole - n,
            tail_bands=[] if settings.zoned else list(map(partial(_tail_band, n=n, k=k), self.detectors, rows)),
        )
        _require_peak_units(config.output, plan)
        if settings.zoned:
            plan = self._with_zones(plan, geometry, vectors)
        return Setup(plan, bank, vectors, geometry, config, window, subspace, detectors)

    def foreseen(self, frame: Frame | tuple[int, int]) -> Plan:
        """Return the plan for frames like this one, or of so many pulses and channels. `auto` strides count as 1."""
        if not isinstance(frame, Frame):
            if self.config.detection.alarms_per_frame:
                raise InputError("alarms_per_frame needs the frame's size; give --shape and --axes, or a --recording")
            geometry = Geometry(*frame, MOST_TESTS)
        elif frame.kind == "cube":
            geometry = self.front_end.apply(order_cube(frame.arrays["cube"], frame.axes["cube"]))[1]
        else:
            return self.setup(self.snapshot_geometry(frame.arrays["cut"]), None).plan
        window = self.window(self.sizes(geometry.pulses, geometry.channels)[1])
        stride, bin_stride = (self.known_stride(key) or 1 for key in ("stride", "bin_stride"))
        return self.setup(geometry, window._replace(stride=stride, bin_stride=bin_stride)).plan

    def known_stride(self, key: str) -> int | None:
        """Return `stride` or `bin_stride`; None if it is yet to be measured. A site's thresholds bring their own."""
        value = getattr(self.config.detection, key)
        value = self.site.plan.setting(key) if self.site and value == "auto" else value
        return value if isinstance(value, int) else None

    def snapshot_geometry(self, cut: Array) -> Geometry:
        """Return the geometry of a snapshots frame with these CUTs (B, N), or refuse settings that need cubes."""
        mode = self.config.detection.mode
        if mode not in ("temporal", "spatial"):
            raise InputError(f"mode {mode} needs cube frames; snapshots frames take temporal or spatial")
        if self.front_end.steps or self.config.detection.train_frames > 1:
            raise InputError(
                "compress, select, the other steps and train_frames need cube frames, but this one holds snapshots"
            )
        pulses, channels = (cut.shape[1], 1) if mode == "temporal" else (1, cut.shape[1])
        return arriving_geometry(self.config.frontend, pulses, channels, len(cut))

    def _with_zones(self, plan: Plan, geometry: Geometry, vectors: Complexes) -> Plan:
        settings = self.config.detection
        members = geometry.pulses if plan.binned else plan.vectors
        zoning = make_zoning(self.detectors, plan.n, plan.k, members, settings.cfar == "measured")
        if self.site and settings.thresholds:
            zoning = with_site(zoning, plan, vectors, self.site, settings.thresholds)
        return plan.changed(zoning=zoning)


def _aperture(bank: Bank, geometry: Geometry, settings: DetectionSettings, subspace: Subspace | None) -> Aperture:
    """Its places lie along the pulses, if a snapshot has several, and else along the array."""
    tested = geometry.tested
    axes = element_places(settings.mode, tested.places("pulse"), geometry.elements or tested.places("channel"))
    places = np.tile(max(axes.values(), key=lambda own: np.ptp(own) > 0), settings.bins)
    return Aperture(steering_bank(bank.vectors, len(places)), places, subspace.left if subspace else lambda rows: rows)


def _require_fitting_mode(config: Config) -> None:
    settings, frontend = config.detection, config.frontend
    binned = {"doppler_taper": frontend.doppler_taper, "train_bins": settings.train_bins > 1, "bins": settings.bins > 1}
    for name in filter(binned.get, binned):
        if settings.mode != "post-doppler":
            raise InputError(f"{name} is for the post-doppler mode, but the mode is {settings.mode}")
        if frontend.remove_static and name != "doppler_taper":
            raise InputError(f"remove_static empties a Doppler bin, which {name} would train on; give only one")
    if binned["train_bins"] and binned["bins"]:
        raise InputError("with bins, the snapshots of neighbouring bins overlap and cannot train; leave out train_bins")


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
