"""The live page's range-Doppler map and plan view."""

import json

import numpy as np
import pytest
import true_paths

from pipeline import StreamDetector, open_recording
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


@pytest.mark.parametrize("mount", [None, "yaw=90,x=1"])
def test_the_plan_view_has_x_to_the_right_and_the_map_an_aliased_target_where_it_shows(tmp_path, mount):
    board, target = true_paths.BOARDS["IWR6843ISK-ODS"], true_paths.Target(3, 9.5, 40, 25, 45)
    path, config = true_paths.write_capture(
        tmp_path, board, [true_paths.frame(board, [target], np.random.default_rng(0))]
    )
    recording, history = open_recording(path, **config), History()
    history.add(result := StreamDetector(recording.config, preset="auto", mount=mount).process(recording[0]))
    state, (right, ahead, _) = history.state("", 0), 3 * target.direction
    assert state["plan"]["points"][0][:2] == pytest.approx([1 + ahead, -right] if mount else [right, ahead], abs=0.05)
    assert state["plan"].get("origin") == ([1, 0] if mount else None)
    assert state["doppler"]["points"][0][1] == pytest.approx(result.peaks["doppler"][0] - 1)
