"""The supervised run: results, links, signals and deaths."""

import json
import os
import re
import signal
import time

import h5py
import numpy as np
import psutil
import pytest
from scipy.stats import binom

import pipeline
from helpers.shell import assert_all_gone
from sim_source.simulator import Simulator


def test_the_default_run_meets_its_design_and_equals_the_in_process_call(shell):
    summary = shell.json("cfarstream run --out run.h5 --frames 400")
    (robust,) = summary["detectors"]
    assert [target["design_pd"] for target in robust["targets"]] == pytest.approx([0.794, 0.908], abs=1e-3)
    for target in robust["targets"]:
        low, high = binom.interval(0.999, 400, target["design_pd"])
        assert target["trials"] == 400 and low <= target["hits"] <= high
    low, high = binom.interval(0.999, robust["clear_tests"], 1e-4)
    assert low <= robust["false_alarms"] <= high

    cubes = np.array([frame.arrays["cube"].transpose(1, 2, 0) for frame in Simulator().frames(400)])
    expected = pipeline.detect_cube(cubes, pipeline.steering_vectors(0.08, 16), pfa=1e-4, training=32, guard=2)
    with h5py.File(shell.folder / "run.h5") as file:
        np.testing.assert_allclose(file["statistics"][:], expected.statistic[..., 0], rtol=1e-12)
        rows, frames, truth = file["detections"][:], file["frames"][:], file["truth"][:]
        config = json.loads(file.attrs["config"])
        counted = file["commits"][-1][["detections", "frames", "gaps", "truth", "ended"]].tolist()
        assert counted == (len(rows), 400, 0, 800, 1)
    assert rows[["frame", "channel", "range", "steering"]].tolist() == list(map(tuple, np.argwhere(expected.detected)))
    assert (config["source"]["seed"], config["detection"]["training"], config["detection"]["epsilon"]) == (0, 32, 0.1)
    assert frames["loss_factor"].mean() == pytest.approx(18 / 33, abs=0.005)
    strong = rows[rows["range"] == truth[truth["target"] == 0]["range"][rows["frame"]]]
    assert np.median(strong["snr_db"]) == pytest.approx(15, abs=1)


def test_the_summary_reads_plainly_and_the_rate_paces(shell):
    out, err = shell.run("cfarstream run --out run.h5 --frames 11 --rate 20 --frame-period 0.005")
    slower = re.search(r"Real time +([\d.]+) times slower than the radar, which sends 200 frames/s", out)
    assert float(slower[1]) == pytest.approx(200 / float(re.search(r"Rate +([\d.]+) frames/s", out)[1]), rel=0.01)
    assert "0.102 false alarms per frame" in err
    assert re.search(r"Pd, target 1 +[\d.]+ measured, 0.908 design \(20 dB, mismatched, cos2 0.46\)", out)
    with h5py.File(shell.folder / "run.h5") as file:
        assert np.ptp(file["frames"]["time_ns"]) > 0.25e9


def start_endless(shell):
    """Return the supervisor, its stages' ids and all its descendants, once frames are being stored."""
    shell.warm = False
    process = shell.start("cfarstream run --out run.h5 --frames 0 --rate 200")
    stages = shell.stages(process)
    path = shell.folder / "run.h5"
    while not path.exists() or path.stat().st_size < 400_000:
        assert process.poll() is None
        time.sleep(0.05)
    return process, stages, psutil.Process(process.pid).children(recursive=True)


@pytest.mark.parametrize("number", [signal.SIGINT, pytest.param(signal.SIGTERM, marks=pytest.mark.slow)])
def test_a_signal_drains_and_closes_the_file(shell, number):
    process, _, family = start_endless(shell)
    os.killpg(process.pid, number)
    out, err = shell.finish(process)
    assert err.count("draining") == 1
    assert_all_gone(family)
    with h5py.File(shell.folder / "run.h5") as file:
        assert file["frames"]["frame"].tolist() == list(range(len(file["statistics"])))
        assert (file["commits"][-1]["ended"], len(file["gaps"])) == (1, 0)
        assert re.search(rf"Frames +{len(file['frames']):,}\n", out)


@pytest.mark.slow
def test_the_stages_end_when_their_supervisor_is_killed(shell, monkeypatch):
    (temporary := shell.folder / "t").mkdir()
    monkeypatch.setenv("TMPDIR", str(temporary))
    process, _, family = start_endless(shell)
    process.kill()
    assert_all_gone(family)
    assert not list(temporary.iterdir())
    with h5py.File(shell.folder / "run.h5") as file:
        assert file["frames"]["frame"].tolist() == list(range(file["commits"][-1]["frames"])) != []
