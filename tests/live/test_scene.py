"""The live page's range-Doppler map and plan view."""

import json

import numpy as np
import pytest

from pipeline import StreamDetector
from pipeline.live.history import History
from sim_source.simulator import Simulator


@pytest.mark.parametrize("options", [{}, {"statistics": "all", "detector": "robust,kelly"}])
def test_a_target_is_at_its_place_in_both(options):
    target = {"range": 100, "doppler": 0.25, "angle": 0.25, "snr_db": 45}
    radar = {"sample_rate": 1.49896229e8, "carrier": 2.99792458e9, "spacing": 0.05}
    stage, history = StreamDetector(mode="post-doppler", pfa=1e-8, **radar, **options), History()
    history.add(stage.process(Simulator(pulses=8, channels=4, ranges=200, targets=[target]).frame(0).arrays["cube"]))
    state = json.loads(json.dumps(history.state("", 0), allow_nan=False))
    assert np.unravel_index(np.argmax(state["doppler"]["values"]), (8, 200)) == (6, 100)
    assert state["plan"]["points"] == [pytest.approx([50, 86.6, 0], abs=0.5)]
