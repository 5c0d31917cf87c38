"""A stop does not wait for a frame that takes long, and loses nothing that was committed."""

import signal

import h5py
import numpy as np
import psutil
import pytest

import pipeline
from helpers import trials, twin
from helpers.shell import assert_all_gone, wait_for

FRAMES = 12
# From the first frame that is marked, the step takes for ever in a thread that Python would wait for at exit.
SLOW_STEP = """
    import pathlib, time
    from concurrent.futures import ThreadPoolExecutor
    import pipeline

    class slow(pipeline.Step):
        def apply(self, cube):
            if abs(cube[0, 0, 0]) > 100 and not pathlib.Path("quick").exists():
                with open("stuck", "a") as file:
                    file.write("x")
                ThreadPoolExecutor(1).submit(time.sleep, 1000).result()
            return cube
"""


@pytest.fixture
def slow_frames(shell, install):
    install(SLOW_STEP, steps="slow")
    cubes = twin.noise(np.random.default_rng(0), FRAMES, 4, 60)
    cubes[5, 0, 0] = 1000
    np.save(shell.folder / "in.npy", cubes)


def stop_when_stuck(shell, processes, number):
    wait_for((shell.folder / "stuck").exists)
    family = [member for process in processes for member in psutil.Process(process.pid).children(recursive=True)]
    for process in processes:
        process.send_signal(number)
    return family


@pytest.mark.slow
@pytest.mark.parametrize(("flags", "number"), [("--workers 2", signal.SIGTERM), ("--scheduler local", signal.SIGINT)])
def test_a_replay_closes_its_file_and_resumes(shell, slow_frames, flags, number):
    line = "cfarstream replay in.npy --axes frame,pulse,range --steps slow --stall-seconds 1000 --out run.h5"
    process = shell.start(f"{line} {flags}")
    wait_for(lambda: trials.stored(shell.folder / "run.h5"))
    family = stop_when_stuck(shell, [process], number)
    out, err = shell.finish(process)
    assert "closed before the stream ended" in out and "--resume goes on" in err
    assert_all_gone(family)
    with h5py.File(shell.folder / "run.h5") as file:  # one that was not closed would not open so
        assert file["frames"]["frame"].tolist() == list(range(5))
    (shell.folder / "quick").touch()
    shell.run(f"{line} --resume")
    run = pipeline.read_run(shell.folder / "run.h5")
    assert run.ended and run.frames["frame"].tolist() == list(range(FRAMES)) and not len(run.gaps)


@pytest.mark.slow
def test_stages_alone_say_what_they_left(shell, slow_frames):
    source, sink = trials.ENDPOINTS.values()
    record = shell.start(f"cfarstream record --out run.h5 {sink}")
    detect = shell.start(f"cfarstream detect --steps slow {source} {sink}")
    publish = shell.start(f"cfarstream publish in.npy --axes frame,pulse,range --rate 10 {source}")
    wait_for(lambda: trials.stored(shell.folder / "run.h5"))
    stop_when_stuck(shell, [detect, publish, record], signal.SIGTERM)
    assert "stopped within a frame" in shell.finish(detect, status=1)[1]
    assert "was not stored within" in shell.finish(publish, status=1)[1]
    assert "closed before the stream ended" in shell.finish(record)[0]
