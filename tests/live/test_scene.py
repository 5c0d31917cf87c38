"""The live page's scene and range-Doppler map."""

import json

import numpy as np
import pytest
import true_paths

from helpers.scenes import named_rows
from pipeline import StreamDetector, open_recording
from pipeline.live.history import LiveHistory
from sim_source.simulator import Simulator


def latest(state, table):
    _, _, tracks, peaks = state["scene"]["moments"][-1]
    return named_rows(state["scene"], table, {"tracks": tracks, "peaks": peaks}[table])


@pytest.mark.parametrize("options", [{}, {"statistics": "all", "detector": "robust,kelly"}])
def test_a_target_is_at_its_place_in_both(options):
    target = {"range": 100, "doppler": 0.25, "angle": 0.25, "snr_db": 45}
    radar = {"sample_rate": 1.49896229e8, "carrier": 2.99792458e9, "spacing": 0.05}
    stage, history = StreamDetector(mode="post-doppler", pfa=1e-8, **radar, **options), LiveHistory()
    history.add(stage.process(Simulator(pulses=8, channels=4, ranges=200, targets=[target]).frame(0).arrays["cube"]))
    state = json.loads(json.dumps(history.state("", 0), allow_nan=False))
    assert np.unravel_index(np.argmax(state["doppler"]["values"]), (8, 200)) == (6, 100)
    (peak,) = latest(state, "peaks")
    assert [peak["x"], peak["y"]] == pytest.approx([50, 86.6], abs=0.5)


@pytest.mark.parametrize("mount", [None, "yaw=90,x=1"])
def test_the_plan_view_has_x_to_the_right_and_the_map_an_aliased_target_where_it_shows(tmp_path, mount):
    board, target = true_paths.BOARDS["IWR6843ISK-ODS"], true_paths.Target(3, 9.5, 40, 25, 45)
    random = np.random.default_rng(0)
    targets = [target._replace(metres=3 + 0.1 * target.speed * frame) for frame in range(5)]
    path, config = true_paths.write_capture(
        tmp_path, board, [true_paths.frame(board, [one], random) for one in targets]
    )
    recording, history = open_recording(path, **config), LiveHistory()
    detector = StreamDetector(recording.config, preset="auto", mount=mount)
    for frame in range(5):
        history.add(result := detector.process(recording[frame]))
    state, (right, ahead, _) = history.state("", 0), targets[-1].metres * target.direction
    peak, sensor = latest(state, "peaks")[0], state["scene"]["layout"]["sensor"]
    assert [peak["x"], peak["y"]] == pytest.approx([1 + ahead, -right] if mount else [right, ahead], abs=0.05)
    assert [sensor["x"], sensor["y"]] == ([1, 0] if mount else [0, 0])
    assert state["doppler"]["points"][0][1] == pytest.approx(result.peaks["doppler"][0] - 1)


def test_false_alarms_are_not_shown_as_movers():
    target = {"range": 100, "doppler": 0, "snr_db": 40}
    detector, history, peaks = StreamDetector(mode="post-doppler", alarms_per_frame=2), LiveHistory(), 0
    for frame in Simulator(pulses=16, channels=2, ranges=400, targets=[target]).frames(40):
        history.add(result := detector.process(frame.arrays["cube"]))
        peaks += len(result.peaks)
        state = history.state("", 0)
        assert all(found["kind"] == "fixed" for found in state["scene"]["objects"])
    assert peaks > 60 and len(state["scene"]["objects"]) == len(state["doppler"]["points"]) == 1


def test_a_page_gets_only_the_frames_that_it_lacks_and_the_server_keeps_only_the_latest(monkeypatch):
    def frames(state):
        return [moment[0] for moment in state["scene"]["moments"]]

    monkeypatch.setattr("pipeline.live.scene.MOMENTS", 5)
    detector, history = StreamDetector(), LiveHistory()
    results = [detector.process(frame.arrays["cube"]) for frame in Simulator(ranges=100).frames(8)]
    for result in results:
        history.add(result)
    epoch = history.state("", 0)["epoch"]
    assert frames(history.state(epoch, 0, 6)) == [6, 7] and frames(history.state(epoch, 0, 8)) == []
    assert frames(history.state(epoch, 0, 1)) == frames(history.state("another", 0, 6)) == [3, 4, 5, 6, 7]
    history.add(results[0])  # the stream starts again
    assert frames(state := history.state(epoch, 0, 8)) == [0] and state["epoch"] != epoch
