"""Names, objects, arrays and named dimensions, wherever users would try them."""

from itertools import permutations

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal

import pipeline
from helpers import twin
from pipeline import InputError, StreamDetector, detect_cube, make_detector, steering_vectors
from sim_source.simulator import Simulator

SCENE = {
    "pulses": 6,
    "channels": 6,
    "ranges": 150,
    "targets": [{"range": 70, "doppler": 0.33, "angle": -0.17, "snr_db": 30}],
}
CUBE = xarray.DataArray(
    Simulator(**SCENE).frame(0).arrays["cube"],
    {"range_m": ("range", 7.5 * np.arange(150))},
    ("pulse", "channel", "range"),
)
LINE, BANK = CUBE.values[:, 0].T, steering_vectors(np.arange(4) / 4 - 0.5, 6)
MINE = pipeline.custom_detector("mine, too", lambda m, q, n, k: m / (1 + 0.3 * q))


def test_the_calls_take_names():
    objects = detect_cube(LINE, BANK, detector=[make_detector("kelly"), make_detector("robust", epsilon=0.2), MINE])
    for named in (
        detect_cube(LINE, BANK, detector=["kelly,robust:epsilon=0.2", MINE]),
        detect_cube(LINE, BANK, detector="Kelly,robust:epsilon=0.2"),
        [detect_cube(LINE, BANK, detector="kelly")],
    ):
        for one, other in zip(named, objects, strict=False):
            assert_array_equal(one.statistic, other.statistic)
            assert (one.threshold, one.label) == (other.threshold, other.label)
    assert pipeline.TimeWindow(12).detect(LINE, LINE[::-1, None], BANK, detector="amf").label == "amf"
    assert make_detector(MINE) is MINE
    with pytest.raises(InputError, match="'kely' is unknown"):
        detect_cube(LINE, BANK, detector="kely")


def test_a_stream_takes_objects_and_arrays():
    impostor = pipeline.custom_detector("kelly", lambda m, q, n, k: m)
    detectors = [MINE, impostor, make_detector("robust", epsilon=0.3), make_detector("subspace", basis=BANK[:2].T)]
    stream = StreamDetector(detector=detectors, steering=BANK, statistics="all", stride=1)
    result = stream.process(LINE, "range,pulse")
    assert result.labels == ["mine, too", "kelly", "robust:epsilon=0.3", "subspace:rank=2:basis=6x2 array"]
    assert_allclose(result.statistics[:, 0], [one.statistic for one in detect_cube(LINE, BANK, detector=detectors)])
    stream.change(pfa=0.01)
    assert stream.process(LINE, "range,pulse").labels == result.labels
    stream.change(detector=["kelly", MINE], steering=BANK[1])
    assert_allclose(
        stream.process(LINE, "range,pulse").statistics[0, 0], detect_cube(LINE, BANK[1], detector="kelly").statistic
    )
    assert "threshold" in StreamDetector({"detection": {"detector": MINE}}, threshold=2).process(CUBE).detectors[0]


def test_tune_takes_them_and_gives_them_back(tmp_path):
    cubes = xarray.DataArray(twin.noise(np.random.default_rng(0), 6, 1500, 8), dims=("pulse", "range", "frame"))
    tuning = pipeline.tune(cubes, detector=MINE, steering=BANK, estimator="sample", training=12, alarms_per_frame=60)
    assert tuning.config["detection"]["detector"] is MINE and tuning.frames == 8 and tuning.pfa == 0.01
    assert StreamDetector(tuning.config).process(cubes[..., 0]).labels == tuning.to_pandas()["detector"].tolist()
    with pytest.raises(InputError, match="is a Python object"):
        tuning.write_config(tmp_path / "best.toml")


@pytest.mark.parametrize("mode", ["post-doppler", "joint"])
def test_an_xarray_gives_the_same_peaks_in_any_order(mode):
    expected = StreamDetector(mode=mode, pfa=1e-8).process(CUBE.values).peaks
    assert expected["doppler"] == pytest.approx([0.33], abs=0.02) and expected["angle"] == pytest.approx(
        [-0.17], abs=0.02
    )
    for order in permutations(CUBE.dims):
        cube = CUBE.transpose(*order).rename(pulse="Chirps", channel="rx")
        assert StreamDetector(mode=mode, pfa=1e-8).process(cube).peaks.tobytes() == expected.tobytes()


def test_so_do_a_square_bank_and_the_stride():
    bank, tall = twin.noise(np.random.default_rng(0), 6, 6), CUBE.isel(range=np.arange(300) // 2)
    plain, named = (
        StreamDetector(steering=one).process(CUBE) for one in (bank, xarray.DataArray(bank.T, dims=("pulse", "m")))
    )
    assert_array_equal(plain.statistics, named.statistics)
    assert {pipeline.choose_stride(tall.transpose(*order)).stride for order in permutations(CUBE.dims)} == {2}


def test_a_stream_takes_an_estimator_function():
    options = {"estimator": lambda survey: pipeline.Weights(survey.power**-0.5), "threshold": 2}
    found = StreamDetector(steering=BANK[0], stride=1, **options).process(LINE, "range,pulse").statistics
    assert_allclose(found[0], detect_cube(LINE, BANK[0], **options).statistic[:, 0])


def test_so_it_does_in_the_calls():
    in_time = xarray.DataArray(BANK.T, {"doppler": np.arange(4) / 4 - 0.5}, ("pulse", "doppler"))
    joint = np.kron(steering_vectors(0.33, 6), steering_vectors(-0.17, 6))
    for order in permutations(CUBE.dims):
        result = detect_cube(CUBE.transpose(*order), in_time)
        assert_array_equal(result.statistic, detect_cube(CUBE.values.transpose(1, 2, 0), BANK).statistic)
        assert result.to_xarray().statistic.dims == ("channel", "range", "doppler")
        assert detect_cube(CUBE.transpose(*order), joint, pfa=1e-8).to_pandas()["range_m"].tolist() == [525]
    cut, secondary = CUBE[:, :, 0].rename(channel="trial"), CUBE[:, :, 1:20].rename(channel="trial", range="k")
    expected = pipeline.detect_snapshots(cut.values.T, secondary.values.transpose(1, 2, 0), BANK).statistic
    for order in permutations(secondary.dims):
        assert_array_equal(pipeline.detect_snapshots(cut, secondary.transpose(*order), BANK).statistic, expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: detect_cube(LINE.T, BANK), "looks transposed.*cube.T"),
        (lambda: detect_cube(CUBE.values[:, :2], BANK), r"np.moveaxis\(cube, 0, -1\)"),
        (lambda: detect_cube(LINE, BANK.T), "try steering.T"),
        (lambda: detect_cube(CUBE, BANK), "If several do"),
        (lambda: pipeline.detect_snapshots(LINE[:3], np.ones((3, 6, 20), complex), BANK), "swapaxes"),
        (lambda: pipeline.detect_snapshots(LINE[:3].T, np.ones((3, 20, 6), complex), BANK), "try cut.T"),
        (lambda: StreamDetector().process(CUBE.values.T), "axes='range,pulse,channel'"),
        (lambda: StreamDetector(steering=BANK.T).process(CUBE), "looks transposed"),
        (lambda: StreamDetector(detector=pipeline.Detector), "give an object of it"),
        (lambda: StreamDetector().process(CUBE, "channel,pulse,range"), "leave axes out"),
        (lambda: StreamDetector().process(CUBE.rename(pulse="t")), "give axes"),
    ],
)
def test_what_looks_transposed_or_is_in_doubt_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize(
    "settings",
    [{}, {"mode": "joint"}, {"mode": "post-doppler", "remove_static": True}, {"mode": "post-doppler", "bins": 2}],
)
def test_false_alarms_per_frame(settings):
    rng, stream = np.random.default_rng(1), StreamDetector(alarms_per_frame=20, detector="kelly", **settings)
    for cells in (300, 900):
        counts = [len(stream.process(twin.noise(rng, 4, 2, cells)).detections) for _ in range(40)]
        assert np.mean(counts) == pytest.approx(20, abs=3)
    stream.change(pfa=1e-3)
    assert stream.process(twin.noise(rng, 4, 2, 300)).detectors[0]["pfa"] == 1e-3
    assert detect_cube(LINE, BANK, alarms_per_frame=6).threshold == detect_cube(LINE, BANK, pfa=0.01).threshold
