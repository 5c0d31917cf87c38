"""Replay and Monte Carlo on a real scheduler and worker processes."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys

import numpy as np
import psutil
import pytest

import pipeline
from helpers import trials
from helpers.shell import wait_for
from helpers.trials import assert_same_run
from pipeline.cluster.batches import dask_cluster
from pipeline.processing.thresholds import calibration
from sim_source.study.monte_carlo import Experiment

QUIET = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"


def start_cluster(shell, address, workers=2, prefix=()):
    port = address.rpartition(":")[2]
    scheduler = shell.start(f"dask scheduler --port {port} {QUIET}")
    started = [shell.start(f"dask worker {address} --nthreads 1 --no-nanny {QUIET}", prefix) for _ in range(workers)]
    wait_for(lambda: all("Registered to" in shell.log(worker) for worker in started))
    return scheduler, started


@pytest.mark.slow
def test_results_do_not_depend_on_the_workers_even_if_one_is_killed(shell, endpoints, monkeypatch):
    (shell.folder / "scene.toml").write_text("[source]\npulses = 4\nranges = 300\noversampling = 2")
    shell.run("cfarsim cube scene.toml --out in.h5 --frames 300")
    line = "cfarstream replay in.h5 in.h5 --first-frame 7 --frames 580 --pfa 0.01 --dopplers grid:32 --json"
    np.save(shell.folder / "u.npy", pipeline.steering_vectors(0.1, 4))
    line += " --detector robust,rank-one:u=u.npy:threshold=3"
    calm = shell.start(f"{line} --out calm.h5")
    (elsewhere := shell.folder / "elsewhere").mkdir()
    shell.folder = elsewhere
    scheduler, workers = start_cluster(shell, endpoints[0])
    shell.folder = elsewhere.parent

    def monte_carlo():
        calibration.remembered.clear()
        shutil.rmtree(shell.folder / "cache", ignore_errors=True)
        counts = Experiment(8, 16).count([pipeline.make_detector()], np.array([[1.3, 2]]), 5, 30_000, [1]).tolist()
        return counts, pipeline.make_detector("rank-one").calibrate(0.05, 8, 16)

    with pipeline.using_scheduler(endpoints[0]):
        on_two = monte_carlo()
    assert on_two == monte_carlo()

    replay = shell.start(f"{line} --out run.h5 --scheduler {endpoints[0]} --commit-seconds 0.001")
    wait_for(lambda: trials.stored(shell.folder / "run.h5") > 1)
    workers[0].kill()
    assert trials.stored(shell.folder / "run.h5") < 580
    summaries = [json.loads(shell.finish(process)[0]) for process in (calm, replay)]
    assert summaries[0]["detectors"] == summaries[1]["detectors"] and summaries[1]["detectors"][0]["stride"] == 2
    assert_same_run(shell.folder / "calm.h5", shell.folder / "run.h5")
    with dask_cluster(endpoints[0]) as cluster:
        assert cluster.threads == 1 and monte_carlo() == on_two

    assert "is a Dask worker" in refusal(re.search(r"Start worker at: +(\S+)", shell.log(workers[1]))[1])
    replay = shell.start(f"{line} --out cut.h5 --scheduler {endpoints[0]} --commit-seconds 0.001")
    wait_for(lambda: trials.stored(shell.folder / "cut.h5") > 1)
    workers[1].kill()
    monkeypatch.setattr("pipeline.cluster.dask_client.WORKERS_S", 0.5)
    wait_for(lambda: shell.log(scheduler).count("Remove worker") == 2)
    assert "has no workers" in refusal(endpoints[0])
    scheduler.kill()
    assert "went away" in shell.finish(replay, 1)[1]
    cut, whole = (pipeline.read_run(shell.folder / name) for name in ("cut.h5", "calm.h5"))
    assert not cut.ended and cut.detections.tobytes() == whole.detections[: cut.frames["detections"].sum()].tobytes()


@pytest.mark.slow
def test_a_local_cluster_stops_cleanly_and_resumes(shell):
    trials.write_scene(shell)
    shell.run("cfarsim cube scene.toml --out in.h5 --frames 700")
    line = "cfarstream replay in.h5 --out run.h5 --scheduler local --resume --commit-seconds 0.001"
    first = shell.start(line)
    wait_for(lambda: trials.stored(shell.folder / "run.h5"))
    family = [psutil.Process(first.pid), *psutil.Process(first.pid).children(recursive=True)]
    assert {link.laddr.ip for member in family for link in member.net_connections()} == {"127.0.0.1"}
    os.killpg(first.pid, signal.SIGINT)
    shell.finish(first)
    assert 0 < shell.json(line)["resumed_at"] < 700 == trials.check_file(shell.folder / "run.h5")


@pytest.mark.slow
def test_a_path_that_a_worker_cannot_read_is_named(shell, endpoints):
    (shell.folder / "private").mkdir()
    np.save(shell.folder / "private" / "in.npy", np.ones((2, 30), complex))
    hiding = ["unshare", "--mount", "sh", "-c", 'mount -t tmpfs tmpfs private && exec "$@"', "sh"]
    if (
        not shutil.which("unshare")
        or subprocess.run([*hiding, "true"], cwd=shell.folder, capture_output=True).returncode
    ):
        pytest.skip("hiding a folder from one process needs root")
    start_cluster(shell, endpoints[0], 1, hiding)
    err = shell.run(f"cfarstream replay private/in.npy --axes pulse,range --out run.h5 --scheduler {endpoints[0]}", 2)[
        1
    ]
    assert "cannot read" in err and "No such file" in err and not (shell.folder / "run.h5").exists()


def test_a_worker_on_another_python_is_named(shell, endpoints):
    (shell.folder / "other.py").write_text(
        "from distributed import versions\nfacts = versions.get_system_info()\n"
        "versions.get_system_info = lambda: facts | {'python': '3.99.0.final.0'}"
    )
    start_cluster(shell, endpoints[0], 0)
    shell.start(f"dask worker {endpoints[0]} --no-nanny {QUIET} --preload other.py")
    assert "runs Python 3.99, and this is 3." in refusal(endpoints[0])


def refusal(address):
    with pytest.raises(pipeline.InputError) as caught, dask_cluster(address):
        pass
    return str(caught.value)


def test_an_address_with_no_scheduler_behind_it_is_named(endpoints, monkeypatch):
    monkeypatch.setattr("pipeline.cluster.dask_client.CONNECT_S", 0.3)
    assert f"cannot reach a Dask scheduler at {endpoints[0]}: no answer in 0.3 s" in refusal(endpoints[0])
    with socket.create_server(("127.0.0.1", 0)) as silent:
        place = f"127.0.0.1:{silent.getsockname()[1]}"
        assert "no answer in 0.3 s" in refusal(place)
        assert "TLS configuration" in refusal(f"tls://{place}")
        for address in ("", "localhost", f"http://{place}/status", "127.0.0.1:port", "127.0.0.1:0"):
            assert "give local, or an address such as" in refusal(address)


@pytest.mark.slow
def test_a_script_that_local_workers_cannot_import_is_told_why(tmp_path):
    (tmp_path / "script.py").write_text("import pipeline\nwith pipeline.using_scheduler('local'):\n    pass")
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1 and "must stand under `if __name__" in done.stderr


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.delitem(sys.modules, "pipeline.cluster.dask_client", raising=False)
    assert "pip install" in refusal("local")
