"""The stride, the model check and loading, on data that break the model."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binomtest

import pipeline
from pipeline.report.model_check import ModelCheck
from pipeline.stream.plan_record import read_plan
from sim_source.simulator import Simulator


def outcome(results):
    """The measured Pfa, the stride, and the model's warning."""
    plan, check = read_plan(results[-1].meta["plan"]), ModelCheck()
    for result in results:
        check.add(plan, result)
    tests = sum(result.arrays["valid"].sum() for result in results) * len(plan.bank_angle)
    alarms = sum(len(result.arrays["detections"]) for result in results)
    return alarms / tests, plan.stride, check.summary().get("model_warning")


@pytest.mark.parametrize("training", [28, 60])
def test_the_jammer_recording(recordings, process, training):
    test = {"axes": "pulse,range,channel", "mode": "post-doppler", "angles": "grid:32", "pfa": 1e-3}
    files = [recordings / "mountaintop_jammer.h5"]
    pfa, _, warning = outcome(process(files, training=training, **test))
    assert 5e-4 < pfa < 2e-3 and warning is None
    assert "--stride auto" in outcome(process(files, training=training, stride=1, **test))[2]


@pytest.mark.parametrize("oversampling", [1.3, 2, 2.5, 4])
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
    assert detector.model_warning is None


@settings(max_examples=150)
@given(st.integers(1, 24), st.integers(1, 5), st.integers(0, 300), st.integers(0, 10**6), st.floats(0, 5))
def test_independent_cells_keep_stride_one_whatever_the_clutter_and_targets(n, lines, spare, seed, decades):
    rng = np.random.default_rng(seed)
    cube = rng.standard_normal((lines, 2 * n + 5 + spare, 2 * n)).view(complex) @ np.diag(np.logspace(0, decades, n))
    cube[:, 3] *= 10**decades
    cube[0, 1] = np.nan
    choice = pipeline.choose_stride(cube @ np.fft.fft(np.eye(n)))
    assert (choice.stride, choice.wanted) == (1, 1)


def test_a_long_cube_that_is_blank_in_the_middle_is_still_measured():
    cube = Simulator(targets=[], oversampling=2, ranges=6000).frame(0).arrays["cube"][:, 0].T
    cube[1500:4500] = 0
    assert pipeline.choose_stride(cube).stride == 2


def test_a_cube_too_short_for_its_stride_says_what_that_costs(process, caplog):
    process(Simulator(targets=[], oversampling=4, ranges=100, channels=8), frames=1, mode="temporal")
    assert "stride 4 is needed, which takes 132" in caplog.text and "at most 24" in caplog.text
    assert "At stride 3 the 32 training cells are worth about 2" in caplog.text


def test_blank_first_frames_do_not_fix_the_stride(process):
    class Late(Simulator):
        def frame(self, index):
            frame = super().frame(index)
            frame.arrays["cube"] *= index > 0
            return frame

    assert outcome(process(Late(targets=[], oversampling=3), frames=2))[1] == 3


@pytest.mark.parametrize("k", [3, 12])
def test_loading_equals_its_formula_and_meets_its_calibrated_pfa(k):
    scene = Simulator(kind="snapshots", pulses=5, secondary=k, ranges=40_000, targets=[])
    (cut, secondary), v = scene.frame(0).arrays.values(), pipeline.steering_vectors(0.08, 5)
    detector = pipeline.make_detector("robust", loading=0.1, covariance=scene.covariance)
    result = pipeline.detect_snapshots(cut, secondary, v, detector=detector, pfa=0.02)
    scatter = secondary.swapaxes(1, 2) @ secondary.conj()
    scatter += 0.1 * np.trace(scatter, axis1=1, axis2=2)[:, None, None] / 5 * np.eye(5)
    np.testing.assert_allclose(result.q, (cut.conj() * np.linalg.solve(scatter, cut[..., None])[..., 0]).sum(1).real)
    assert not detector.exact and binomtest(result.detected.sum(), 40_000, 0.02).pvalue > 1e-3


def test_loading_in_a_run_is_marked_and_is_needed_below_n(process):
    scene = Simulator(pulses=4, ranges=100)
    (result,) = process(scene, frames=1, training=2, loading=0.5, pfa=0.1, detector="kelly,amf:threshold=3,rank-one")
    rows = read_plan(result.meta["plan"]).detectors
    assert [(row.method, row.pfa) for row in rows] == [("calibrated", 0.1), ("given", None), ("calibrated", 0.1)]
    assert rows[0].label == "kelly:loading=0.5" and result.arrays["valid"].all()
    with pytest.raises(pipeline.InputError, match="or use loading"):
        process(scene, frames=1, training=2)
    with pytest.raises(pipeline.InputError, match="the same loading"):
        process(scene, frames=1, detector="kelly,amf:loading=0.1", pfa=0.1)
