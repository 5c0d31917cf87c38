"""Crashes, overload, full disks, bad messages and unlisted keys, with real processes."""

import json
import random
import shutil
import signal
import subprocess
import time
from contextlib import suppress
from dataclasses import replace

import h5py
import msgpack
import pytest
import zmq
from zmq.auth import load_certificate

import pipeline
from helpers import trials
from helpers.places import FIXTURES
from helpers.shell import wait_for
from pipeline.config.settings import InputSettings
from pipeline.model.messages import End, Status
from pipeline.runfile import layout
from pipeline.sources.files import FileSource
from pipeline.stream.messages import encode
from pipeline.stream.security import make_keys
from sim_source.simulator import Simulator

DETECT = f"cfarstream detect --json {trials.ENDPOINTS['source']} {trials.ENDPOINTS['sink']}"
RECORD = f"cfarstream record --json --out run.h5 {trials.ENDPOINTS['sink']}"


@pytest.mark.slow
def test_stages_that_run_alone_survive_each_others_deaths(shell):
    assert trials.kill_stages(shell, kills=3)["streams"] == 2


@pytest.mark.slow
def test_a_run_resumes_after_any_death_and_a_killed_file_is_recovered(shell):
    assert trials.kill_a_run(shell, kills=3)["frames"] > 30
    process = shell.start("cfarstream run scene.toml --out killed.h5 --frames 0")
    wait_for(lambda: trials.stored(shell.folder / "killed.h5"))
    for command in ("run --out killed.h5 --overwrite", "run scene.toml --out killed.h5 --resume"):
        assert "being written" in shell.run(f"cfarstream {command}", status=2)[1]
    subprocess.run(["kill", "-9", str(shell.stages(process)["sink"])], check=True)
    shell.finish(process, status=1)
    with pytest.raises(OSError, match="open for write"):
        h5py.File(shell.folder / "killed.h5")
    assert "also an input" in shell.run("cfarstream recover killed.h5 --out killed.h5 --overwrite", status=2)[1]
    assert "detection.pfa = 0.02" in shell.run("cfarstream run scene.toml --out killed.h5 --resume --pfa 0.1", 2)[1]
    counts = shell.json("cfarstream recover killed.h5 --out new.h5")
    with h5py.File(shell.folder / "new.h5") as file:
        assert len(file["statistics"]) == counts["frames"] == trials.check_file(shell.folder / "killed.h5")
    assert trials.check_file(shell.folder / "new.h5") == counts["frames"]


@pytest.mark.parametrize("scene", ["oversampling = 2", "kind = 'snapshots'\nsecondary = 3"])
@pytest.mark.sampled(2)
def test_a_replay_on_two_workers_of_which_one_is_killed_equals_an_undisturbed_one(shell, scene):
    assert trials.kill_the_detector_of_a_replay(shell, kills=1, scene=scene, workers=2)["frames"] == 400


@pytest.mark.slow
def test_overload_drops_frames_and_accounts_for_each(shell):
    figures = trials.overload(shell, seconds=2)
    assert figures["stored"] + figures["dropped"] == figures["offered"] > figures["stored"]


@pytest.mark.parametrize("target", ["detector", "sink"])
@pytest.mark.sampled(2)
def test_a_stage_goes_on_after_bad_messages(shell, process, target):
    sink, detector = shell.start(RECORD), shell.start(DETECT) if target == "detector" else None
    scene, rng = Simulator(pulses=2, ranges=30), random.Random(4)
    good = scene.frame(0) if detector else process(scene, frames=1, pfa=0.3)[0]
    with zmq.Context() as context, context.socket(zmq.ROUTER if detector else zmq.DEALER) as socket:
        socket.rcvtimeo, socket.linger, socket.hwm = 100_000, 0, 0
        (socket.bind if detector else socket.connect)(f"ipc://{shell.folder}/{'frames' if detector else 'results'}")
        route = socket.recv_multipart()[:1] if detector else []
        for number in range(1500):
            parts = trials.spoiled(rng, encode(replace(good, sequence=number, commit=False)))
            if rng.random() < 0.1 and len(parts) > 1:
                parts[1] = rng.randbytes(len(parts[1]))
            socket.send_multipart(route + parts)
        for frame in (good, End(sequence=1)):
            socket.send_multipart(route + encode(replace(frame, stream="good", time_ns=77)))
        while not msgpack.unpackb(socket.recv_multipart()[-1])["meta"].get("ended"):
            pass
    out, err = shell.finish(detector or sink)
    assert json.loads(out)["bad_messages"] > 500 > 100 * err.count("refused a message")
    summary = json.loads(shell.finish(sink)[0] if detector else out)
    with h5py.File(shell.folder / summary["files"][-1]) as file:
        assert file["frames"][-1][["time_ns", "tests"]].tolist() == (77, 60 if detector else 30)


@pytest.fixture
def small_disk(tmp_path):
    (folder := tmp_path / "disk").mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=6m", "tmpfs", folder], capture_output=True).returncode:
        pytest.skip("mounting a small filesystem needs root")
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)


@pytest.mark.parametrize("sudden", [False, True])
@pytest.mark.sampled(2)
def test_a_full_disk_gives_a_clear_error_and_a_readable_file(shell, small_disk, sudden):
    trials.write_scene(shell)
    run = shell.start(
        f"cfarstream run scene.toml --out disk/run.h5 --frames 0 {'--rate 50' if sudden else '--keep-input'}"
    )
    if sudden:
        wait_for(lambda: trials.stored(small_disk / "run.h5"))
        with pytest.raises(OSError, match="No space"):
            (small_disk / "other").write_bytes(bytes(7 << 20))
    err = shell.finish(run, status=1)[1]
    assert "disk" in err and "full" in err
    assert trials.check_file(small_disk / "run.h5") > 0


@pytest.mark.slow
def test_a_long_run_rotates_and_overwriting_removes_the_old_parts(shell):
    shutil.copy(FIXTURES / "run-v1.h5", shell.folder / "run.2025.h5")
    line = "cfarstream run --out run.h5 --frames 100 --keep-input --rotate-bytes 8000000"
    first, second = shell.json(line), shell.json(f"{line} --resume --frames 130")
    assert first["files"][:2] == ["run.h5", "run.0001.h5"] and len(first["files"]) > 2
    numbers, states = [], []
    for name in first["files"] + second["files"]:
        with h5py.File(shell.folder / name) as file:
            numbers += file["frames"]["frame"].tolist()
            states.append(file["commits"][-1]["ended"])
            assert (
                len(file["statistics"]) == len(file["frames"]) and len(file["detectors"]) == len(file["streams"]) == 1
            )
    assert numbers == list(range(130)) and (states[0], states[-1]) == (layout.CONTINUED, layout.ENDED)
    run = pipeline.read_run(shell.folder / "run.h5")
    replayed = FileSource(run.files, InputSettings()).frames(None)
    assert run.frames["frame"].tolist() == [frame.sequence for frame in replayed] == numbers
    (shell.folder / ".run.h5.99999999.draft").write_text("left by a kill")
    shell.run("cfarstream run --out run.h5 --frames 1 --overwrite")
    assert sorted(path.name for path in shell.folder.iterdir() if path.is_file()) == ["run.2025.h5", "run.h5"]


def test_an_unlisted_key_can_neither_read_nor_inject(shell, endpoints, process):
    (shell.folder / "allowed").mkdir()
    shell.run("cfarstream keygen allowed/worker")
    assert (shell.folder / "allowed/worker.key_secret").stat().st_mode & 0o077 == 0
    assert "exists" in shell.run("cfarstream keygen allowed/worker", status=2)[1]
    server = load_certificate(make_keys(shell.folder / "server")[0])[0]
    keys = "--secret-key server.key_secret --allowed-keys allowed --json"
    source = shell.start(f"cfarsim publish --frames 20 --source-endpoint {endpoints[0]} {keys}")
    sink = shell.start(f"cfarstream record --out run.h5 --sink-endpoint {endpoints[1]} {keys}")
    forged = encode(replace(process(Simulator(), frames=1)[0], stream="forged"))
    with zmq.Context() as context:
        strangers = []
        for endpoint in endpoints * 2:
            strangers.append(socket := context.socket(zmq.DEALER))
            if len(strangers) <= 2:
                socket.curve_publickey, socket.curve_secretkey = zmq.curve_keypair()
                socket.curve_serverkey = server
            socket.linger = 0
            socket.connect(endpoint)
            with suppress(zmq.Again):  # it may have been turned away already, and would then wait for ever
                socket.send_multipart(encode(Status()), zmq.DONTWAIT)
                socket.send_multipart(forged, zmq.DONTWAIT)
        wait_for(lambda: all("handshake" in shell.log(stage) for stage in (source, sink)))
        keys = "--secret-key allowed/worker.key_secret --source-key server.key --sink-key server.key"
        shell.run(f"cfarstream detect --source-endpoint {endpoints[0]} --sink-endpoint {endpoints[1]} {keys}")
        assert json.loads(shell.finish(source)[0]) == {"sent": 20, "dropped": 0, "resent": 0}
        assert [socket.poll(0) for socket in strangers] == [0] * 4
        context.destroy()
    assert json.loads(shell.finish(sink)[0])["frames"] == 20
    with h5py.File(shell.folder / "run.h5") as file:
        assert b"forged" not in file["streams"]["stream"]


def test_a_subscribers_key_reads_but_does_not_send(shell, endpoints, process):
    keys = {name: make_keys(shell.folder / name) for name in ("sink", "worker", "reader")}
    flags = "--secret-key sink.key_secret --allowed-keys worker.key --subscriber-keys reader.key"
    sink = shell.start(
        f"cfarstream record --out run.h5 --sink-endpoint {endpoints[0]} --publish-endpoint {endpoints[1]} {flags}"
    )
    result, links = process(Simulator(), frames=1)[0], {}
    with pipeline.Subscriber(endpoints[1], secret_key=keys["reader"][1], sink_key=keys["sink"][0]) as subscriber:
        wait_for(lambda: subscriber.receive(0.05) or subscriber.connected)
        with zmq.Context() as context:
            for name in ("reader", "worker"):
                links[name] = socket = context.socket(zmq.DEALER)
                socket.curve_publickey, socket.curve_secretkey = load_certificate(keys[name][1])
                socket.curve_serverkey, socket.linger = load_certificate(keys["sink"][0])[0], 0
                socket.connect(endpoints[0])
                socket.send_multipart(encode(replace(result, stream=name)))
                wait_for(lambda: "handshake" in shell.log(sink))
            assert subscriber.receive(60).stream == "worker"
            context.destroy()


def test_an_ipc_endpoint_does_not_replace_a_file_or_another_stage(shell):
    (shell.folder / "results").write_text("precious")
    assert "in use" in shell.run(RECORD, status=2)[1]
    (shell.folder / "results").unlink()
    first = shell.start(RECORD)
    wait_for((shell.folder / "results").exists)
    assert "in use" in shell.run(RECORD, status=2)[1]
    time.sleep(0.1)
    first.send_signal(signal.SIGTERM)
    assert "no file was written" in shell.finish(first, status=1)[1]
