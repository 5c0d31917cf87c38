"""Choosing detectors in commands and configs."""

import csv
import json

import h5py
import numpy as np
import pytest

import pipeline
from helpers.trials import assert_same_tables
from sim_source.simulator import Simulator

CONFIG = """
[source]
pulses = 4
ranges = 200
[detection]
detector = ["robust", "kelly", "amf", "ace", {name = "kalson", beta = 0.5}, "kwa", "abort", "w-abort", "rao", "energy",
            "robust-two-step", "robust:epsilon=0.5", "rank-one", "two-step", "rank-one:u=0.2:threshold=2.5"]
gamma = 0.4
sigma = "sigma.npy"
pfa = 0.05
"""


def test_one_run_records_every_detector_as_the_python_call_gives_it(shell):
    sigma = np.diag([1.0, 2, 3, 0])
    (shell.folder / "config").mkdir()
    np.save(shell.folder / "config" / "sigma.npy", sigma)
    (shell.folder / "config" / "all.toml").write_text(CONFIG)
    out, err = shell.run("cfarstream run config/all.toml --out run.h5 --frames 5 --link live --keep-input")
    assert "calibrating rank-one" in err and "at 95% confidence" in out and "given; Pfa unknown" in out
    again, err = shell.run("cfarstream replay run.h5 --out again.h5")
    assert "calibrating" not in err

    names = "robust kelly amf ace kalson kwa abort w-abort rao energy robust-two-step robust rank-one two-step rank-one"
    parameters = {4: {"beta": 0.5}, 5: {"gamma": 0.4}, 11: {"epsilon": 0.5}, 13: {"sigma": sigma}, 14: {"u": 0.2}}
    detectors = [pipeline.make_detector(name, **parameters.get(i, {})) for i, name in enumerate(names.split())]
    cubes = np.array([frame.arrays["cube"].transpose(1, 2, 0) for frame in Simulator(pulses=4, ranges=200).frames(5)])
    steering = pipeline.steering_vectors(0.08, 4)
    expected = pipeline.detect_cube(cubes, steering, detector=detectors, pfa=0.05, threshold=[None] * 14 + [2.5])
    for name in ("run.h5", "again.h5"):
        with h5py.File(shell.folder / name) as file:
            table, rows, statistics = file["detectors"][:], file["detections"][:], file["statistics"]
            assert [dimension.label for dimension in statistics.dims] == ["frame", "detector", "channel", "range"]
            for index, result in enumerate(expected):
                np.testing.assert_allclose(statistics[:, index], result.statistic[..., 0], rtol=1e-9)
                own = rows[rows["detector"] == index]
                np.testing.assert_allclose(own["statistic"], result.statistic[result.detected], rtol=1e-9)
                assert set(own["threshold"]) == {table["threshold"][index]} == {result.threshold}
        assert table["method"].tolist() == [b"exact"] * 12 + [b"calibrated"] * 2 + [b"given"]
        assert table["label"][[4, 13]].tolist() == [b"kalson:beta=0.5", b"two-step:sigma=sigma.npy"]
        assert table["pfa_low"][12] < 0.05 < table["pfa_high"][12]


def test_a_pfa_too_small_to_calibrate_is_refused_unless_a_threshold_is_given(shell):
    command = "cfarstream run --out run.h5 --frames 2 --detector rank-one --pfa 1e-9"
    assert "give a threshold" in shell.run(command, status=2)[1]
    assert not (shell.folder / "run.h5").exists()
    assert shell.json(f"{command} --threshold 2.5")["detectors"][0]["threshold"] == 2.5


def test_the_threshold_command(shell):
    rows = shell.json("cfarstream threshold --detector robust --detector kelly --n 16 --k 32 --pfa 1e-4,1e-6")
    assert [row["threshold"] for row in rows[::3]] == pytest.approx([1.745627803, 1 - 1e-6 ** (1 / 17)])
    assert "given; Pfa 0.0001" in shell.run("cfarstream threshold --threshold 1.745627803")[0]
    assert "K = 8" in shell.run("cfarstream threshold --k 8", status=2)[1]


@pytest.mark.parametrize(
    ("ahead", "run"),
    [
        ("scene.toml", "run scene.toml --frames 1"),
        (
            "--recording in.npy --axes pulse,channel,range --mode joint",
            "replay in.npy --axes pulse,channel,range --mode joint",
        ),
        (
            "--shape 3,2,99 --axes pulse,channel,range --mode joint",
            "replay in.npy --axes pulse,channel,range --mode joint",
        ),
    ],
)
def test_threshold_makes_the_calibration_that_the_run_needs(shell, ahead, run):
    (shell.folder / "scene.toml").write_text("[source]\npulses = 3\nchannels = 2\nranges = 99")
    np.save(shell.folder / "in.npy", Simulator(pulses=3, channels=2, ranges=99).frame(0).arrays["cube"])
    np.save(shell.folder / "sigma.npy", np.diag([1.0, 2, 0, 3]))
    flags = "--detector two-step --sigma sigma.npy --pfa 0.1 --select pulse=0,2 --angles 0.1,0.3 --training 11 --json"
    out, err = shell.run(f"cfarstream threshold {ahead} {flags}")
    assert "calibrating" in err and [(row["n"], row["k"]) for row in json.loads(out)] == [(4, 11)]
    summary, err = shell.run(f"cfarstream {run} {flags} --out run.h5")
    assert (
        "calibrating" not in err and json.loads(summary)["detectors"][0]["threshold"] == json.loads(out)[0]["threshold"]
    )


FAMILY = (
    """--detector kelly,range-spread:cells=4,subspace:rank=3,ca-cfar,os-cfar,two-stage:first="robust:epsilon=0.2" """
)


def test_the_further_detectors_in_threshold_and_design(shell):
    rows = shell.json(f"cfarstream threshold {FAMILY}")
    assert [row["method"] for row in rows] == ["exact", "simulated", *["exact"] * 4]
    assert 0.95e-4 < rows[1]["pfa_low"] < 1e-4 < rows[1]["pfa_high"] < 1.05e-4
    assert rows[5]["label"] == 'two-stage:first="robust:epsilon=0.2":second=ace:second_pfa=0.01'
    assert "SNR summed over its 4 cells" in shell.run(f"cfarstream design {FAMILY}")[0]
    assert shell.json("cfarstream design --detector ca-cfar --n 16 --k 8")["detectors"][0]["loss_db"] > 2


@pytest.mark.slow
@pytest.mark.parametrize("how", ["--workers 2", "--scheduler local"])
def test_they_replay_alike_on_several_workers_through_a_resume_and_into_the_report(shell, how):
    scene = "pulses = 8\nchannels = 3\nranges = 120\ntargets = [{range = 60, doppler = 0.25, snr_db = 30, cells = 4}]"
    (shell.folder / "scene.toml").write_text(f"[source]\n{scene}")
    shell.run("cfarsim cube scene.toml --out in.h5 --frames 24")
    line = f"cfarstream replay in.h5 {FAMILY} --mode post-doppler --bins 3 --pfa 1e-3 --cfar measured"
    totals = shell.json(f"{line} --out calm.h5")["detectors"]
    assert totals[1]["targets"][0]["hits"] == 24 and totals[1]["targets"][0]["design_pd"] is None
    shell.run(f"{line} --out run.h5 {how} --frames 10")
    shell.run(f"{line} --out run.h5 {how} --resume")
    assert_same_tables(shell.folder / "calm.h5", shell.folder / "run.h5")
    shell.run("cfarstream report run.h5 --out run.html")
    assert "draws of white noise" in (shell.folder / "run.html").read_text()


def test_the_design_command(shell):
    answer = shell.json("cfarstream design --pd 0.908 --cos2 0.46256 --detector robust,kelly")
    robust, kelly = answer["detectors"]
    assert (robust["snr_db"], kelly["snr_db"]) == (pytest.approx(20, abs=0.01), None)
    assert robust["loss_db"] == pytest.approx(robust["snr_db"] - answer["known_covariance_snr_db"])
    assert answer["largest_epsilon"] == pipeline.largest_epsilon(0.1, 0.908, pfa=1e-4, n=16, k=32)
    assert "15.85 dB" in shell.run("cfarstream design --detector kelly")[0]


@pytest.mark.slow
def test_a_study_of_ones_own_sizes(shell):
    command = "cfarsim study --out s --n 4 --k 9 --pfa 0.02 --trials 500 --detector kelly,robust,rank-one"
    pictures = [shell.folder / line for line in shell.run(command)[0].splitlines()]
    assert len(pictures) == 5 and all(path.read_bytes().startswith(b"\x89PNG") for path in pictures)
    tables = [csv.DictReader(path.with_suffix(".csv").read_text().splitlines()) for path in pictures[:4]]
    points = [row for table in tables for row in table if row["measured"] and row["exact"]]
    inside = [float(row["low"]) <= float(row["exact"]) <= float(row["high"]) for row in points]
    assert len(points) > 90 and np.mean(inside) > 0.85
    assert "--overwrite" in shell.run(command, status=2)[1]


def test_the_file_is_recorded_by_its_whole_path_and_is_never_replaced(shell):
    np.save(shell.folder / "u.npy", pipeline.steering_vectors(0.1, 16))
    line = "cfarstream run --detector rank-one:u=u.npy:threshold=1.5 --frames 1 --overwrite"
    assert "is also an input" in shell.run(f"{line} --out u.npy", 2)[1]
    shell.run(f"{line} --out run.h5")
    recorded = pipeline.read_run(shell.folder / "run.h5").config["detection"]["detector"]
    assert recorded == f"rank-one:u={shell.folder}/u.npy:threshold=1.5"
