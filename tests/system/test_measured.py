"""Measured thresholds and windows over frames, through the commands."""

import os
import signal

import numpy as np
import pytest

import pipeline
from helpers import trials
from helpers.runs import record
from helpers.shell import wait_for
from sim_source.simulator import Simulator

SCENE = "[source]\npulses = 4\nranges = 120\ntexture_shape = 0.5\n[detection]\npfa = 0.003\ndopplers = 'grid:4'"


@pytest.mark.parametrize(
    ("window", "resumption"),
    [({"hop": 4}, "--workers 2"), ({"train_frames": 3, "frame_stride": 2, "hop": 3}, "--scheduler local")]
    + [
        ({"preset": "auto", "mode": "post-doppler", "window": "pooled"}, how)
        for how in ("--workers 2", "--scheduler local")
    ],
    ids=["in range", "over frames, and on Dask", "pooled", "pooled, and on Dask"],
)
@pytest.mark.sampled(4)
def test_a_replay_does_not_depend_on_workers_kills_or_resumes(shell, process, window, resumption):
    simulator = Simulator(pulses=4, ranges=120, texture_shape=0.5)
    np.save(shell.folder / "in.npy", [frame.arrays["cube"] for frame in simulator.frames(300)])
    settings = {"axes": "frame,pulse,channel,range", "pfa": 0.003, "cfar": "measured", "detector": "robust,kelly"}
    settings |= window
    record(shell.folder / "undisturbed.h5", process([shell.folder / "in.npy"], **settings))

    flags = " ".join(f"--{key.replace('_', '-')} {value}" for key, value in settings.items())
    line, path = f"cfarstream replay in.npy {flags} --out run.h5", shell.folder / "run.h5"
    running = shell.start(f"{line} --workers 2 --rate 60 --commit-seconds 0.01")
    wait_for(lambda: trials.stored(path) > 20)
    for pid in shell.detectors(running):
        os.kill(pid, signal.SIGKILL)
    wait_for(lambda: trials.stored(path) > 100)
    os.kill(shell.stages(running)["sink"], signal.SIGKILL)
    shell.finish(running, status=1)
    summary = shell.json(f"{line} --resume {resumption}")
    assert summary["resumed_at"] < 300 and summary["detectors"][0]["measured"]["mean_loss_db"] > (
        0 if "preset" in window else 1
    )
    trials.assert_same_tables(shell.folder / "undisturbed.h5", path)


@pytest.mark.slow
def test_tune_then_calibrate_then_a_live_run_with_a_subscriber(shell):
    (shell.folder / "scene.toml").write_text(SCENE)
    shell.run("cfarsim cube scene.toml --out in.h5 --frames 150")
    out = shell.run("cfarstream tune in.h5 --out best.toml --report tune.html --estimator sample --training 16")[0]
    assert "Mismatched pair" in out and "data:image/png" in (shell.folder / "tune.html").read_text()
    assert "exists" in shell.run("cfarstream tune in.h5 --out best.toml", status=2)[1]
    assert "a matched target needs" in shell.run("cfarstream calibrate in.h5 --config best.toml --out site.h5")[0]
    assert "also an input" in shell.run("cfarstream calibrate in.h5 --out in.h5 --overwrite", status=2)[1]
    line = "cfarstream replay in.h5 --config best.toml --thresholds site.h5"
    assert "with training = 16, not 8" in shell.run(f"{line} --out run.h5 --training 8", status=2)[1]
    assert "also an input" in shell.run(f"{line} --out site.h5 --overwrite", status=2)[1]

    with (shell.folder / "best.toml").open("a") as file:
        file.write(SCENE.partition("[detection]")[0])
    with pipeline.Subscriber(feed := f"ipc://{shell.folder}/feed") as subscriber:
        flags = f"--thresholds site.h5 --link live --rate 100 --frames 100 --publish-endpoint {feed}"
        process = shell.start(f"cfarstream run best.toml --out run.h5 {flags}")
        results = list(subscriber)
    assert "\nMeasured      raised in" in shell.finish(process)[0]
    rows = pipeline.read_run(shell.folder / "run.h5").table("thresholds")
    assert (
        results[-1].thresholds.ravel().tolist() == rows["threshold"][-4:].tolist()
        and rows["exact_pfa"][:4].min() < 0.001
    )
