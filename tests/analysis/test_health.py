"""Damaged input: detection goes on at the right threshold, and one list of events says what is wrong."""

import clutter
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pipeline
from helpers import twin
from helpers.runs import recorder_of
from pipeline import StreamDetector, detect_cube, steering_vectors
from pipeline.analysis.health import stored_events
from pipeline.model.messages import End, Refused
from pipeline.report.digest import digest
from pipeline.report.page import Report
from sim_source.simulator import Simulator

pytestmark = pytest.mark.filterwarnings("error")


def scene(frames=10, channels=4, amplitude=10, seed=0):
    """Unit noise, with a target at range 100, Doppler 0.25 and angle 0.125."""
    cubes = twin.noise(np.random.default_rng(seed), frames, 16, channels, 256)
    cubes[..., 100] += amplitude * np.outer(steering_vectors(0.25, 16), steering_vectors(0.125, channels))
    return cubes


def run(cubes, **settings):
    stage = StreamDetector(**{"pfa": 1e-6} | settings)
    return list(map(stage.process, cubes)), stage.health


def dead(cubes):
    cubes[:, :, 2] = 0
    return cubes


def copied(cubes):
    cubes[:, :, 2] = cubes[:, :, 1]
    return cubes


def mean_removed(cubes):
    return cubes - cubes.mean(axis=1, keepdims=True)


DAMAGE = [
    (dead, "post-doppler", "3 of 4 dimensions: channel 2 gives only zeros"),
    (dead, "joint", "48 of 64 dimensions: channel 2 gives only zeros"),
    (copied, "spatial", "3 of 4 dimensions: channel 2 is a copy of channel 1"),
    (mean_removed, "temporal", "15 of 16 dimensions: some samples are a fixed mix"),
]


@pytest.mark.parametrize("options", [{}, {"cfar": "measured"}, {"train_frames": 2}])
@pytest.mark.parametrize(("damage", "mode", "cause"), DAMAGE)
@pytest.mark.sampled(2)
def test_the_target_is_found_in_the_dimensions_that_are_left(damage, mode, cause, options):
    grids = {"dopplers": 0.25, "angles": 0.125} if mode == "joint" else {}
    results, events = run(damage(scene(4, amplitude=100)).astype(np.complex64), mode=mode, **grids, **options)
    assert all(result.valid.all() and 100 in result.detections["range"] for result in results[1:])
    assert [cause in event.cause for event in events if event.kind == "rank"] == [True]


@settings(max_examples=25)
@given(st.integers(3, 7), st.integers(1, 2), st.integers(0, 1000))
def test_any_lost_subspace_gives_the_statistics_of_a_projection_onto_the_rest(n, lost, seed):
    rng = np.random.default_rng(seed)
    basis = np.linalg.qr(twin.noise(rng, n, n))[0][:, lost:]
    inner = twin.noise(rng, 60, n - lost)
    (result,), _ = run([(inner @ basis.T).T[:, None]], dopplers=0.1, stride=1)
    expected = detect_cube(inner, steering_vectors(0.1, n) @ basis.conj(), training=2 * n, pfa=1e-6)
    assert_allclose(result.statistics[0], expected.statistic[:, 0], rtol=2e-3)
    assert result.detectors[0]["threshold"] == expected.threshold


@pytest.mark.parametrize(("damage", "mode", "n"), [(dead, "post-doppler", 3), (mean_removed, "temporal", 15)])
@pytest.mark.sampled(2)
def test_the_pfa_is_the_design_and_the_pd_that_of_the_smaller_n(damage, mode, n):
    results, _ = run(damage(scene(150, amplitude=0)), mode=mode, pfa=1e-3)
    assert sum(len(result.detections) for result in results) / (150 * 16 * 4 * 256e-3) == pytest.approx(1, abs=0.12)
    cubes, samples = scene(150, amplitude=0), 48 if n == 3 else 16
    cells = np.arange(20, 256, 40)
    cubes[..., cells] += (20 / samples) ** 0.5 * np.outer(steering_vectors(0.25, 16), np.ones(4))[..., None]
    rows = np.concatenate([result.detections for result in run(damage(cubes), mode=mode, pfa=1e-3)[0]])
    hits = np.isin(rows["range"], cells) & (rows["doppler"] == 0.25) & (np.nan_to_num(rows["angle"]) == 0)
    design = pipeline.make_detector().pd(10 * np.log10(20), pfa=1e-3, n=n, k=8 if n == 3 else 32)
    assert hits.sum() / (150 * len(cells) * (1 if n == 3 else 4)) == pytest.approx(design, abs=0.04)


def test_a_channel_that_dies_and_heals_is_in_the_file_the_summary_and_the_report(process, tmp_path):
    class Failing(Simulator):
        def frame(self, index):
            frame = super().frame(index)
            frame.arrays["cube"][:, 2] *= not (5 <= index < 8 or 70 <= index < 72)
            return frame

    results = process(Failing(pulses=1, channels=4, ranges=200, targets=[]), frames=75, cfar="measured")
    assert [result.plan.n for result in results[3:10]] == [4, 4, 3, 3, 3, 4, 4]
    summary = recorder_of(tmp_path / "run.h5", [*results, End(sequence=75)]).summary()
    stored = pipeline.read_run(tmp_path / "run.h5")
    assert [(event.kind, event.first_frame, event.last_frame) for event in summary.health] == [
        ("rank", 5, 7),
        ("rank", 70, 71),
    ]
    assert stored_events(stored.health, stored.frames) == summary.health and not summary.failure
    (carried,) = stored_events(stored.health[:0], stored.frames[6:60])  # as in a rotated run's later file
    assert (carried.kind, carried.first_frame, carried.last_frame) == ("rank", 6, 7)
    text = Report(digest(stored)).html
    assert "Read this run with care" in text and "Frames 5 to 7: The snapshots have only 3 of 4" in text
    assert "robust:epsilon=0.1 at N = 3, stride 1 gave" in text


@pytest.mark.parametrize("mode", ["spatial", "post-doppler", "joint"])
@pytest.mark.parametrize("cfar", ["exact", "measured"])
def test_leaving_a_channel_out_is_the_same_as_losing_it(mode, cfar):
    settings = {"mode": mode, "training": 100, "cfar": cfar}
    (lost,), _ = run(dead(scene(1)), **settings)
    (left_out,), events = run(dead(scene(1)), select="channel=3,0:2", **settings)
    assert_allclose(left_out.statistics, lost.statistics, rtol=1e-9)
    assert left_out.peaks["angle"][0] == pytest.approx(0.125, abs=0.005) and {one.kind for one in events} <= {"model"}


def test_selected_pulses_and_channels_keep_their_places_and_numbers():
    cubes, pulses = dead(scene(1, channels=5)), np.array([1, 2, 4, 5, 6, 9])
    (result,), (event,) = run(cubes, select=["pulse=1,2,4:7,9", "channel=1,2,4"], dopplers=0.25, stride=1)
    expected = detect_cube(cubes[0, pulses, 4].T, np.exp(2j * np.pi * 0.25 * pulses), pfa=1e-6)
    assert_allclose(result.statistics[2], expected.statistic[:, 0], rtol=1e-9)
    assert result.detections["channel"].tolist() == [1, 4] and "All cells of channel 2 are zero" in event.cause
    for refused in ({"select": "range=1,5:99"}, {"select": "pulse=0,2:9", "mode": "post-doppler"}):
        with pytest.raises(pipeline.InputError, match="one (unbroken )?span"):
            run(cubes, **refused)


@pytest.mark.parametrize("entering", [3, 8])
def test_snapshots_that_lose_a_channel_are_tested_in_the_rest(entering):
    rng, stage = np.random.default_rng(0), StreamDetector(mode="spatial", angles=0.1)
    cut, secondary = twin.noise(rng, 3, 40, 4), twin.noise(rng, 3, 40, entering, 4)
    cut[..., 2] = secondary[..., 2] = 0
    results = list(map(stage.process_snapshots, cut, secondary))
    left = np.s_[..., [0, 1, 3]]
    whole = np.concatenate(cut)[left], np.concatenate(secondary)[left], steering_vectors(0.1, 4)[left]
    expected = pipeline.TimeWindow(8).detect(*whole)
    assert_allclose(np.concatenate([result.statistics for result in results]), expected.statistic[:, 0], rtol=1e-9)
    assert results[-1].detectors[0]["threshold"] == expected.threshold
    assert ["channel 2 gives only zeros" in event.cause for event in stage.health] == [True]


def test_blank_and_clipped_secondary_snapshots_are_named():
    rng, stage = np.random.default_rng(0), StreamDetector()
    secondary = np.clip(twin.noise(rng, 50, 8, 4).view(float), -1.5, 1.5).view(complex)
    secondary[7, :3] = 0
    assert np.flatnonzero(~stage.process_snapshots(twin.noise(rng, 50, 4), secondary).valid).tolist() == [7]
    assert [event.kind for event in stage.health] == ["blank", "clipping"]


def test_a_first_frame_unlike_the_rest_does_not_fix_the_stride():
    cubes = scene(20, channels=1, amplitude=0)
    cubes[1:] = np.fft.ifft(np.fft.fft(cubes[1:]) * (np.arange(256) < 128))
    results, (event,) = run(cubes)
    assert [result.settings["detection"]["stride"] for result in results] == [1] + [2] * 19
    assert "auto" not in event.remedy and not sum(len(result.detections) for result in results)


def test_the_advice_for_a_cube_that_is_too_short_can_be_followed():
    cubes = twin.noise(np.random.default_rng(0), 3, 128, 1, 128)
    with pytest.raises(pipeline.InputError, match="give train_frames 3, another mode or a select"):
        run(cubes)
    for remedy in ({"train_frames": 3}, {"mode": "post-doppler"}, {"select": "pulse=0:32"}):
        assert run(cubes, dopplers=0.1, **remedy)[0][-1].valid.all()


def test_settings_that_cannot_test_what_is_left_say_so():
    (result,), events = run(dead(scene(1))[:, :, 1:3], mode="spatial", detector="ace")
    assert not result.valid.any() and "These settings cannot test what is left" in events[0].remedy


@pytest.mark.parametrize("mode", ["temporal", "post-doppler"])
@pytest.mark.parametrize(("value", "word"), [(0, "zero"), (2047 + 2047j, "stuck")])
def test_windows_reach_past_blanked_and_stuck_cells(mode, value, word):
    cubes = (100 * scene(2, amplitude=0)).round()
    whole = np.delete(cubes, np.s_[10:80], axis=3)
    cubes[..., 10:80] = value
    (results, events), expected = run(cubes, mode=mode), run(whole, mode=mode)[0]
    assert not results[1].valid[:, 10:80].any()
    assert_allclose(np.delete(results[1].statistics, np.s_[10:80], axis=1), expected[1].statistics)
    assert f"70 range cells, from 10 to 79, are {word}" in events[0].cause
    assert [event.kind for event in events if event.kind != "offset"] == ["blank", "clipping"][: 1 + bool(value)]


def test_range_whose_cells_are_repeated_is_not_stuck():
    results, events = run(scene(1, channels=1, amplitude=0).repeat(3, axis=3))
    assert results[0].valid.all() and results[0].settings["detection"]["stride"] == 3 and not events


def with_pair(cubes):
    cubes[..., [100, 106]] += 100 * steering_vectors(0.25, 16)[:, None, None]
    return cubes


@pytest.mark.parametrize(
    ("change", "kind", "words"),
    [
        (lambda cubes: cubes + 3, "offset", "constant offset, which is 9"),
        (lambda cubes: cubes.real + 0j, "real", "Q is zero"),
        (lambda cubes: np.clip(cubes.view(float), -2, 2).view(complex), "clipping", "0.5% of the I and Q"),
        (lambda cubes: cubes * [[1], [0.01], [1], [1]], "channel", "channel 1 is over 20 dB"),
        (dead, "blank", "All cells of channel 2 are zero"),
        (lambda cubes: np.where(np.arange(256) == 50, np.nan, cubes), "invalid", "could not be tested"),
        (with_pair, "masking", "range cells 100 and 106"),
    ],
)
def test_a_fault_is_named_and_leaves_the_stride_alone(change, kind, words):
    results, events = run(change(scene(2, amplitude=0)))
    assert events[0].kind == kind and words in events[0].cause
    assert results[-1].settings["detection"]["stride"] == 1


def test_advice_that_was_taken_is_not_given():
    assert not run(with_pair(scene(1, amplitude=0)), estimator="censored", threshold=3)[1]
    assert not run(dead(scene(1, amplitude=0)), select="channel=0:2")[1]
    assert not run(scene(1, amplitude=0).real + 0j, compress="fft", real_input=True)[1]
    parts = (3 * scene(1, amplitude=0)).view(float).round() % 65536
    assert not run(parts.view(complex), as_int16=True)[1]


def test_a_run_fails_if_it_ends_refusing_its_frames_but_not_if_it_recovers(process, tmp_path):
    results = process(Simulator(ranges=100, targets=[]), frames=3)
    items = [results[0], Refused(sequence=1, cause="too short"), results[2]]
    assert "refused: too short" in recorder_of(tmp_path / "a.h5", [*items[:2], End(sequence=2)]).summary().failure
    assert recorder_of(tmp_path / "b.h5", items).summary().failure is None


def test_too_much_training_is_refused_before_any_frame():
    with pytest.raises(pipeline.InputError, match="training"):
        StreamDetector(training=70_000)


def test_a_detector_that_returns_nan_is_named(install):
    source = """
        import numpy as np, pipeline
        class odd(pipeline.Detector):
            name = "odd"
            def evaluate(self, forms): return np.where(np.arange(len(forms.m))[:, None] == 3, np.nan, forms.m)
            def threshold(self, pfa, n, k, steering=None): return 50.0
    """
    install(source, detectors="odd")
    (event,) = run(scene(1, channels=1), detector="odd")[1]
    assert "odd returned NaN for 16 of a frame's 4,096 tests" in event.cause


def test_range_that_becomes_oversampled_gets_another_stride():
    cubes = scene(80, channels=1, amplitude=0)
    cubes[60:] = np.fft.ifft(np.fft.fft(cubes[60:]) * (np.arange(256) < 128))
    results, (event,) = run(cubes, pfa=1e-3)
    assert (event.kind, event.first_frame, event.last_frame) == ("stride", 60, 79)
    assert sum(len(result.detections) for result in results[60:]) < 1.5 * 20 * 4.096
    (event,) = (one for one in run(cubes, stride=1)[1] if one.kind == "model")
    assert "--stride" in event.remedy and 60 <= event.first_frame <= 64


def test_a_mild_fault_after_a_long_good_run_is_seen_within_50_frames():
    good, spiky = clutter.simulated(), clutter.simulated(texture_shape=2)
    events = run([*(next(good) for _ in range(190)), *(next(spiky) for _ in range(50))], dopplers=0.08)[1]
    assert events and events[0].first_frame >= 190


@pytest.mark.parametrize(
    ("options", "failure"),
    [({"pfa": 0.01}, "no cell was tested. 40 range cells"), ({"train_frames": 3}, "before its training window")],
)
def test_a_run_that_tested_nothing_has_failed(process, tmp_path, options, failure):
    results = process(np.zeros((4, 1, 40), complex), **options)
    assert failure in recorder_of(tmp_path / "run.h5", results).summary().failure


@settings(max_examples=40)
@given(
    st.sampled_from([{}, {"ridge_slope": 1, "pulse_correlation": 1}, {"jammers": [{"angle": 0.1, "power": 1e4}]}]),
    st.sampled_from([(1, 4), (2, 2), (4, 4), (8, 2)]),
    st.sampled_from([40, 100, 700]),
    st.integers(0, 10**6),
)
def test_scenes_that_fit_the_model_raise_no_event(kind, shape, ranges, seed):
    simulator = Simulator(pulses=shape[0], channels=shape[1], ranges=ranges, seed=seed, targets=[], **kind)
    assert not run([frame.arrays["cube"] for frame in simulator.frames(20)], mode="joint", detector="robust,ace")[1]


def test_mountaintop_is_flagged_and_its_jammer_is_not(recordings):
    assert not run([clutter.mountaintop(recordings, "jammer")], **clutter.MOUNTAINTOP)[1]
    kinds = {event.kind for event in run([clutter.mountaintop(recordings, "target")], mode="post-doppler")[1]}
    assert kinds & {"model", "tail"}
