"""Second writers, deleted files and lost terminals."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pipeline
from helpers import trials
from helpers.shell import wait_for


def test_of_two_runs_that_start_on_one_name_one_writes_nothing(shell):
    runs = [shell.start("cfarstream run --out run.h5 --frames 30") for _ in range(2)]
    assert sorted(process.wait(100) for process in runs) == [0, 2]
    assert [path.name for path in shell.folder.glob("*run*")] == ["run.h5"]
    assert pipeline.read_run(shell.folder / "run.h5").frames["frame"].tolist() == list(range(30))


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
