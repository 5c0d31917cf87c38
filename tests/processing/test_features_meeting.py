"""Features that meet damaged data, or each other."""

import logging
import tracemalloc

import numpy as np
import pytest
import scipy.signal

import pipeline
from helpers import twin
from helpers.runs import record
from pipeline import InputError, StreamDetector, steering_vectors
from pipeline.config.layers import layer_of, resolve
from pipeline.model.frame import cube_frame
from pipeline.processing.processor import Processor
from pipeline.sources.files import file_source
from pipeline.tuning.site_calibration import calibrate_site

AXES = {"axes": "frame,pulse,channel,range"}


def noise(*shape, seed=0):
    return twin.noise(np.random.default_rng(seed), *shape)


def site_of(folder, cubes, **settings):
    np.save(folder / "in.npy", cubes)
    layer = layer_of(settings | AXES)
    return calibrate_site(file_source([folder / "in.npy"], [layer]), resolve(layer), folder / "site.h5")[0]


@pytest.mark.parametrize(
    ("fault", "cause"), [(0, "channel 1 gives only zeros"), (2j, "channel 1 is a copy of channel 0")]
)
def test_a_channel_that_drops_out_of_some_training_frames_costs_no_target(fault, cause):
    cubes = noise(9, 16, 4, 100)
    cubes[..., 50] += 22 * np.outer(steering_vectors(0.25, 16), steering_vectors(0.125, 4))
    cubes[4:6, :, 1] = fault * cubes[4:6, :, 0]
    stage = StreamDetector(
        mode="post-doppler", pfa=1e-6, train_frames=3, training=12, detector="kelly", angles="grid:32"
    )
    for result in list(map(stage.process, cubes))[2:]:
        assert result.peaks["range"].round().tolist() == [50] and result.peaks["angle"] == pytest.approx(
            0.125, abs=0.02
        )
    (event,) = (event for event in stage.health if event.kind == "rank")
    assert (event.first_frame, event.last_frame) == (4, 7) and cause in event.cause


def test_so_it_does_in_a_window_that_slides_in_time():
    rows, stage = (
        noise(4, 8, 2, 4),
        StreamDetector(mode="spatial", training=16, detector="kelly", angles=0.125, pfa=1e-5),
    )
    rows[:, 3, 0] += 100 * steering_vectors(0.125, 4)
    rows[2, ..., 1] = 0
    results = [
        stage.process_snapshots(frame[:, 0], np.concatenate([frame[:, 1:], frame[::-1, 1:].conj()], 1))
        for frame in rows
    ]
    assert [result.detections["range"].tolist() for result in results[1:]] == [[3]] * 3
    assert [(event.first_frame, event.last_frame) for event in stage.health if event.kind == "rank"] == [(2, 3)]


def textured(frames, seed=0):
    """Spiky clutter, with a pulse of every fifth frame zeroed."""
    cubes = (
        noise(frames, 8, 1, 600, seed=seed) * np.random.default_rng(seed + 1).gamma(0.5, 2, (frames, 1, 1, 600)) ** 0.5
    )
    cubes[4::5, 3] = 0
    return cubes


def test_frames_that_lose_rank_have_a_history_of_their_own():
    cubes, settings = textured(40), {"cfar": "measured", "pfa": 1e-3, "stride": 1}
    mixed = list(map(StreamDetector(**settings).process, cubes))
    for kind in (np.arange(40) % 5 < 4, np.arange(40) % 5 == 4):
        for index, alone in zip(
            np.flatnonzero(kind), map(StreamDetector(**settings).process, cubes[kind]), strict=True
        ):
            assert mixed[index].thresholds.tolist() == alone.thresholds.tolist()
    assert mixed[-1].thresholds.min() > mixed[-1].detectors[0]["threshold"]


@pytest.mark.parametrize("storage", [{}, {"rotate_bytes": 1}], ids=["one file", "rotated"])
def test_a_resumed_run_goes_on_with_each_history(tmp_path, storage):
    stage = Processor(resolve(layer_of({"cfar": "measured", "pfa": 1e-3, "stride": 1})))
    results = [stage.process(cube_frame(number, cube, None)) for number, cube in enumerate(textured(26))]
    whole = record(tmp_path / "whole.h5", results).table("thresholds")
    for start, stop in ((0, 12), (12, 15), (15, 26)):
        run = record(tmp_path / "parts.h5", results[start:stop], resume=start > 0, **storage)
    assert run.table("thresholds").tobytes() == whole.tobytes() and whole["age"][-1] == 21


CHIRP = {"compress": "chirp", "sample_rate": 1e6, "chirp_bandwidth": 8e5, "chirp_duration": 8e-6}


@pytest.mark.parametrize("key", ["replica", "calibration", "chirp_bandwidth"])
def test_a_site_is_refused_with_another_replica_calibration_or_chirp(tmp_path, key):
    cubes, settings = (
        noise(2, 4, 4, 200),
        {"stride": 1} | {"replica": {"compress": "replica"}, "calibration": {}}.get(key, CHIRP),
    )
    values = [8e5, 8e5, 4e5]
    if key != "chirp_bandwidth":
        values = [tmp_path / name for name in ("first.npy", "moved.npy", "other.npy")]
        for path, seed in zip(values, (1, 1, 2), strict=True):
            np.save(path, noise(4, seed=seed))
    site_of(tmp_path, cubes, **settings | {key: values[0]})
    assert StreamDetector(thresholds=tmp_path / "site.h5", **settings | {key: values[1]}).process(cubes[0]).valid.all()
    with pytest.raises(InputError, match=f"measured with (another {key}|{key} = 800000.0, not 400000.0)"):
        StreamDetector(thresholds=tmp_path / "site.h5", **settings | {key: values[2]}).process(cubes[0])


@pytest.mark.parametrize("change", [{"loop_period": None}, {"loop_period": 4e-3}, {"prf": 2000.0}], ids=str)
def test_a_site_is_refused_with_other_delays_between_the_transmitters(tmp_path, change):
    cubes = noise(2, 8, 2, 200)
    settings = {"mode": "post-doppler", "stride": 1, "transmitters": 2, "prf": 1000.0, "loop_period": 3e-3}
    site_of(tmp_path, cubes, **settings)
    assert StreamDetector(thresholds=tmp_path / "site.h5", **settings).process(cubes[0]).valid.all()
    with pytest.raises(InputError, match=f"measured with {next(iter(change))} = "):
        StreamDetector(thresholds=tmp_path / "site.h5", **settings | change).process(cubes[0])


def test_calibrate_keeps_the_plan_of_most_frames(tmp_path, caplog):
    cubes = noise(30, 16, 1, 400)
    cubes[-1] = scipy.signal.resample(cubes[-1, ..., :200], 400, axis=-1)
    site = site_of(tmp_path, cubes)
    assert (site.plan.stride, site.frames) == (1, 29) and "1 of the frames, with stride 2, not 1" in caplog.text


def test_a_site_with_a_dead_channel_serves_its_recording_and_the_mended_radar(tmp_path):
    cubes, settings = noise(4, 8, 4, 200), {"mode": "spatial", "pfa": 0.01}
    site_of(tmp_path, dead := cubes * [[1], [0], [1], [1]], **settings)
    for cube in (dead[0], cubes[0]):
        result = StreamDetector(thresholds=tmp_path / "site.h5", **settings).process(cube)
        assert result.valid.all() and len(result.detections) == pytest.approx(64, rel=0.5)


@pytest.mark.parametrize(("training", "warned"), [(32, True), (38, False), (48, False)])
def test_too_little_training_is_warned_of_with_its_loss(caplog, training, warned):
    StreamDetector(mode="post-doppler", bins=3, training=training, pfa=1e-6).process(noise(8, 8, 100))
    few, usual = (pipeline.required_snr_db("robust", 0.9, pfa=1e-6, n=24, k=k) for k in (training, 48))
    assert (f"needs {few - usual:.1f} dB more than with K = 48. Give --training 48" in caplog.text) == warned
    assert ("are few for" in caplog.text) == warned == (few - usual > 3)


def test_the_first_frame_of_a_run_is_checked_whatever_its_number():
    cube = np.clip(noise(16, 1, 200).view(float), -1, 1).view(complex)
    for resumed, kinds in ((False, [["clipping"], []]), (True, [[], []])):
        stage = Processor(resolve(), resumed=resumed)
        assert [
            [one.kind for one in stage.process(cube_frame(number, cube, None)).symptoms] for number in (1, 2)
        ] == kinds


def test_an_estimators_threshold_for_a_small_radar_takes_little_memory():
    cube = noise(16, 3, 32)
    stage = StreamDetector(mode="post-doppler", training=12, guard=1, stride=1, angles="grid:24", estimator="censored")
    pipeline.detect_cube(noise(100, 3), np.ones(3), estimator="censored", threshold=1)  # loads the kernels
    tracemalloc.start()
    try:
        stage.process(cube)
        assert tracemalloc.get_traced_memory()[1] < 60 << 20
    finally:
        tracemalloc.stop()


def needed_db(cubes, **settings):
    choices = {"mode": "spatial", "detector": "kelly", "training": 16, "estimator": "sample", "rank_by": "matched"}
    return pipeline.tune(cubes, **choices | settings).best.snr_db["matched"].value


@pytest.mark.parametrize("damage", ["blank cells", "dead channel", "NaN", "static", "static in time"])
def test_tune_takes_what_the_stream_takes(damage):
    cubes, settings, n = noise(4, 8, 4, 400), {}, 4
    if damage == "blank cells":
        cubes[..., :60] = cubes[..., 200:230] = 0
    elif damage == "dead channel":
        cubes[:, :, 2], n = 0, 3
    elif damage == "NaN":
        cubes[:, 3:, 1, ::60] = np.nan
    else:
        cubes += 100 * noise(4, 400, seed=1)
        settings, n = (
            {"remove_static": True, "mode": "post-doppler" if damage == "static" else "temporal"},
            4 if damage == "static" else 7,
        )
    theory = pipeline.required_snr_db("kelly", 0.9, pfa=0.01, n=n, k=16)
    assert needed_db(cubes, pfa=0.01, **settings) == pytest.approx(theory, abs=0.5)


def unit_length(survey):
    return pipeline.Weights(gain=survey.power**-0.5)


def test_tune_takes_an_estimator_function_and_its_config_runs():
    tuning = pipeline.tune(noise(2, 8, 4, 400), mode="spatial", detector="kelly", training=16, estimator=[unit_length])
    assert tuning.best.name == "kelly, unit_length, K = 16" and tuning.config["detection"]["estimator"] is unit_length
    assert StreamDetector(tuning.config).process(noise(8, 4, 400)).valid.all()


def test_the_array_calls_take_a_plug_in_estimator_by_name(install):
    install(
        "import pipeline\ndef even(survey):\n    return pipeline.Weights(gain=survey.power**-0.5)", estimators="even"
    )
    named, given = (
        pipeline.detect_cube(noise(100, 4), np.ones(4), estimator=one, threshold=2) for one in ("Even", unit_length)
    )
    assert named.statistic.tolist() == given.statistic.tolist()


def test_tune_with_loading_goes_below_k_of_n(caplog):
    caplog.set_level(logging.INFO)
    tuning = pipeline.tune(noise(2, 8, 4, 400), detector="kelly", training=[6, 16], loading=0.1, rank_by="matched")
    assert {(row.estimator, row.training) for row in tuning.candidates if row.training == 6} == {("sample", 6)}
    assert tuning.config["detection"]["detector"] == "kelly:loading=0.1" and np.isfinite(tuning.best.score_db.value)
