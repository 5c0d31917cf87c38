import numpy as np
import pytest

import pipeline
from sim_source.simulator import Simulator


def test_the_object_keeps_its_window_and_its_settings_through_a_refusal(tmp_path):
    (tmp_path / "c.toml").write_text("[detection]\ndopplers = 0.08\ntraining = 9")
    detector = pipeline.StreamDetector(tmp_path / "c.toml", pfa=0.1)
    cut, secondary = Simulator(kind="snapshots", pulses=4, secondary=1, ranges=40).frame(0).arrays.values()
    first = detector.process_snapshots(cut[:20], secondary[:20])
    for wrong, message in [({"detector": "kely"}, "unknown"), ({"training": 3}, "cannot change"), ({"pfa": 2}, "pfa")]:
        with pytest.raises(pipeline.InputError, match=message):
            detector.change(**wrong)
    with pytest.raises(pipeline.InputError, match="complex"):
        detector.process_snapshots(cut.real, secondary)
    detector.change(detector="kelly", dopplers=np.array([0.25]))
    second = detector.process_snapshots(cut[20:], secondary[20:])
    windows = np.array([secondary[i - 8 : i + 1, 0] for i in range(20, 40)])
    kelly = pipeline.make_detector("kelly")
    expected = pipeline.detect_snapshots(cut[20:], windows, pipeline.steering_vectors(0.25, 4), detector=kelly, pfa=0.1)
    np.testing.assert_allclose(second.statistics, expected.statistic[:, 0])
    assert (first.valid.sum(), second.sequence, second.detectors[0]["threshold"]) == (12, 1, expected.threshold)
    with pytest.raises(pipeline.InputError, match="did you mean detection.guard"):
        pipeline.StreamDetector(gaurd=1)


def test_a_publisher_with_no_detector_drops_on_a_live_link_and_says_what_was_not_stored(tmp_path):
    publisher = pipeline.Publisher(f"ipc://{tmp_path}/frames", link="live", queue_bytes=2000)
    assert not publisher.wait_for_detector(0.05)
    assert [publisher.send(np.ones((2, 1, 30), complex)) for _ in range(3)] == [True, True, False]
    assert not publisher.send_snapshots(np.ones((9, 2), complex), np.ones((9, 4, 2), complex))
    with pytest.raises(pipeline.RunError, match="2 frames were not stored"):
        publisher.close(0.1)
