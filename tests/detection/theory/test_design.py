import math

import numpy as np
import pytest

from pipeline import InputError, known_covariance_snr_db, largest_epsilon, make_detector, required_snr_db

SIZE = {"pfa": 1e-4, "n": 16, "k": 32}


@pytest.mark.parametrize(("name", "pd", "cos2"), [("robust", 0.9, 0.46), ("kelly", 2e-4, 1), ("w-abort", 0.3, 0.83)])
def test_the_required_snr_is_the_first_that_gives_the_pd(name, pd, cos2):
    detector = make_detector(name)
    snr_db = required_snr_db(detector, pd, cos2, **SIZE)
    assert detector.pd(snr_db, cos2, **SIZE) == pytest.approx(pd, abs=1e-8)
    assert (detector.pd(snr_db - np.arange(0.1, 20), cos2, **SIZE) < pd).all()


def test_a_pd_out_of_reach_needs_an_endless_snr():
    assert required_snr_db(make_detector("kelly"), 0.9, 0.46, **SIZE) == math.inf
    with pytest.raises(InputError, match="false alarms alone"):
        required_snr_db(make_detector(), 1e-5, **SIZE)


def test_endless_training_is_the_known_covariance():
    known = known_covariance_snr_db(0.9, pfa=1e-6)
    assert known == pytest.approx(13.18, abs=0.01)  # the textbook figure for one pulse from a steady target
    assert 0 < required_snr_db(make_detector("kelly"), 0.9, pfa=1e-6, n=2, k=4096) - known < 0.02


def test_the_largest_epsilon_costs_just_the_loss_allowed():
    robust = make_detector(epsilon=largest_epsilon(0.2, 0.5, **SIZE))
    loss = required_snr_db(robust, 0.5, **SIZE) - required_snr_db(make_detector("kelly"), 0.5, **SIZE)
    assert loss == pytest.approx(0.2, abs=1e-5)
    assert largest_epsilon(10, 0.5, **SIZE) == math.inf
    assert largest_epsilon(0, 0.5, **SIZE) is None
