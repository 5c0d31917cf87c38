"""The routes for Windows and macOS, forced by taking away fcntl, the fork server and ipc sockets."""

import csv
import io
import os
import signal

import psutil
import pytest
import zmq

import pipeline
from helpers import trials
from helpers.places import ROOT
from helpers.shell import assert_all_gone, wait_for


@pytest.fixture
def foreign(shell, monkeypatch):
    def switch():
        monkeypatch.setenv("PYTHONPATH", str(ROOT / "tests" / "helpers" / "foreign"))
        monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
        shell.warm = False

    return switch


@pytest.mark.slow
def test_a_kill_a_resume_the_report_and_an_export(shell, foreign):
    shell.run("cfarsim cube --out in.h5 --frames 150")
    shell.run("cfarstream replay in.h5 --out calm.h5")
    foreign()
    line, path = "cfarstream replay in.h5 --out run.h5", shell.folder / "run.h5"
    running = shell.start(f"{line} --rate 4")
    wait_for(lambda: trials.stored(path) > 1)
    second = shell.start(f"{line} --overwrite")

    sink = psutil.Process(shell.stages(running)["sink"])
    assert "multiprocessing.spawn" in " ".join(sink.cmdline())
    (address,) = (one.laddr for one in sink.net_connections() if one.status == "LISTEN")
    with zmq.Context() as context, context.socket(zmq.DEALER) as stranger:
        stranger.linger = 0
        stranger.connect(f"tcp://{address.ip}:{address.port}")
        wait_for(lambda: "a handshake on tcp://127.0.0.1" in shell.log(running))

    assert "is being written" in shell.finish(second, status=2)[1]
    everyone = psutil.Process(running.pid).children(recursive=True)
    os.kill(sink.pid, signal.SIGKILL)
    shell.finish(running, status=1)
    assert_all_gone(everyone)
    assert 1 < shell.json(f"{line} --resume")["resumed_at"] < 150
    calm, run = pipeline.read_run(shell.folder / "calm.h5"), pipeline.read_run(path)
    assert run.ended and run.detections.tobytes() == calm.detections.tobytes()
    reporting, exporting = (
        shell.start("cfarstream report run.h5"),
        shell.start("cfarstream export run.h5 --table peaks"),
    )
    assert len(list(csv.DictReader(io.StringIO(shell.finish(exporting)[0])))) == len(calm.peaks)
    shell.finish(reporting)
    assert "found nothing wrong" in (shell.folder / "report.html").read_text("utf-8")
    assert not list(shell.folder.glob(".*"))


@pytest.mark.slow
def test_the_demo_with_two_workers_a_killed_one_rotation_and_ctrl_c(shell, foreign):
    foreign()
    running = shell.start("cfarstream run --out run.h5 --frames 0 --rate 100 --workers 2 --rotate-seconds 1")
    wait_for((shell.folder / "run.0001.h5").exists)
    os.kill(shell.detectors(running)[0], signal.SIGKILL)
    wait_for(lambda: len(shell.detectors(running)) == 3)
    os.killpg(running.pid, signal.SIGINT)
    shell.finish(running)
    run = pipeline.read_run(shell.folder / "run.h5")
    assert run.ended and run.frames["frame"].tolist() == list(range(len(run.frames)))
    assert shell.json("cfarstream run --out run.h5 --overwrite")["frames"] == 1000
    assert "has no ipc sockets" in shell.run("cfarstream record --out x.h5 --sink-endpoint ipc://here", status=2)[1]
