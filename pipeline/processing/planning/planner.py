"""Resolves the settings into a plan, once the first data are known."""

import math
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from pipeline.config.combinations import FRONT_END, SNAPSHOTS, detector_features, features_of, require_compatible
from pipeline.config.named_list import split_list
from pipeline.config.registry import find_estimator
from pipeline.config.settings import DETECTOR_PARAMETERS, Config, DetectionSettings, OutputSettings
from pipeline.config.spans import Span
from pipeline.detection.arguments import cube_lines, pfa_of, steering_bank
from pipeline.detection.cells import is_plain
from pipeline.detection.detector import Aperture, Detector
from pipeline.detection.detectors.persymmetric import mirrored_one
from pipeline.detection.symmetry import real_bank
from pipeline.detection.theory.correction import weighting_of
from pipeline.detection.theory.null import NullDistribution
from pipeline.detection.training.subspace import Subspace, without_mean
from pipeline.detection.training.windows import Pooling, RangeWindow
from pipeline.errors import InputError
from pipeline.frontend.bank import Bank, best_tones, element_places, make_bank, measured_bank, parse_frequencies
from pipeline.frontend.bins import stacked_bank, stacked_bins
from pipeline.frontend.chain import FrontEnd
from pipeline.frontend.cube import order_cube, snapshots_of
from pipeline.frontend.step import Geometry
from pipeline.frontend.units import arriving_geometry, units_of
from pipeline.model.arrays import Array, Complexes
from pipeline.model.axes import FrameKind
from pipeline.model.frame import Frame
from pipeline.model.identity import BANK, digest_of
from pipeline.model.limits import MOST_SAMPLES, MOST_TESTS, MOST_TRAINING, require_within
from pipeline.model.plan import DetectorRow, Plan, TailBand
from pipeline.model.tables import HISTOGRAM_BINS
from pipeline.processing.planning.choices import Choice, choose
from pipeline.processing.planning.preset import with_preset
from pipeline.processing.planning.setup import Setup
from pipeline.processing.planning.symmetry import symmetric_part
from pipeline.processing.thresholds.site import Site, read_site, with_site
from pipeline.processing.thresholds.zones import make_zoning
from pipeline.recordings.matrices import file_digests, read_matrix

_TAIL_PFA = 0.02
_HIGHEST_PFA_WITH_TAIL = _TAIL_PFA / 4
# Beyond its main lobe, a taper leaks clutter at rest into these bins. Further ones get too little to matter.
_LEAKING_BINS = slice(2, 6)
_USUAL_FRAME = Geometry(pulses=16, channels=4, ranges=256)
_CACHED_WINDOWS = 4


class _TestedSpace(NamedTuple):
    """The `bank`, and its `vectors` (vector, N) in the `subspace` that is tested.

    `by_design` is the subspace that the settings alone give, whatever the data. `mirroring` is the basis that
    persymmetric detectors use.
    """

    bank: Bank
    vectors: Complexes
    subspace: Subspace | None
    by_design: Subspace | None
    mirroring: Complexes | None


class _Thresholds(NamedTuple):
    """For each detector: as it was chosen, as fitted to the aperture, its null distribution, and its row of a plan."""

    choices: list[Choice]
    detectors: list[Detector]
    nulls: list[NullDistribution]
    rows: list[DetectorRow]

    def tail_bands(self, n: int, k: int) -> list[TailBand | None]:
        return [_tail_band(choice.detector, row, n, k) for choice, row in zip(self.choices, self.rows, strict=True)]


class Planner:
    """Checks all that can be checked without data, and reads the files that the settings name.

    A preset is settled by `for_frame`. Until then it has the settings of a usual frame.
    """

    def __init__(self, config: Config) -> None:
        self._unspaced_window = lru_cache(maxsize=_CACHED_WINDOWS)(self._window)
        self._unsettled = config if config.open_keys else None
        if config.open_keys:
            config = with_preset(config, "cube", _USUAL_FRAME)
        self.config, settings, frontend = config, config.detection, config.frontend
        require_within("training", settings.training or 0, MOST_TRAINING)
        self._choices = choose(settings, config.objects)
        self.detectors = [choice.detector for choice in self._choices]
        given = [choice.threshold for choice in self._choices]
        self.features = features_of(config) + detector_features(self.detectors, given)
        require_compatible(*self.features)
        self.estimator = config.objects.get(settings.estimator) or find_estimator(settings.estimator)
        self.front_end = FrontEnd(
            frontend, partial(read_matrix, objects=config.objects), settings.mode == "post-doppler"
        )
        for name in ("dopplers", "angles", "elevations"):
            if (text := getattr(settings, name)) is not None:
                parse_frequencies(text, name)
        self.site = settings.thresholds and read_site(settings.thresholds)
        again = settings.stride == "auto" if settings.remeasure_stride is None else settings.remeasure_stride
        self.remeasures_stride = again and not self.site
        self._measured = settings.steering and measured_bank(read_matrix("steering", settings.steering, config.objects))
        self._digests = file_digests(config)

    def for_frame(self, kind: FrameKind, shape: tuple[int, ...]) -> "Planner":
        """Return the planner for a (pulse, channel, range) cube of this `shape`, or for CUTs (B, N)."""
        if (config := self._unsettled) is None:
            return self
        if kind == "cube":
            geometry = FrontEnd(config.frontend, partial(read_matrix, objects=config.objects)).geometry(shape)
        else:
            geometry = _snapshot_geometry(config, shape)
        return Planner(with_preset(config, kind, geometry))

    def window(self, geometry: Geometry, stride: int = 1, bin_stride: int = 1) -> RangeWindow:
        """Return the window that the settings ask for, with these strides."""
        return self._unspaced_window(geometry).spaced(stride, bin_stride, geometry.ranges)

    def _window(self, geometry: Geometry) -> RangeWindow:
        settings, (n, k), pooling = self.config.detection, self.sizes(geometry), None
        if settings.window == "pooled":
            pooling = Pooling(n, geometry.pulses, 0)
            if geometry.binned:  # snapshots of several bins overlap
                leakage = np.abs(np.fft.fft(geometry.taper)[_LEAKING_BINS] / geometry.taper.sum()) ** 2
                step = geometry.independent_bins + settings.bins - 1
                pooling = Pooling(n, geometry.pulses, step, tuple(leakage.tolist()))
        layers = settings.train_frames, settings.train_bins
        cells = max(detector.traits.cells for detector in self.detectors)
        return RangeWindow(k, settings.guard, 1, *layers, 1, settings.hop, cells, geometry.untested_bins, pooling)

    def lines(self, cube: Array, geometry: Geometry) -> tuple[Array, tuple[int, ...]]:
        """Return the snapshots (line, range, N) of a cube from the front end, and the shape of its cells."""
        settings = self.config.detection
        if settings.bins > 1:
            cube = stacked_bins(cube, settings.bins, geometry.channel_delays)
        return cube_lines(snapshots_of(cube, settings.mode))

    def sizes(self, geometry: Geometry) -> tuple[int, int]:
        """Return N and K, or refuse them."""
        settings, pulses, channels = self.config.detection, geometry.pulses, geometry.channels
        n = {"temporal": pulses, "joint": pulses * channels}.get(settings.mode, channels * settings.bins)
        if settings.bins > pulses:
            raise InputError(f"bins is {settings.bins}, but the cube has only {pulses} pulses")
        require_within(f"N in the {settings.mode} mode", n, MOST_SAMPLES)
        if settings.window == "pooled":  # its K follows from the window
            return n, 2 * n
        k = settings.training or 2 * n
        for detector in self.detectors:
            detector.check_sizes(n, k, "training")
        return n, k

    def setup(self, geometry: Geometry, window: RangeWindow | None, subspace: Subspace | None = None) -> Setup:
        """Build the bank and find the thresholds, which may take a calibration. Snapshots have no `window`.

        With a `subspace`, only the elements that it keeps are tested.
        """
        settings, (full_n, k) = self.config.detection, self.sizes(geometry)
        bank = self._bank(geometry, full_n)
        if window:
            window = window._replace(cut_cells=self.window(geometry).cut_cells)
            window.require_room(geometry.ranges, full_n, geometry.pulses)
            k = window.k
        else:
            require_compatible(*self.features, SNAPSHOTS)
        space = self._tested_space(geometry, bank, subspace, k)
        lines = geometry.pulses * geometry.channels * settings.bins // full_n - len(geometry.untested_bins)
        config = self._resolved(k, window, lines * geometry.ranges * len(space.vectors))
        thresholds = self._thresholds(config.detection.pfa, geometry, window, space, k)
        plan = self._plan(config, geometry, window, space, k, thresholds)
        _require_peak_units(config.output, plan)
        if settings.zoned:
            plan = self._with_zones(plan, geometry, thresholds.nulls, config.detection.pfa)
        return Setup(plan, bank, space.vectors, geometry, config, window, space.subspace, thresholds.detectors)

    def _tested_space(self, geometry: Geometry, bank: Bank, subspace: Subspace | None, k: int) -> _TestedSpace:
        """Return the part of a snapshot that is tested, or refuse a size that a detector cannot take."""
        by_design = basis = None
        if geometry.static_removed and self.config.detection.mode in ("temporal", "joint"):
            by_design = without_mean(geometry.pulses, bank.vectors.shape[1] // geometry.pulses)
        subspace = subspace or by_design
        if mirrored_one(self.detectors):
            subspace, basis = symmetric_part(bank, subspace)
            real_bank(_tested_vectors(bank, subspace), basis)  # which refuses a vector that is not symmetric
        vectors = _tested_vectors(bank, subspace)
        for detector in self.detectors:
            detector.check_sizes(vectors.shape[1], k, "training")
        return _TestedSpace(bank, vectors, subspace, by_design, basis)

    def _thresholds(
        self, pfa: float, geometry: Geometry, window: RangeWindow | None, space: _TestedSpace, k: int
    ) -> _Thresholds:
        """Fit the detectors to the elements that are tested, and find each one's threshold."""
        settings, vectors = self.config.detection, space.vectors
        choices = [choice.for_pfa(pfa) for choice in self._choices]
        aperture = _aperture(space.bank, geometry, settings, space.subspace)._replace(mirroring=space.mirroring)
        detectors = [choice.detector.for_aperture(aperture) for choice in choices]
        weighting = weighting_of(self.estimator, detectors, k, vectors, settings.threads, window, geometry.ranges)
        nulls = [NullDistribution(detector, k, vectors, weighting) for detector in detectors]
        rows = [choice.describe(pfa, null) for choice, null in zip(choices, nulls, strict=True)]
        if settings.window == "pooled":
            rows = [row.model_copy(update={"method": "approximate"}) if row.method == "exact" else row for row in rows]
        return _Thresholds(choices, detectors, nulls, rows)

    def _plan(
        self,
        config: Config,
        geometry: Geometry,
        window: RangeWindow | None,
        space: _TestedSpace,
        k: int,
        thresholds: _Thresholds,
    ) -> Plan:
        """Return the plan, as yet without zones. `config` has the resolved settings."""
        settings, bank, n = self.config.detection, space.bank, space.vectors.shape[1]
        places = element_places(settings.mode, replace(geometry, elements=None, heights=None))
        return Plan(
            config=config.recorded(),
            detectors=thresholds.rows,
            input="cube" if window else "snapshots",
            n=n,
            k=k,
            stride=window.stride if window else 1,
            loaded=not is_plain(thresholds.detectors) or settings.window == "pooled",
            persymmetric=mirrored_one(thresholds.detectors) is not None,
            first_range=geometry.first_range,
            reach=window.reach if window else 0,
            whole_cell=n == geometry.pulses * geometry.channels and self.front_end.keeps_cells,
            units=units_of(geometry),
            bank_doppler=_recorded(bank.doppler),
            bank_angle=_recorded(bank.angle),
            bank_elevation=_recorded(bank.elevation) if "elevation" in bank.places else [],
            bank_alias=bank.alias.tolist() if bank.aliases > 1 else [],
            aliases=bank.aliases,
            bank_aims=best_tones(self._measured.vectors, places) if self._measured else {},
            frame_period=geometry.frame_period,
            tested=geometry.tested,
            empty_lines=len(geometry.untested_bins),
            lost_dimensions=bank.vectors.shape[1] - n,
            digests=self._digests | {BANK: digest_of(_tested_vectors(bank, space.by_design))},
            cut_cells=window.cut_cells if window else 1,
            tail_bands=[] if settings.zoned else thresholds.tail_bands(n, k),
        )

    def _with_zones(self, plan: Plan, geometry: Geometry, nulls: list[NullDistribution], pfa: float) -> Plan:
        """Return the plan with the zones that have thresholds of their own, and with a site's thresholds if given."""
        settings = self.config.detection
        members = geometry.pulses if plan.binned else plan.vectors
        ranges = geometry.ranges if plan.input == "cube" else 1
        zoning = make_zoning(nulls, pfa, members, settings.cfar == "measured", ranges)
        if self.site and settings.thresholds:
            zoning = with_site(zoning, plan, self._migrated(self.site, plan, geometry), settings.thresholds)
        return plan.changed(zoning=zoning)

    def _migrated(self, site: Site, plan: Plan, geometry: Geometry) -> Site:
        """Release 0.2.0 had the BGT60's bank mirrored. Zones of Doppler bins do not depend on that."""
        if plan.binned and geometry.elements and site.plan.config["frontend"].get("elements") == "bgt60tr13c":
            mirrored = replace(geometry, elements=tuple(1 - place for place in geometry.elements), heights=None)
            former = self._bank(mirrored, self.sizes(geometry)[0])
            if site.plan.digests[BANK] == digest_of(_tested_vectors(former, None)):
                return site._replace(plan=site.plan.changed(digests=site.plan.digests | {BANK: plan.digests[BANK]}))
        return site

    def foreseen(self, frame: Frame | tuple[int, int]) -> Plan:
        """Return the plan for frames like this one, or of so many pulses and channels. `auto` strides count as 1."""
        if not isinstance(frame, Frame):
            if self.config.detection.alarms_per_frame or self.config.detection.window == "pooled":
                raise InputError(
                    "alarms_per_frame, the pooled window and the preset need the frame's size; give --shape and "
                    "--axes, or a --recording"
                )
            planner, geometry = self, Geometry(*frame, MOST_TESTS)
        elif frame.kind == "cube":
            planner = self.for_frame("cube", shape := order_cube(frame.arrays["cube"], frame.axes["cube"]).shape)
            geometry = planner.front_end.geometry(shape)
        else:
            planner = self.for_frame("snapshots", frame.arrays["cut"].shape)
            return planner.setup(planner.snapshot_geometry(frame.arrays["cut"]), None).plan
        strides = (planner.known_stride(key) or 1 for key in ("stride", "bin_stride"))
        return planner.setup(geometry, planner.window(geometry, *strides)).plan

    def known_stride(self, key: str) -> int | None:
        """Return `stride` or `bin_stride`; None if it is yet to be measured. A site's thresholds bring their own."""
        value = getattr(self.config.detection, key)
        value = self.site.plan.setting(key) if self.site and value == "auto" else value
        return value if isinstance(value, int) else None

    def snapshot_geometry(self, cut: Array) -> Geometry:
        """Return the geometry of a snapshots frame with these CUTs (B, N), or refuse settings that need cubes."""
        require_compatible(*self.features, SNAPSHOTS, *([FRONT_END] if self.front_end.steps else []))
        return _snapshot_geometry(self.config, cut.shape)

    def _bank(self, geometry: Geometry, n: int) -> Bank:
        settings = self.config.detection
        bank = self._measured or make_bank(settings, geometry)
        if bank.vectors.shape[1] * settings.bins != n:
            wanted = f"a bin has {geometry.channels} channels" if settings.bins > 1 else f"the snapshots have N = {n}"
            hint = "; it looks transposed, so give one vector per row" if len(bank.vectors) * settings.bins == n else ""
            raise InputError(f"steering has shape {bank.vectors.shape}, but {wanted}{hint}")
        return stacked_bank(bank, settings.bins, geometry.taper) if settings.bins > 1 else bank

    def _resolved(self, k: int, window: RangeWindow | None, tests: int) -> Config:
        """Return the settings with the values that were left to a default or the data, for this number of `tests`."""
        settings = self.config.detection
        values: dict[str, object] = {
            key: value
            for (_, given), detector in zip(split_list(settings.detector), self.detectors, strict=True)
            for key, value in detector.parameters.items()
            if key in DETECTOR_PARAMETERS and key not in given and isinstance(value, float)
        }
        values |= {"training": k if settings.window == "sliding" else None, "stride": window.stride if window else 1}
        values["remeasure_stride"] = self.remeasures_stride or None
        if window and window.bins > 1:
            values["bin_stride"] = window.bin_stride
        if settings.alarms_per_frame:
            values["pfa"] = pfa_of(settings.alarms_per_frame, tests)
        return self.config.model_copy(update={"detection": settings.model_copy(update=values)}).absolute()


def _snapshot_geometry(config: Config, shape: tuple[int, ...]) -> Geometry:
    pulses, channels = (shape[1], 1) if config.detection.mode == "temporal" else (1, shape[1])
    return arriving_geometry(config.frontend, pulses, channels, shape[0])


def _recorded(frequencies: Array) -> list[float | None]:
    return [None if math.isnan(value) else value for value in frequencies.tolist()]


def _tested_vectors(bank: Bank, subspace: Subspace | None) -> Complexes:
    vectors = steering_bank(bank.vectors, bank.vectors.shape[1])
    return steering_bank(subspace.steering(vectors), len(subspace.kept)) if subspace else vectors


def _aperture(bank: Bank, geometry: Geometry, settings: DetectionSettings, subspace: Subspace | None) -> Aperture:
    """Its places lie along the pulses, if a snapshot has several, and else along the array."""
    axes = element_places(settings.mode, geometry)
    places = np.tile(max(axes.values(), key=lambda positions: np.ptp(positions) > 0), settings.bins)
    return Aperture(steering_bank(bank.vectors, len(places)), places, subspace.left if subspace else lambda rows: rows)


def _require_peak_units(output: OutputSettings, plan: Plan) -> None:
    if output.peak_range and Span.parse(output.peak_range).unit and not plan.units.metres_a_cell:
        raise InputError("peak_range in metres needs sample_rate, and for FMCW the chirp; or give it in cells")
    if output.peak_speed and not plan.binned and plan.bank_doppler[0] is None:
        raise InputError("peak_speed needs a Doppler, which the spatial mode and measured steering vectors do not give")
    if output.peak_speed and Span.parse(output.peak_speed).unit and not plan.units.speed_a_cycle:
        raise InputError("peak_speed in m/s needs prf and carrier; or give it in cycles per pulse")


def _tail_band(detector: Detector, row: DetectorRow, n: int, k: int) -> TailBand | None:
    """Return the bins below the threshold that about the highest 2% of the tests lie in."""
    if not (detector.exact and row.pfa and row.pfa <= _HIGHEST_PFA_WITH_TAIL):
        return None
    half = HISTOGRAM_BINS // 2
    width = (row.threshold - row.floor) / half
    first = min(max(math.ceil((detector.threshold(_TAIL_PFA, n, k) - row.floor) / width), 1), half - 1)
    fraction = detector.pfa(row.floor + first * width, n, k) - row.pfa
    return TailBand(first_bin=first, fraction=fraction) if fraction > 0 else None
