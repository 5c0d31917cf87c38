import numpy as np
import pytest

import pipeline


@pytest.mark.parametrize(
    ("settings", "warned"),
    [
        ({"mode": "post-doppler", "dopplers": 0.1, "angles": 0.1}, ["dopplers"]),
        ({"mode": "spatial", "dopplers": 0.1}, ["dopplers"]),
        ({"angles": 0.1, "dopplers": 0.1}, ["angles"]),
        ({"workers": 2, "link": "live", "keep_input": True}, ["workers", "link", "keep_input"]),
        ({"threshold": 2, "pfa": 0.1}, ["pfa"]),
        ({"prf": 1e3, "frame_period": 1, "chirp_duration": 1}, ["prf", "chirp_duration"]),
        ({"config": {"detection": {"angles": 0.1}, "stream": {"workers": 2}}}, ["angles"]),
        ({"mode": "joint", "dopplers": 0.1, "angles": 0.1, "prf": 1e3, "carrier": 1e9, "threads": 1}, []),
    ],
)
def test_a_setting_that_would_have_no_effect_is_named(caplog, settings, warned):
    pipeline.StreamDetector(**settings)
    assert [message.partition(" has no effect: ")[0] for message in caplog.messages] == warned


def test_so_is_one_in_a_change_in_snapshots_or_to_a_client(caplog, tmp_path):
    detector = pipeline.StreamDetector(guard=5)
    detector.change(angles=0.2)
    detector.process_snapshots(np.ones((1, 2), complex), np.arange(8).reshape(1, 4, 2) + 1j)
    pipeline.Subscriber(f"ipc://{tmp_path}/feed", pfa=0.1).close()
    warnings = [record.message.split()[0] for record in caplog.records if " no effect" in record.message]
    assert warnings == ["angles", "guard", "pfa"]
