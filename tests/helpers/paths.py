"""The peaks of points that move in space, made from geometry with no detector."""

from functools import cache
from typing import NamedTuple

import numpy as np

import pipeline
from pipeline.frontend.units import fill_physical, is_fmcw
from pipeline.model.tables import PEAKS
from pipeline.tracking.scans import Scan

PERIOD = 0.1
FMCW = {"sample_rate": 5e6, "chirp_bandwidth": 1.536e9, "chirp_duration": 51.2e-6, "compress": "fft"}
FMCW |= {"carrier": 77e9, "prf": 4000, "spacing": 0.00195, "frame_period": PERIOD, "mode": "post-doppler"}
RANGE_ERROR_CELLS, SINE_ERROR, DOPPLER_ERROR = 0.2, 0.01, 0.002


class Point(NamedTuple):
    """In the sensor's frame, at time zero. It is there in the frames `seen`."""

    place: tuple
    velocity: tuple = (0, 0, 0)
    snr_db: float = 25
    seen: object = range(10**6)

    def at(self, frame):
        return np.add(self.place, np.multiply(self.velocity, frame * PERIOD))


@cache
def plan_of(**settings):
    """That of an FMCW radar with cells of 0.1 m and speeds up to 3.9 m/s, unless the settings differ."""
    cube = np.random.default_rng(0).standard_normal((32, 4, 512)).view(complex)
    settings = {key: value for key, value in (FMCW | settings).items() if value is not None}
    return pipeline.StreamDetector(**settings).process(cube)._plan


def scans_of(points, frames, plan=None, *, seed=0, pd=1.0, false_peaks=0.0, heights=False):
    """The errors are random, and the peaks state them. Whatever the `plan` knows, the radar is plan_of()'s."""
    plan, random = plan or plan_of(), np.random.default_rng(seed)
    units = plan.units if plan.units.metres_a_cell and plan.units.speed_a_cycle else plan_of().units
    away = 1 if is_fmcw(plan.config["frontend"]) else -1
    for frame in frames if isinstance(frames, list) else range(frames):
        rows = []
        for point in points:
            if frame in point.seen and random.random() < pd:
                distance = np.linalg.norm(place := point.at(frame))
                right, _, up = place / distance / units.sine_a_cycle
                doppler = away * place @ point.velocity / distance / units.speed_a_cycle
                rows.append((distance / units.metres_a_cell, right, up, doppler, point.snr_db))
        for _ in range(random.poisson(false_peaks)):
            rows.append((random.uniform(5, 250), *random.uniform(-0.35, 0.35, 2), random.uniform(-0.5, 0.5), 13))
        peaks, errors = PEAKS.empty(len(rows)), [RANGE_ERROR_CELLS, SINE_ERROR / 2, SINE_ERROR / 2, DOPPLER_ERROR, 0.5]
        values = np.reshape(rows, (-1, 5)) + random.normal(0, errors, (len(rows), 5))
        peaks["range"], peaks["angle"], peaks["elevation"], peaks["doppler"], peaks["snr_db"] = values.T
        peaks["doppler"] = (peaks["doppler"] + 0.5) % 1 - 0.5
        peaks["angle_error"], peaks["elevation_error"], peaks["doppler_error"] = errors[1:4]
        if not heights:
            peaks["elevation"] = peaks["elevation_error"] = np.nan
        fill_physical(peaks, plan.units)
        yield Scan(frame, plan.frame_period and frame * PERIOD, 0, peaks, plan)
