"""The stride, the model check and loading, on data that break the model."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pipeline
from pipeline.analysis.health import Health
from sim_source.simulator import Simulator


def outcome(results):
    """The measured Pfa, the stride, and the model's warning."""
    plan, health = results[-1].plan, Health()
    for result in results:
        health.record(result.sequence, health.examine(result))
    tests = sum(result.valid.values.sum() for result in results) * len(plan.bank_angle)
    alarms = sum(len(result.detections) for result in results)
    return alarms / tests, plan.stride, health.check.warning


@pytest.mark.parametrize("training", [28, 60])
def test_the_jammer_recording(recordings, process, training):
    test = {"axes": "pulse,range,channel", "mode": "post-doppler", "angles": "grid:32", "pfa": 1e-3}
    files = [recordings / "mountaintop_jammer.h5"]
    pfa, _, warning = outcome(process(files, training=training, **test))
    assert 5e-4 < pfa < 2e-3 and warning is None
    assert "--stride auto" in outcome(process(files, training=training, stride=1, **test))[2]


@pytest.mark.parametrize("oversampling", [1.3, 2, 2.5, 4])
@pytest.mark.sampled(2)
def test_oversampled_range(process, caplog, oversampling):
    scene = Simulator(targets=[], oversampling=oversampling)
    pfa, stride, warning = outcome(process(scene, frames=100, pfa=1e-3, dopplers="grid:4"))
    assert 5e-4 < pfa < 2e-3 and 1 < stride <= oversampling + 1 and warning is None
    assert "--stride" in outcome(process(scene, frames=30, stride=1))[2]
    assert caplog.text.count("do not fit the model") == 1


def test_spiky_clutter_is_noticed_though_the_mean_loss_factor_hardly_moves(process):
    pfa, _, warning = outcome(process(Simulator(targets=[], texture_shape=1), frames=30, pfa=1e-3))
    assert pfa > 3e-3 and "varies from cell to cell" in warning


def test_the_papers_scene_keeps_stride_one_and_raises_no_warning(process):
    assert outcome(process(Simulator(), frames=300))[1:] == (1, None)


@settings(max_examples=60)
@given(st.integers(2, 20), st.sampled_from([0, 1, 5, 20, 100]), st.integers(5, 600), st.integers(0, 10**6))
def test_data_that_fit_the_model_raise_no_warning_at_any_size(n, spare_training, spare_cells, seed):
    detector = pipeline.StreamDetector(training=n + spare_training, dopplers="grid:3")
    scene = Simulator(pulses=n, ranges=n + spare_training + spare_cells, targets=[], seed=seed)
    for frame in scene.frames(12):
        detector.process(frame.arrays["cube"])
    assert detector.model_warning is None and not detector.health


def test_blank_first_frames_do_not_fix_the_stride(process):
    class Late(Simulator):
        def frame(self, index):
            frame = super().frame(index)
            frame.arrays["cube"] *= index > 0
            return frame

    assert outcome(process(Late(targets=[], oversampling=3), frames=2))[1] == 3


def first_frame_events(**scene):
    """Return the detections and the kinds of event of twenty runs, each of one short frame."""
    outcomes = []
    for frame in Simulator(pulses=16, ranges=75, **scene).frames(20):
        detector = pipeline.StreamDetector()
        detections = len(detector.process(frame.arrays["cube"]).detections)
        outcomes.append((detections, {event.kind for event in detector.health} & {"model", "tail"}))
    return outcomes


def test_one_short_frame_of_uneven_clutter_gives_an_event():
    outcomes = first_frame_events(targets=[], texture_shape=1, noise_power=1e-3)
    noticed = [bool(kinds) for detections, kinds in outcomes if detections >= 15]  # where 0.12 are expected
    assert len(noticed) >= 4 and sum(noticed) >= 0.75 * len(noticed)


def test_one_short_frame_of_targets_gives_none():
    targets = [
        {"range": 8 + 14 * i, "snr_db": 24 + 4 * i, "doppler": 0.17 * i - 0.4, "mismatch": 0.3} for i in range(5)
    ]
    assert all(detections >= 15 and not kinds for detections, kinds in first_frame_events(targets=targets))
