"""What a user would put together: cluster the moving peaks, and follow the clusters with Stone Soup."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.cluster.hierarchy import fclusterdata
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.deleter.time import UpdateTimeStepsDeleter
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.initiator.simple import MultiMeasurementInitiator
from stonesoup.measures import Mahalanobis
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, ConstantVelocity
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.tracker.simple import MultiTargetTracker
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState
from stonesoup.updater.kalman import KalmanUpdater
from track_scores import Places

from pipeline.tracking.scans import Scan

_STILL_M_S, _GATE, _CONFIRM, _FIRST_SPEED_M_S = 0.05, 4, 3, 2.0


class Settings(NamedTuple):
    """Of the clustering and the tracker."""

    link_m: float
    """Peaks this close are one cluster, as in DBSCAN with one point to a core."""
    error_m: float
    """Of a cluster's centre, beyond its peaks' error of angle."""
    acceleration: float
    """In m²/s³."""
    misses: int
    """The frames in a row that end a track."""


def clusters(scan: Scan, settings: Settings) -> Iterator[tuple[NDArray, NDArray]]:
    """Yield the centre of each cluster of moving peaks, as x and y, and its covariance."""
    peaks = scan.peaks[(np.abs(scan.peaks["range_rate_m_s"]) > _STILL_M_S) & np.isfinite(scan.peaks["x_m"])]
    places = np.transpose([peaks["x_m"], peaks["y_m"]])
    labels = fclusterdata(places, settings.link_m, "distance") if len(peaks) > 1 else np.ones(len(peaks))
    for label in np.unique(labels):
        members = labels == label
        x, y = centre = np.average(places[members], 0, 10 ** (peaks["snr_db"][members] / 20))
        across = np.array([y, -x]) * np.radians(peaks["azimuth_error_deg"][members].min())
        yield centre, np.outer(across, across) + settings.error_m**2 * np.eye(2)


def nearest_neighbour_tracks(scans: Sequence[Scan], settings: Settings) -> list[Places]:
    """Return each frame's tracks from the global nearest-neighbour tracker, at constant velocity in x and y."""

    def detections(scan: Scan) -> tuple[datetime, set[Detection]]:
        time = datetime(2000, 1, 1) + timedelta(seconds=scan.seconds)
        found = clusters(scan, settings)
        return time, {Detection(xy, time, measurement_model=LinearGaussian(4, (0, 2), noise)) for xy, noise in found}

    motion = CombinedLinearGaussianTransitionModel([ConstantVelocity(settings.acceleration)] * 2)
    updater = KalmanUpdater(None)
    associator = GNNWith2DAssignment(DistanceHypothesiser(KalmanPredictor(motion), updater, Mahalanobis(), _GATE))
    initiator = MultiMeasurementInitiator(
        prior_state=GaussianState(np.zeros(4), np.diag([0, _FIRST_SPEED_M_S**2] * 2)),
        deleter=UpdateTimeStepsDeleter(2),
        data_associator=associator,
        updater=updater,
        min_points=_CONFIRM,
    )
    deleter, numbers = UpdateTimeStepsDeleter(settings.misses), {}
    return [
        {numbers.setdefault(track.id, len(numbers)): complex(*track.state_vector[::2, 0]) for track in tracks}
        for _, tracks in MultiTargetTracker(initiator, deleter, map(detections, scans), associator, updater)
    ]
