"""One frame's result, as users' programs get it."""

from __future__ import annotations

import marshal
import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from pipeline.api import plots
from pipeline.api.coordinates import coordinates, data_set, thresholds_of
from pipeline.api.tables import data_frame
from pipeline.errors import InputError
from pipeline.frontend.units import fill_physical
from pipeline.model.arrays import Array, Labelled
from pipeline.model.plan import Plan, detector_place
from pipeline.model.result import Result
from pipeline.tracking.scans import Scan


@dataclass(frozen=True, eq=False, repr=False)
class FrameResult:
    """The result of one frame, from `StreamDetector` or `Subscriber`.

    Attributes
    ----------
    detections, peaks : NumPy structured arrays
        Tables with the columns of the run file's.
    detectors : list of dict
        The label, threshold and Pfa of each detector, which the tables' `detector` column indexes.
    statistics : array (..., range), or None
        Each cell's largest statistic over the bank, or all of them, as the `statistics` setting asks.
    valid : array (..., range)
        Whether each cell could be tested. Both arrays begin at range cell `first_range`.
    axes : dict
        The names of those two arrays' axes.
    thresholds : array (detector, zone), or None
        The measured thresholds, if there are any: each zone's highest over range.
    range_thresholds : array (detector, zone, range), or None
        The same at each range cell.
    stream, sequence : str and int
        The stream, and the frame's number in it.
    time_ns, radar_time_s : int, and float or None
        When the frame was sent, and when the radar took it.
    loss_factor : float
        The mean of 1 / (1 + q - m).
    settings, units : dict
        The resolved settings, and the scales from cells and cycles to physical units.

    Examples
    --------
    >>> cube = np.random.default_rng(0).standard_normal((16, 1, 600)).view(complex)
    >>> cube[:, 0, 123] += 5
    >>> result = pipeline.StreamDetector(detector="kelly", pfa=1e-8, sample_rate=1e6).process(cube)
    >>> result
    <FrameResult 0: 1 peaks from 1 detections; kelly>
    >>> round(float(result.to_xarray().statistic.squeeze().idxmax("range")))
    123
    """

    stream: str
    sequence: int
    time_ns: int
    detections: Array
    peaks: Array
    first_range: int
    valid: Array
    statistics: Array | None
    axes: dict[str, tuple[str, ...]]
    loss_factor: float
    detectors: list[dict[str, Any]]
    settings: dict[str, Any]
    thresholds: Array | None = None
    radar_time_s: float | None = None
    units: dict[str, float | None] = field(default_factory=dict)
    _plan: Plan | None = None
    range_thresholds: Array | None = None

    def __repr__(self) -> str:
        invalid = f"; {count:,} cells not valid" if (count := self.valid.size - int(self.valid.sum())) else ""
        counts = f"{len(self.peaks):,} peaks from {len(self.detections):,} detections"
        return f"<FrameResult {self.sequence}: {counts}; {', '.join(self.labels)}{invalid}>"

    @property
    def labels(self) -> list[str]:
        """Each detector's name and parameters."""
        return [row["label"] for row in self.detectors]

    def to_pandas(self, table: str = "peaks") -> Any:
        """Return the `table` of peaks or of detections as a pandas.DataFrame, with each row's detector as `label`."""
        if table not in ("peaks", "detections"):
            raise InputError(f"table is {table!r}; a frame's result has peaks and detections")
        time = math.nan if self.radar_time_s is None else self.radar_time_s
        return data_frame(getattr(self, table), self.labels).assign(time_ns=self.time_ns, radar_time_s=time)

    def to_xarray(self) -> Any:
        """Return an xarray.Dataset of `statistic`, `valid` and `threshold`, with physical coordinates where known."""
        plan, statistic = self._kept()
        arrays = {"statistic": statistic, "valid": Labelled(self.valid, self.axes["valid"])} | thresholds_of(plan)
        return data_set(arrays, coordinates(plan, statistic.axes, statistic.values.shape), {"frame": self.sequence})

    def plot(self, detector: int | str = 0, ax: Any = None) -> Any:
        """Draw a detector's statistic with its peaks, on `ax` or a new figure, and return the Matplotlib Axes.

        It is a map over range and Doppler in post-doppler mode, or over range and the bank with `statistics="all"`.
        Otherwise it is a curve over range. The `detector` is a place in the list of them, or a name.
        """
        plan, (values, axes) = self._kept()
        place, places = detector_place(detector, self.labels), coordinates(plan, axes, values.shape)
        row, sizes = plan.detectors[place], dict(zip(axes, values.shape, strict=True))
        if "detector" in axes:
            values, axes = values[place], axes[1:]
        shown = [*[name for name in ("doppler", "steering") if sizes.get(name, 1) > 1][:1], "range"]
        values = np.moveaxis(values, [axes.index(name) for name in shown], range(len(shown)))
        values = np.fmax.reduce(values, axis=tuple(range(len(shown), values.ndim)))
        *up, across = (plots.scale_of(name, sizes[name], places) for name in shown)
        levels, peaks = (
            plots.Levels(row.label, row.floor, row.threshold, plan.zoning is not None),
            self.peaks[self.peaks["detector"] == place],
        )
        if not up:
            return plots.profile(ax, values, across, levels)
        if plan.aliases > 1:  # a target that aliases is marked where the map shows it
            peaks["doppler"] = (peaks["doppler"] + 0.5) % 1 - 0.5
            fill_physical(peaks, plan.units)
        return plots.image(ax, values, across, up[0], levels, (peaks[across.name], peaks[up[0].name]))

    def _scan(self, detector: int | str) -> Scan:
        if self._plan is None:
            raise InputError("the result has no plan; take it from a StreamDetector or a Subscriber")
        place = detector_place(detector, self.labels)
        peaks = self.peaks[self.peaks["detector"] == place]
        return Scan(self.sequence, self.radar_time_s, self.time_ns, peaks, self._plan, place)

    def _kept(self) -> tuple[Plan, Labelled]:
        if self.statistics is None or self._plan is None:
            raise InputError("the result has no statistics; set statistics to max or all")
        return self._plan, Labelled(self.statistics, self.axes["statistics"])

    @classmethod
    def of(cls, result: Result) -> FrameResult:
        """Unpack the detector stage's result."""
        plan, highest, by_range = result.plan, None, None
        detectors, settings = marshal.loads(_described(plan))
        if plan.zoning and result.thresholds is not None:
            blocks = plan.zoning.block_of(np.arange(result.valid.values.shape[-1]))
            highest, by_range = result.thresholds.max(axis=2), result.thresholds[..., blocks]
        return cls(
            stream=result.stream,
            sequence=result.sequence,
            time_ns=result.time_ns,
            detections=result.detections,
            peaks=result.peaks,
            first_range=plan.first_range,
            valid=result.valid.values,
            statistics=None if result.statistics is None else result.statistics.values,
            axes={name: array.axes for name, array in result.arrays.items()},
            loss_factor=result.loss_factor,
            detectors=detectors,
            settings=settings,
            thresholds=highest,
            range_thresholds=by_range,
            radar_time_s=result.radar_time_s,
            units=dict(vars(plan.units)),
            _plan=plan,
        )


@lru_cache(maxsize=8)
def _described(plan: Plan) -> bytes:
    """Return a plan's detectors and settings in the form from which each result gets its own copy fastest."""
    return marshal.dumps(([row.model_dump() for row in plan.detectors], plan.model_dump(include={"config"})["config"]))
