"""Second writers, deleted files, lost terminals, stalls, odd names and things that are too large."""

import fcntl
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest

import pipeline
from helpers import trials
from helpers.shell import wait_for


def test_of_two_runs_that_start_on_one_name_one_writes_nothing(shell):
    runs = [shell.start("cfarstream run --out run.h5 --frames 30") for _ in range(2)]
    assert sorted(process.wait(100) for process in runs) == [0, 2]
    assert [path.name for path in shell.folder.glob("*run*")] == ["run.h5"]
    assert pipeline.read_run(shell.folder / "run.h5").frames["frame"].tolist() == list(range(30))


@pytest.mark.slow
def test_a_run_outlives_its_pipe_and_its_file_and_drains_on_a_hangup(shell):
    line = [Path(sys.executable).parent / "cfarstream", *["run", "--out", "run.h5", "--frames", "0", "--rate", "50"]]
    path = shell.folder / "run.h5"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(line, cwd=shell.folder, start_new_session=True, **pipes) as process:
        try:
            process.stdout.readline()
            process.stdout.close()
            wait_for(lambda: trials.stored(path) > 5)
            path.unlink()
            wait_for(lambda: trials.stored(path) > 5)
            os.killpg(process.pid, signal.SIGHUP)
            assert process.wait(60) == 0
        finally:
            process.kill()
    run = pipeline.read_run(path)
    assert run.ended and run.frames["frame"][0] == run.gaps["frame"][0] > 5 and b"was deleted" in run.gaps["cause"][0]


@pytest.mark.slow
def test_a_stuck_detector_is_restarted_and_nothing_is_lost(shell):
    trials.write_scene(shell)
    process = shell.start("cfarstream run scene.toml --out run.h5 --frames 300 --rate 100 --stall-seconds 1")
    wait_for(lambda: trials.stored(shell.folder / "run.h5") > 80)
    os.kill(shell.stages(process)["detector"], signal.SIGSTOP)
    assert "has been stuck for" in shell.finish(process)[1]
    assert trials.check_file(shell.folder / "run.h5") == 300


@pytest.mark.slow
def test_a_long_wait_is_named_and_a_signal_is_answered(shell, install):
    source = """
        import time, numpy as np
        def fading():
            yield from np.random.default_rng(0).standard_normal((3, 2, 1, 60)).view(complex)
            while True:
                yield time.sleep(0.05)
    """
    install(source, sources="fading")
    awaited = {
        "the source at": ("source", ""),
        "the sink at": ("sink", ""),
        "a detector at frame": ("detector", "--stall-seconds 100"),
        "frame 3 from the source fading": (None, "--source fading"),
    }
    runs = {}
    for number, (words, (_, flags)) in enumerate(awaited.items()):
        runs[words] = shell.start(f"cfarstream run --out {number}.h5 --frames 0 --rate 20 {flags}")
    stopped = {}
    for number, (words, (stage, _)) in enumerate(awaited.items()):
        wait_for(lambda number=number: trials.stored(shell.folder / f"{number}.h5"))
        if stage:
            stopped[words] = psutil.Process(shell.stages(runs[words])[stage])
            stopped[words].suspend()
    for words, process in runs.items():
        wait_for(lambda words=words, process=process: f" s for {words}" in shell.log(process))
        process.terminate()
        wait_for(lambda process=process: "draining" in shell.log(process))
        if words in stopped:
            stopped[words].resume()
    for process in runs.values():
        assert "Gaps          0" in shell.finish(process)[0]


def test_a_refused_setting_gives_only_its_cause(shell):
    err = shell.run("cfarstream run --out run.h5 --training 3000", status=2)[1]
    assert "warning" not in err and "training of at most 1019" in err


def test_a_run_is_read_where_the_writers_lock_keeps_readers_out(shell):
    shell.run("cfarstream run --out run.h5 --frames 3")
    with (shell.folder / "run.h5").open("r+b") as file:
        fcntl.flock(file, fcntl.LOCK_EX)  # what NFS makes of the sink's own lock
        assert len(pipeline.read_run(shell.folder / "run.h5").frames) == 3


@pytest.mark.parametrize(
    ("command", "remedy"),
    [
        ("run long.toml --pfa 0.5 --dopplers grid:16384", "give a lower pfa"),
        ("run long.toml --statistics all --dopplers grid:16384", "fewer statistics"),
        ("run scene.toml", "fewer pulses, channels or ranges"),
        ("replay large.npy --axes pulse,range", "--frame-pulses"),
    ],
)
@pytest.mark.sampled(2)
def test_what_is_too_large_is_refused_before_the_memory_is_spent(shell, command, remedy):
    (shell.folder / "scene.toml").write_text("[source]\npulses = 160\nchannels = 80\nranges = 10240")
    (shell.folder / "long.toml").write_text("[source]\nranges = 12000")
    np.lib.format.open_memmap(shell.folder / "large.npy", "w+", np.complex64, (16, 8_500_000))
    process, most = shell.start(f"cfarstream {command} --out run.h5"), 0
    while process.poll() is None:
        with suppress(psutil.Error):
            top = psutil.Process(process.pid)
            most = max(most, *(one.memory_info().rss for one in [top, *top.children(recursive=True)]))
        time.sleep(0.02)
    assert remedy in shell.finish(process, status=2)[1] and most < 600e6


@pytest.mark.slow
def test_names_in_latin_1_and_a_long_tmpdir(shell, monkeypatch):
    (folder := shell.folder / os.fsdecode(b"m\xe4rz")).mkdir()
    (temporary := shell.folder / ("t" * 79)).mkdir()
    monkeypatch.setenv("TMPDIR", str(temporary))
    np.save(folder / "in.npy", np.random.default_rng(0).standard_normal((6, 4, 120)).view(complex))
    np.save(folder / f"{folder.name}.npy", pipeline.steering_vectors([0.1], 4))
    files = f"{folder.name}/in.npy --axes frame,pulse,range --out {folder.name}/{folder.name}.h5 --resume"
    vectors = f"{folder.name}/{folder.name}.npy"
    shell.warm = False
    shell.run(
        f"cfarstream replay {files} --steering {vectors} --detector rank-one:u={vectors} --threshold 9 --frames 2"
    )
    shell.warm = True
    assert shell.json(f"cfarstream replay {files}")["frames"] == 4
    for command in ("inspect", "report", "export"):
        assert shell.run(f"cfarstream {command} {folder.name}/{folder.name}.h5")[0]


def test_a_resumed_replay_still_measures_the_stride_again(shell):
    cubes = np.random.default_rng(0).standard_normal((8, 16, 512)).view(complex)
    cubes[5:] = np.fft.ifft(np.fft.fft(cubes[5:]) * (np.arange(256) < 128))
    np.save(shell.folder / "in.npy", cubes)
    line = "cfarstream replay in.npy --axes frame,pulse,range --out run.h5 --resume"
    shell.run(f"{line} --frames 3")
    assert [row["stride"] for row in shell.json(line)["detectors"]] == [1, 2]
