"""Track the demo's two targets in range and Doppler with Stone Soup.

cfarstream run --frame-period 0.1 --frames 200 --out run.h5
python examples/track.py run.h5
"""

import sys

import numpy as np
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.deleter.time import UpdateTimeStepsDeleter
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.initiator.simple import MultiMeasurementInitiator
from stonesoup.measures import Mahalanobis
from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, ConstantVelocity
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.tracker.simple import MultiTargetTracker
from stonesoup.types.state import GaussianState
from stonesoup.updater.kalman import KalmanUpdater

import pipeline

# The state is range, its rate, Doppler and its rate. Each detection brings its own measurement model.
reader = pipeline.stone_soup_reader(sys.argv[1], measure=["range", "doppler"])
predictor = KalmanPredictor(CombinedLinearGaussianTransitionModel([ConstantVelocity(0.01), ConstantVelocity(1e-8)]))
updater = KalmanUpdater(None)
associator = GNNWith2DAssignment(DistanceHypothesiser(predictor, updater, Mahalanobis(), missed_distance=6))
initiator = MultiMeasurementInitiator(
    prior_state=GaussianState(np.zeros(4), np.diag([0, 4, 0, 1e-6])),
    deleter=UpdateTimeStepsDeleter(3),
    data_associator=associator,
    updater=updater,
    min_points=4,
)
tracker = MultiTargetTracker(initiator, UpdateTimeStepsDeleter(10), reader, associator, updater)

tracks = set()
for _, current in tracker:
    tracks |= current
for track in sorted(tracks, key=lambda one: one.state_vector[0]):
    cell, rate, doppler, _ = track.state_vector.ravel()
    print(f"{len(track)} frames: range {cell:.1f} at {rate:.2f} cells/s, Doppler {doppler:.4f}")
