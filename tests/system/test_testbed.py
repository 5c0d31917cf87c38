"""The ways into a testbed: in process, over ZeroMQ, as plug-ins, and the examples of each."""

import json
import shutil
import socket
import subprocess
import sys
import urllib.request

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

import pipeline
from helpers import trials
from helpers.places import EXAMPLES
from helpers.shell import wait_for
from pipeline.stream.security import make_keys
from pipeline.stream.sender import MOST_IN_FLIGHT


def test_the_embedding_example(shell):
    out = shell.run(["python", EXAMPLES / "embed.py"])[0]
    assert out.splitlines() == [f"frame {i}: range cell {100 + i}, 7.5 m/s" for i in range(3)]


@pytest.mark.parametrize("example", ["plain_client.py", "publish_and_subscribe.py"])
def test_the_client_examples(shell, example):
    stages = [
        shell.start(f"cfarstream detect --dopplers 0.25 --pfa 1e-8 {' '.join(trials.ENDPOINTS.values())}"),
        shell.start(f"cfarstream record --out run.h5 --publish-endpoint ipc://feed {trials.ENDPOINTS['sink']}"),
    ]
    out = shell.run(["python", EXAMPLES / example, "ipc://frames", "ipc://feed"])[0]
    assert out.splitlines() == [f"frame {i}: range cells [{100 + i}]" for i in range(3)]
    for stage in stages:
        shell.finish(stage)
    run = pipeline.read_run(shell.folder / "run.h5")
    assert run.ended and run.detections["range"].tolist() == [100, 101, 102] and not len(run.gaps)


@pytest.mark.slow
def test_a_subscriber_that_does_not_read_holds_nobody_back_and_counts_its_loss(shell):
    feed = f"ipc://{shell.folder}/feed"
    with pipeline.Subscriber(feed) as quick, pipeline.Subscriber(feed) as slow:
        run = shell.start(f"cfarstream run --out run.h5 --frames 0 --rate 400 --publish-endpoint {feed} --json")
        first, seen = slow.receive().sequence, []
        for result in quick:
            seen.append(result)
            if len(seen) == 1000:
                taken, last = 0, first
                while not slow.missed:
                    taken, last = taken + 1, slow.receive().sequence
                assert taken + slow.missed == last - first
            elif len(seen) == 1800:  # by now it has caught up, and so the end reaches it before the sink hangs up
                run.terminate()
        summary = json.loads(shell.finish(run)[0])
    rows = pipeline.read_run(shell.folder / "run.h5").detections
    assert not summary["gaps"] and quick.ended and quick.status["frames"] == summary["frames"]
    assert len(seen) + quick.missed == summary["frames"] - seen[0].sequence
    assert all(result.detections.tobytes() == rows[rows["frame"] == result.sequence].tobytes() for result in seen)


def free_ports(count):
    for first in range(21000, 30000, 7):
        try:
            for port in range(first, first + count):
                socket.create_server(("127.0.0.1", port)).close()
            return first
        except OSError:
            continue
    raise AssertionError("no free ports")


def scrape(port):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"http://127.0.0.1:{port}/metrics") as page:
        families = text_string_to_metric_families(page.read().decode())
    return {sample.name.removeprefix("cfarstream_"): sample for family in families for sample in family.samples}


@pytest.mark.slow
def test_control_reaches_every_worker_and_metrics_follow(shell, endpoints):
    trials.write_scene(shell)
    for name in ("run", "operator", "stranger"):
        make_keys(shell.folder / name)
    port, path = free_ports(4), shell.folder / "run.h5"
    run = shell.start(
        f"cfarstream run scene.toml --out run.h5 --frames 0 --rate 100 --workers 2 --metrics {port} "
        f"--control-endpoint {endpoints[0]} --secret-key run.key_secret --allowed-keys operator.key"
    )
    wait_for(lambda: trials.stored(path) > 20)
    control = f"cfarstream control {endpoints[0]} --detector-key run.key --secret-key"
    assert "no answer" in shell.run(f"{control} stranger.key_secret --pfa 0.5 --timeout 1", status=1)[1]
    assert "needs beta" in shell.run(f"{control} operator.key_secret --detector kalson", status=2)[1]
    answer = shell.run(f"{control} operator.key_secret --detector kelly --pfa 0.1 --dopplers grid:3")[0]
    assert json.loads(answer)["pfa"] == 0.1
    before = trials.stored(path)
    subprocess.run(["kill", "-9", str(shell.stages(run)["detector"])], check=True)
    wait_for(lambda: shell.log(run).count("kelly: threshold") >= 2 and trials.stored(path) > before + 100)
    source, sink, detector = (scrape(port + offset) for offset in range(3))
    run.terminate()
    shell.finish(run)

    stored = pipeline.read_run(path)
    assert [plan["config"]["detection"]["dopplers"] for plan in stored.plans] == ["0.08", "grid:3"]
    assert stored.detectors[["label", "pfa", "plan"]].tolist() == [(b"robust:epsilon=0.1", 0.02, 0), (b"kelly", 0.1, 1)]
    # The frames that were on their way when the source heard of the change can still have the old plan.
    assert stored.frames["plan"][[0, -1]].tolist() == [0, 1]
    assert stored.frames["plan"][before + MOST_IN_FLIGHT + 16 :].all()
    assert (stored.frames["tests"] == np.where(stored.frames["plan"], 300, 100)).all()
    assert (stored.detections["detector"] == stored.frames["plan"][stored.detections["frame"]]).all()
    assert [stage["frames_total"].labels["stage"] for stage in (source, sink, detector)] == [
        "source",
        "sink",
        "detector",
    ]
    assert before < sink["frames_total"].value <= len(stored.frames)
    assert sink["latency_seconds_count"].value == pytest.approx(sink["frames_total"].value, abs=5)
    assert sink["loss_factor"].value == pytest.approx(sink["expected_loss_factor"].value, abs=0.06)
    for stage in (source, sink, detector):
        assert stage["waiting_seconds_total"].value > 0 and stage["computing_seconds_total"].value > 0
        assert stage["dropped_frames_total"].value == 0


@pytest.mark.slow
def test_plug_ins_from_their_own_package_beside_broken_ones(shell, monkeypatch):
    shutil.copytree(EXAMPLES / "plugin", shell.folder / "plugin")
    install = "pip install -q --no-deps --no-build-isolation --no-index --target site ./plugin"
    subprocess.run([sys.executable, "-m", *install.split()], cwd=shell.folder, check=True)
    (broken := shell.folder / "site" / "broken-1.dist-info").mkdir()
    (broken / "METADATA").write_text("Name: broken\nVersion: 1")
    points = "[cfarstream.detectors]\nbad = absent:f\nodd = math:pi\n[cfarstream.sources]\nnone = os:getcwd"
    (broken / "entry_points.txt").write_text(points)
    monkeypatch.setenv("PYTHONPATH", str(shell.folder / "site"))
    monkeypatch.syspath_prepend(shell.folder / "site")

    page = " ".join(shell.run("cfarstream run --help")[0].split())
    assert "the plug-in blend" in page and "bench, fmcw, none, simulator" in page
    (shell.folder / "c.toml").write_text(
        "[source]\ncells = 500\n[detection]\ndetector = {name = 'blend', weight = 0.5}"
    )
    (row,) = shell.json("cfarstream run c.toml --source bench --dopplers 0 --pfa 0.01 --frames 100 --out run.h5")[
        "detectors"
    ]
    assert (row["label"], row["method"], row["tests"]) == ("blend:weight=0.5", "exact", 50_000)
    assert row["detections"] == pytest.approx(500, abs=90)
    size = {"pfa": 1e-4, "n": 16, "k": 32}
    as_amf = pipeline.make_detector("Blend", weight=0).pd(15, **size)
    assert as_amf == pytest.approx(pipeline.make_detector("amf").pd(15, **size))
    for name, message in [
        ("bad", "No module named 'absent'; fix or uninstall the package broken"),
        ("odd", "function"),
    ]:
        with pytest.raises(pipeline.InputError, match=message):
            pipeline.make_detector(name)
    assert "must be a generator function" in shell.run("cfarstream run --source none --out other.h5", status=2)[1]
