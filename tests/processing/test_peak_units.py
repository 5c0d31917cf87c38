"""Peaks' standard errors in physical units."""

import numpy as np
import pytest

import pipeline
from helpers import twin


@pytest.mark.parametrize("mode", ["temporal", "post-doppler"])
def test_the_velocitys_error_is_the_dopplers_in_metres_per_second(mode):
    cube = twin.noise(np.random.default_rng(0), 16, 1, 300)
    cube[:, 0, 123] += 5 * pipeline.steering_vectors(0.26, 16)
    carrier, prf = 10e9, 4000
    (peak,) = pipeline.StreamDetector(mode=mode, training=32, carrier=carrier, prf=prf, pfa=1e-8).process(cube).peaks
    speed_per_cycle = 299_792_458 / carrier * prf / 2
    assert 0 < peak["doppler_error"] < 0.01
    assert peak["velocity_error_m_s"] == pytest.approx(speed_per_cycle * peak["doppler_error"])
