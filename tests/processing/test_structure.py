"""The persymmetric covariance in a run: odd places, lost rank, the health event, and tune."""

import numpy as np
import pytest

import pipeline
from helpers import twin
from pipeline import InputError, StreamDetector, steering_vectors
from sim_source.fmcw.simulator import FmcwSimulator
from sim_source.simulator import Simulator

MIRRORED = {"structure": "persymmetric", "stride": 1, "detector": "robust,kelly"}
UNEVEN = np.array([3, 0, 7, 1, 6, 4])


def scene(seed, places, pulses=6, gains=1):
    """A 40 dB jammer and clutter of one Doppler, with a target in cell 100."""
    random, size = np.random.default_rng(seed), (pulses, len(places), 400)
    wave = lambda doppler, angle: np.outer(steering_vectors(doppler, pulses), np.exp(2j * np.pi * angle * places))  # noqa: E731
    cube = 100 * twin.noise(random, pulses, 1, 400) * wave(0, 0.31)[..., None] + 5 * np.multiply.outer(
        wave(-0.2, 0), twin.noise(random, 400)
    )
    cube = cube * np.reshape(gains, (-1, 1)) + twin.noise(random, *size)
    cube[..., 100] += 8 * wave(0.25, -0.125)
    return cube


def dead(cube):
    cube[:, 1] = 0
    return cube


@pytest.mark.sampled(2)
@pytest.mark.parametrize(
    ("settings", "places", "damage", "n"),
    [
        ({"mode": "spatial", "elements": "3,0,7,1,6,4", "training": 5}, UNEVEN, None, 6),
        ({"mode": "post-doppler", "training": 8}, np.arange(6), dead, 4),
        ({"mode": "joint", "elements": "3,0,7,1,6,4", "training": 30}, UNEVEN, None, 36),
        ({"mode": "joint", "remove_static": True, "training": 24}, np.arange(4), None, 20),
        ({"mode": "spatial", "training": 6, "hop": 4, "train_frames": 2}, np.arange(6), None, 6),
        ({"mode": "joint", "training": 20}, np.arange(6), dead, 24),
    ],
    ids=lambda value: getattr(value, "__name__", str(value)),
)
def test_the_pfa_holds_and_the_target_is_found(process, settings, places, damage, n):
    stage = StreamDetector(**MIRRORED | settings, pfa=0.01, angles=-0.125, dopplers=0.25 if n > 6 else None)
    results = [stage.process((damage or np.asarray)(scene(seed, places))) for seed in range(41)][1:]
    rows, tests = np.concatenate([r.detections for r in results]), sum(r.valid[..., 200:].sum() for r in results)
    assert np.bincount(rows["detector"][rows["range"] >= 200]) / tests == pytest.approx(0.01, rel=0.3)
    assert all(100 in r.detections["range"] for r in results)
    assert all(((r.peaks["range"].round() == 100) & (abs(r.peaks["angle"] + 0.125) < 0.02)).any() for r in results)
    assert results[-1]._plan.n == n and {e.kind for e in stage.health} <= {"masking", *(["rank"] if damage else [])}


def test_peaks_in_snapshots_are_fitted_with_fewer_than_n_training_snapshots_beside_a_jammer():
    random, stage = np.random.default_rng(0), StreamDetector(**MIRRORED, training=7, dopplers=0.1)
    samples = twin.noise(random, 60, 8, 8) + 100 * twin.noise(random, 60, 8, 1) * steering_vectors(-0.3, 8)
    samples[::3, 0] += 10 * steering_vectors(0.11, 8)
    peaks = stage.process_snapshots(samples[:, 0], samples[:, 1:]).peaks
    assert {*peaks["range"]} == {*range(0, 60, 3)} and peaks["doppler"] == pytest.approx(0.11, abs=0.01)


def test_a_dead_element_of_snapshots_takes_its_opposite_with_it():
    stage, random = StreamDetector(**MIRRORED, training=6, dopplers=0.1, pfa=0.02), np.random.default_rng(0)
    samples = twin.noise(random, 20_000, 7, 8) * (np.arange(8) != 2)
    result = stage.process_snapshots(samples[:, 0], samples[:, 1:])
    assert result._plan.n == 6 and len(result.detections) / 40_000 == pytest.approx(0.02, rel=0.15)
    assert [event.kind for event in stage.health] == ["rank"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"mode": "spatial", "elements": "0,1,2,3,4,7"}, "the array is not so"),
        ({"mode": "temporal", "select": "pulse=0,1,2,5"}, "the pulses are not so"),
        ({"mode": "post-doppler", "window": "pooled"}, "training cells to spare"),
        ({"mode": "post-doppler", "bins": 3}, "does not work with bins"),
    ],
)
def test_what_is_not_symmetric_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        StreamDetector(**MIRRORED | settings).process(scene(0, np.arange(6)))


def test_of_the_ti_boards_only_the_xwr1843aop_is_symmetric():
    cube = twin.noise(np.random.default_rng(0), 24, 4, 128)
    settings = MIRRORED | {"mode": "post-doppler", "transmitters": 3, "compress": "fft", "carrier": 77e9}
    assert StreamDetector(**settings, elements="xwr18xx-aop").process(cube).valid.all()
    for board in ("xwr18xx", "xwr68xx-ods"):
        with pytest.raises(InputError, match="the array is not so"):
            StreamDetector(**settings, elements=board).process(cube)


def test_a_large_frame_is_screened_with_the_same_structure():
    cube, settings = scene(0, np.arange(6), 32), MIRRORED | {"mode": "post-doppler", "angles": "grid:64", "training": 5}
    full, *others = (StreamDetector(**settings, statistics=kept).process(cube) for kept in ("all", "max", "none"))
    assert all(other.detections.tobytes() == full.detections.tobytes() != b"" for other in others)


def test_an_array_with_errors_in_a_jammer_raises_the_event_and_loses():
    gains, kinds, snrs = 1 + 0.2 * twin.noise(np.random.default_rng(1), 4), {}, {}
    for structure in ("none", "persymmetric"):
        stage = StreamDetector(
            mode="spatial",
            training=40,
            stride=1,
            angles="grid:8",
            structure=structure,
            statistics="all",
            detector="amf",
        )
        result = stage.process(scene(0, np.arange(4), gains=gains))
        kinds[structure] = {event.kind for event in stage.health}
        snrs[structure] = result.statistics[:, 100, 3].mean() / result.detectors[0]["threshold"]
    assert kinds["persymmetric"] - kinds["none"] == {"symmetry"} and snrs["none"] > snrs["persymmetric"]


@pytest.mark.sampled(2)
@pytest.mark.parametrize("training", [9, 32, 400])
def test_the_simulators_symmetric_scenes_raise_no_event(process, training):
    results = process(Simulator(), frames=65, structure="persymmetric", training=training)
    ideal = FmcwSimulator(scene="hedge", ideal=True, transmitters=2)
    results += process(ideal, frames=17, structure="persymmetric", training=min(training, 100))
    assert "symmetry" not in {symptom.kind for result in results for symptom in result.symptoms}


@pytest.mark.slow
def test_tune_finds_the_gain_with_few_training_cells_and_its_config_has_the_structure():
    cubes = np.array([frame.arrays["cube"] for frame in Simulator(pulses=8, targets=[]).frames(8)])
    tuning = pipeline.tune(cubes, detector="kelly", estimator="sample", training=[6, 10], structure="persymmetric")
    assert [one.name for one in tuning.candidates][0] == "kelly:structure=persymmetric, sample, K = 10"
    (plain,) = (one for one in tuning.candidates if one.detector == "kelly")
    assert plain.snr_db["matched"].value - tuning.best.snr_db["matched"].value > 4
    assert StreamDetector(tuning.config).process(cubes[0]).detectors[0]["label"] == tuning.best.detector


@pytest.mark.slow
def test_workers_dask_a_resume_the_summary_and_the_report(shell):
    shell.run("cfarsim cube --out scene.h5 --frames 40")
    line = "cfarstream replay scene.h5 --structure persymmetric --training 12 --detector robust,designed,ca-cfar"
    row = shell.json(f"{line} --out one.h5")["detectors"][0]
    assert row["label"] == "robust:epsilon=0.1:structure=persymmetric" and 0 < row["targets"][0]["design_pd"] < 1
    shell.run(f"{line} --out two.h5 --workers 2 --frames 15")
    shell.run(f"{line} --out two.h5 --resume --scheduler local")
    one, two = (pipeline.read_run(shell.folder / name) for name in ("one.h5", "two.h5"))
    assert one.detections.tobytes() == two.detections.tobytes() != b""
    shell.run("cfarstream report one.h5 --out one.html")
    assert "structure=persymmetric" in (shell.folder / "one.html").read_text()
    design = shell.json("cfarstream design --n 16 --k 12 --structure persymmetric")
    assert design["detectors"][0]["snr_db"] == pytest.approx(22.3, abs=0.3)
