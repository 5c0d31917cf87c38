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
from pipeline.errors import InputError
from pipeline.extensions.extras import needs_extra
from pipeline.model.arrays import Floats, Rows
from pipeline.model.mount import Mount
from pipeline.model.plan import detector_place
from pipeline.model.tables import plain_rows
from pipeline.runfile.reader import RunReader
from pipeline.tracking.scans import stored_scans

_EPOCH = datetime(1970, 1, 1)
_ERRORS = {"doppler": "doppler_error", "angle": "angle_error", "velocity_m_s": "velocity_error_m_s"}
_ERRORS |= {"angle_deg": "angle_error_deg"}
_ERRORS |= {"azimuth_deg": "azimuth_error_deg", "elevation_deg": "elevation_error_deg"}
_ERRORS |= {"range_rate_m_s": "velocity_error_m_s"}
_PLACES = "x_m", "y_m", "z_m"
_MEASURES = ("range", "range_m", "bearing", *_ERRORS, *_PLACES)
_DIRECTIONS = {"angle_deg", "bearing", "azimuth_deg", "elevation_deg", *_PLACES}


class _Timed(NamedTuple):
    """One detector's peaks in one frame, with a time. A FrameResult that a user built has no plan to give more."""

    seconds: float
    peaks: Rows
    units: Mapping[str, float | None]
    settings: Mapping[str, Any]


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
        The columns of the peaks that make a measurement. `bearing` is the azimuth in radians: from y, towards x.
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

    def detection(peak: Mapping[str, Any], scan: _Timed, time: datetime) -> Any:
        values, errors = zip(*(_measured(name, peak, scan) for name in names), strict=True)
        state = [Bearing(value) if name == "bearing" else value for name, value in zip(names, values, strict=True)]
        noise = np.diag(np.square(errors))
        if places := [index for index, name in enumerate(names) if name in _PLACES]:
            spread = _place_errors(peak, scan)[[_PLACES.index(names[index]) for index in places]]
            noise[np.ix_(places, places)] = spread @ spread.T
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
            if _DIRECTIONS & {*names}:  # a false alarm can lie beyond the visible directions
                cycles = np.hypot(np.nan_to_num(peaks["angle"]), np.nan_to_num(peaks["elevation"]))
                peaks = peaks[cycles * (scan.units["sine_a_cycle"] or 0) <= 1]
            yield time, {detection(peak, scan, time) for peak in plain_rows(peaks)}

    return type(
        "PeakReader", (DetectionReader,), {"detections_gen": BufferedGenerator.generator_method(detections_gen)}
    )()


def _measured(name: str, peak: Mapping[str, Any], scan: _Timed) -> tuple[float, float]:
    """Return a value and its standard error. A range is taken to lie anywhere in its cell."""
    column = name
    if name == "bearing":  # releases up to 0.2.0 stored only the angle
        column = "angle_deg" if peak["azimuth_deg"] is None else "azimuth_deg"
    value = peak[column]
    if value is None:
        raise InputError(f"the peaks have no {name}; the mode or the radar's parameters do not give it")
    if name in ("range", "range_m"):
        return value, (1.0 if name == "range" else scan.units["metres_a_cell"] or 0) / math.sqrt(12)
    if name in _PLACES:
        return value, 0.0
    if peak[_ERRORS[column]] is None:
        raise InputError(f"the peaks have no standard error of {name}; they were made by release 0.1.0")
    scale = math.pi / 180 if name == "bearing" else 1
    return scale * value, scale * peak[_ERRORS[column]]


def _place_errors(peak: Mapping[str, Any], scan: _Timed) -> Floats:
    """Return what one standard error of range, of azimuth and of elevation moves x, y and z by, as three columns."""
    azimuth, elevation, *errors = np.radians(
        [peak[f"{name}_deg"] or 0 for name in ("azimuth", "elevation", "azimuth_error", "elevation_error")]
    )
    level, across = np.array([np.sin(azimuth), np.cos(azimuth), 0]), np.array([np.cos(azimuth), -np.sin(azimuth), 0])
    up, distance = np.array([0, 0, 1]), peak["range_m"]
    steps = [
        (np.cos(elevation) * level + np.sin(elevation) * up) * _measured("range_m", peak, scan)[1],
        np.cos(elevation) * across * distance * errors[0],
        (np.cos(elevation) * up - np.sin(elevation) * level) * distance * errors[1],
    ]
    return np.asarray(Mount.parse(scan.settings.get("frontend", {}).get("mount")).rotation @ np.transpose(steps))


def _stored(run: RunReader, detector: int | str) -> Iterator[_Timed]:
    for scan in stored_scans(run, detector):
        seconds = scan.time_ns / 1e9 if scan.seconds is None else scan.seconds
        yield _Timed(seconds, scan.peaks, vars(scan.plan.units), scan.plan.config)


def _live(results: Iterable[FrameResult], detector: int | str) -> Iterator[_Timed]:
    for result in results:
        place = detector_place(detector, result.labels)
        if result.radar_time_s is None and not result.time_ns:
            raise InputError("the results have no time; give frame_period, or each frame's radar_time_s")
        seconds = result.time_ns / 1e9 if result.radar_time_s is None else result.radar_time_s
        yield _Timed(seconds, result.peaks[result.peaks["detector"] == place], result.units, result.settings)
