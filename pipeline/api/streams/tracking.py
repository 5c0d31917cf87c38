"""Peaks as detections for Stone Soup's trackers."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pipeline.api.streams.result import FrameResult
from pipeline.api.tables import detector_place
from pipeline.errors import InputError
from pipeline.extensions.extras import needs_extra
from pipeline.model.arrays import Rows
from pipeline.model.tables import plain_rows
from pipeline.runfile.reader import RunReader

_EPOCH = datetime(1970, 1, 1)
_ERRORS = {"doppler": "doppler_error", "angle": "angle_error", "velocity_m_s": "velocity_error_m_s"}
_ERRORS |= {"angle_deg": "angle_error_deg", "bearing": "angle_error_deg"}
_MEASURES = ("range", "range_m", *_ERRORS)


class _Scan(NamedTuple):
    """One detector's peaks in one frame."""

    seconds: float
    peaks: Rows
    units: Mapping[str, float | None]


def stone_soup_reader(
    source: str | os.PathLike[str] | RunReader | Iterable[FrameResult],
    measure: Sequence[str] = ("range",),
    model: Callable[..., Any] | None = None,
    detector: int | str = 0,
) -> Any:
    """Give a run's peaks to Stone Soup's trackers. It needs the `stonesoup` extra.

    Parameters
    ----------
    source : path, Run, Subscriber, or other FrameResults
        Where the peaks come from.
    measure : list of str
        The columns of the peaks that make a measurement. `bearing` is the angle in radians.
    model : function, optional
        Builds the measurement model from the keyword `noise_covar`, which has each peak's own errors. The default is
        linear, for a state that has each measured value followed by its rate.
    detector : int or str
        The place of one in the run's list of detectors, or its name.

    Returns
    -------
    stonesoup.reader.DetectionReader
        It yields each frame's time and detections.

    Examples
    --------
    >>> len(list(pipeline.stone_soup_reader("demo.h5")))
    20
    """
    try:
        from stonesoup.buffered_generator import BufferedGenerator
        from stonesoup.models.measurement.linear import LinearGaussian
        from stonesoup.reader import DetectionReader
        from stonesoup.types.angle import Bearing
        from stonesoup.types.detection import Detection
    except ImportError:
        raise InputError(needs_extra("tracking", "stonesoup")) from None
    names = [measure] if isinstance(measure, str) else list(measure)
    if not names or not set(names) <= set(_MEASURES):
        raise InputError(f"measure is {measure!r}; choose from {', '.join(_MEASURES)}")
    origin = RunReader(Path(source)) if isinstance(source, str | os.PathLike) else source

    def detection(peak: Mapping[str, Any], scan: _Scan, time: datetime) -> Any:
        values, errors = zip(*(_measured(name, peak, scan) for name in names), strict=True)
        state = [Bearing(value) if name == "bearing" else value for name, value in zip(names, values, strict=True)]
        noise = np.diag(np.square(errors))
        mapping = tuple(range(0, 2 * len(names), 2))
        own = model(noise_covar=noise) if model else LinearGaussian(2 * len(names), mapping, noise)
        return Detection(state, timestamp=time, measurement_model=own, metadata=dict(peak))

    def detections_gen(_: object) -> Iterator[tuple[datetime, set[Any]]]:
        last = -math.inf
        for scan in _stored(origin, detector) if isinstance(origin, RunReader) else _live(origin, detector):
            if scan.seconds < last:
                raise InputError("the frames' time goes back, as when a source restarts; track each stream separately")
            last, time = scan.seconds, _EPOCH + timedelta(seconds=scan.seconds)
            peaks = scan.peaks
            if {"angle_deg", "bearing"} & {*names}:  # a false alarm can lie beyond the visible angles
                peaks = peaks[~(np.abs(peaks["angle"] * (scan.units["sine_a_cycle"] or 0)) > 1)]
            yield time, {detection(peak, scan, time) for peak in plain_rows(peaks)}

    return type(
        "PeakReader", (DetectionReader,), {"detections_gen": BufferedGenerator.generator_method(detections_gen)}
    )()


def _measured(name: str, peak: Mapping[str, Any], scan: _Scan) -> tuple[float, float]:
    """Return a value and its standard error. A range is taken to lie anywhere in its cell."""
    value = peak["angle_deg" if name == "bearing" else name]
    if value is None:
        raise InputError(f"the peaks have no {name}; the mode or the radar's parameters do not give it")
    if name in ("range", "range_m"):
        return value, (1.0 if name == "range" else scan.units["metres_a_cell"] or 0) / math.sqrt(12)
    if peak[_ERRORS[name]] is None:
        raise InputError(f"the peaks have no standard error of {name}; they were made by release 0.1.0")
    scale = math.pi / 180 if name == "bearing" else 1
    return scale * value, scale * peak[_ERRORS[name]]


def _stored(run: RunReader, detector: int | str) -> Iterator[_Scan]:
    plans, peaks = run.typed_plans, run.peaks
    places = [detector_place(detector, [row.label for row in plan.detectors]) for plan in plans]
    firsts = np.cumsum([0, *(len(plan.detectors) for plan in plans)])
    peaks = peaks[np.isin(peaks["detector"], firsts[:-1] + places)]
    numbers = np.ascontiguousarray(peaks["frame"])
    for frame, time_ns, seconds, plan in run.frames[["frame", "time_ns", "radar_time_s", "plan"]].tolist():
        own = peaks[slice(*numbers.searchsorted([frame, frame + 1]))]
        yield _Scan(seconds if math.isfinite(seconds) else time_ns / 1e9, own, vars(plans[plan].units))


def _live(results: Iterable[FrameResult], detector: int | str) -> Iterator[_Scan]:
    for result in results:
        place = detector_place(detector, result.labels)
        if result.radar_time_s is None and not result.time_ns:
            raise InputError("the results have no time; give frame_period, or each frame's radar_time_s")
        seconds = result.time_ns / 1e9 if result.radar_time_s is None else result.radar_time_s
        yield _Scan(seconds, result.peaks[result.peaks["detector"] == place], result.units)
