"""Trials of crashes, overload and bad messages. The tests run them briefly, and long_trials.py at full length."""

import json
import os
import random
import resource
import signal
import time
from collections import Counter
from contextlib import suppress

import h5py
import msgpack
import numpy as np
import psutil

import pipeline
from helpers.shell import assert_all_gone, wait_for
from pipeline.model.arrays import Labelled
from pipeline.model.messages import Message
from pipeline.model.tables import PEAKS
from pipeline.runfile import layout
from pipeline.stream.messages import decode, encode
from pipeline.stream.wire import BadMessageError, Packet, pack
from sim_source.simulator import Simulator

SCENE = {"pulses": 4, "ranges": 100}
ENDPOINTS = {"source": "--source-endpoint ipc://frames", "sink": "--sink-endpoint ipc://results"}


def write_scene(shell):
    (shell.folder / "scene.toml").write_text(
        "[source]\npulses = 4\nranges = 100\n[detection]\npfa = 0.02\ndopplers = 0.08"
    )


def stored(path):
    """How many frames a run file has committed, read while it is written."""
    with suppress(pipeline.InputError), layout.open_run(path) as file:
        return layout.last_commit(file).rows("frames")
    return 0


def check_file(path):
    """Check the committed rows against each other and against the Python call. Return the count of frames."""
    with layout.open_run(path) as file:
        counts = layout.last_commit(file).lengths
        frames, rows, streams, gaps = (
            file[name][: counts[name]] for name in ("frames", "detections", "streams", "gaps")
        )
        statistics = file["statistics"][: len(frames)] if len(frames) else None
    assert frames["frame"].tolist() == list(range(len(frames))) and not gaps["count"].any()
    assert rows["frame"].tolist() == np.repeat(frames["frame"], frames["detections"]).tolist()
    assert counts["truth"] == 2 * len(frames)
    if len(frames):
        stream = streams[np.searchsorted(streams["frame"], frames["frame"], "right") - 1]
        sequences = frames["frame"] - stream["frame"] + stream["sequence"]
        assert len(set(zip(stream["stream"], sequences, strict=True))) == len(frames)
        scene = Simulator(**SCENE)
        cubes = np.array([scene.frame(int(number)).arrays["cube"].transpose(1, 2, 0) for number in sequences])
        expected = pipeline.detect_cube(cubes, pipeline.steering_vectors(0.08, 4), pfa=0.02).statistic[..., 0]
        np.testing.assert_allclose(statistics, expected, rtol=1e-9)
    return len(frames)


def victims(rng, names, kills):
    return rng.sample([names[i % len(names)] for i in range(kills)], kills)


def kill_stages(shell, kills=100):
    """Stages that run alone are killed and started again, the sink with --resume."""
    write_scene(shell)
    rng, path, seen = random.Random(1), shell.folder / "run.h5", 0
    lines = {
        "source": f"cfarsim publish scene.toml --frames 0 --rate 100 {ENDPOINTS['source']}",
        "detector": f"cfarstream detect --config scene.toml {ENDPOINTS['source']} {ENDPOINTS['sink']}",
        "sink": f"cfarstream record --out run.h5 --resume --commit-seconds 0.005 {ENDPOINTS['sink']}",
    }
    running = {name: shell.start(line) for name, line in lines.items()}
    for victim in victims(rng, list(lines), kills):
        if not seen or rng.random() < 0.7:  # the rest land during start-up or recovery
            wait_for(lambda seen=seen: stored(path) > seen + 5)
        time.sleep(rng.random() * 0.7)
        seen = max(seen, stored(path))
        running[victim].kill()
        running[victim].communicate()
        assert stored(path) >= seen
        running[victim] = shell.start(lines[victim])
    last = stored(path)
    wait_for(lambda: stored(path) > last + 100)
    running["source"].terminate()
    for process in running.values():
        shell.finish(process)
    with h5py.File(path) as file:
        streams = len(file["streams"])
    return {"kills": kills, "frames": check_file(path), "streams": streams}


def kill_a_run(shell, kills=100):
    """The stages of a supervised run are killed. A run that ends so is resumed."""
    write_scene(shell)
    rng, path, process = random.Random(2), shell.folder / "run.h5", None
    line = "cfarstream run scene.toml --out run.h5 --resume --frames 0 --rate 100 --commit-seconds 0.005"
    for victim in victims(rng, ["sink", "detector", "source"], kills):
        process, seen = process or shell.start(line), stored(path)
        wait_for(lambda seen=seen: stored(path) > seen + 10)
        time.sleep(rng.random() * 0.2)
        seen, family = stored(path), psutil.Process(process.pid).children(recursive=True)
        os.kill(pid := shell.stages(process)[victim], signal.SIGKILL)
        if victim == "detector":
            wait_for(lambda process=process, pid=pid: shell.stages(process)["detector"] != pid)
        else:
            assert f"the {victim} stage failed: killed by signal 9" in shell.finish(process, status=1)[1]
            assert_all_gone(family)
            process = None
        assert stored(path) >= seen
    if process:
        process.terminate()
        shell.finish(process)
    return {"kills": kills, "frames": check_file(path)}


def kill_the_detector_of_a_replay(shell, kills=10, scene="oversampling = 2", workers=1):
    """The result equals that of an undisturbed replay."""
    (shell.folder / "scene.toml").write_text(f"[source]\npulses = 4\nranges = 100\n{scene}\n[detection]\npfa = 0.02")
    shell.run(f"cfarsim cube scene.toml --out in.h5 --frames {200 * (kills + 1)}")
    shell.run("cfarstream replay in.h5 --out calm.h5")
    process = shell.start(f"cfarstream replay in.h5 --out run.h5 --rate 200 --workers {workers} --json")
    for kill in range(kills):
        wait_for(lambda kill=kill: stored(shell.folder / "run.h5") > 200 * kill + 30)
        os.kill(shell.stages(process)["detector"], signal.SIGKILL)
        wait_for(lambda kill=kill: shell.log(process).count("was killed") > kill)
    summary = json.loads(shell.finish(process)[0])
    with h5py.File(shell.folder / "calm.h5") as calm, h5py.File(shell.folder / "run.h5") as file:
        for name in ("detections", "peaks", "statistics", "truth", "gaps", "plans"):
            assert file[name][:].tobytes() == calm[name][:].tobytes(), name
    return {"kills": kills} | {name: summary[name] for name in ("frames", "detections", "repeats")}


def watch_resources(shell, process, seconds):
    """Return each stage's MiB and open files a fifth of the way through, and their most after that."""
    wait_for(lambda: stored(shell.folder / "run.h5"))
    stages, samples = {name: psutil.Process(pid) for name, pid in shell.stages(process).items()}, []
    stages["supervisor"] = psutil.Process(process.pid)
    for _ in range(50):
        time.sleep(seconds / 50)
        samples.append([(stage.memory_info().rss / 2**20, stage.num_fds()) for stage in stages.values()])
    early, late = np.max(samples[:10], axis=0), np.max(samples[10:], axis=0)
    return {
        name: {"MiB": [early[i, 0], late[i, 0]], "files": [early[i, 1], late[i, 1]]} for i, name in enumerate(stages)
    }


def overload(shell, seconds=120):
    """A live source runs at five times the detector's rate."""
    line = "cfarstream run --out run.h5 --overwrite --dopplers grid:512 --threads 1"
    rate = 5 * shell.json(f"{line} --frames 40")["frames_per_s"]
    (shell.folder / "run.h5").unlink()
    offered = round(rate * (seconds + 2))
    process = shell.start(f"{line} --link live --rate {rate} --frames {offered} --json")
    resources = watch_resources(shell, process, seconds)
    summary = json.loads(shell.finish(process)[0])
    with h5py.File(shell.folder / "run.h5") as file:
        frames, gaps = file["frames"][:], file["gaps"][:]
    dropped = [frame for first, count, _ in gaps for frame in range(first, first + count)]
    assert sorted(frames["frame"].tolist() + dropped) == list(range(offered))
    assert set(gaps["cause"]) == {b"dropped at the source"} and summary["missing"] == len(dropped)
    figures = {"rate": rate, "offered": offered, "stored": len(frames), "dropped": len(dropped)}
    return figures | {"oldest_s": frames["latency_s"].max()} | resources


def soak(shell, seconds=1200):
    """The demo runs at 300 frames a second, with rotation."""
    process = shell.start(f"cfarstream run --out run.h5 --frames 0 --rate 300 --rotate-seconds {seconds / 4} --json")
    resources = watch_resources(shell, process, seconds)
    process.terminate()
    summary = json.loads(shell.finish(process)[0])
    assert summary["ended"] and not summary["gaps"]
    return {"frames": summary["frames"], "files": len(summary["files"])} | resources


ODD = [None, True, -1, 0, 1, 2**31, 2**47, 2**63, -(2**63), 0.5, float("nan"), "", "\0", "x" * 300, b"\xff", [], {}]
ODD += [[2**40] * 3, [[[]]], {"a": {"b": None}}, "complex64", "bool", {"a": "int32"}, "range", msgpack.ExtType(1, b"")]


def spoiled(rng, parts):
    """Return a message with one fault: in its bytes, its parts, or any value of its header."""
    header, *arrays = map(bytes, parts)
    kind = rng.randrange(10)
    if kind == 0:
        return [header[: rng.randrange(len(header))], *arrays]
    if kind == 1:
        place = rng.randrange(len(header))
        return [header[:place] + rng.randbytes(rng.randint(1, 3)) + header[place + 1 :], *arrays]
    if kind == 2:
        return [header, *(part[: rng.randrange(len(part) + 1)] for part in rng.choices(arrays, k=rng.randrange(4)))]
    if kind == 3:  # nested containers that claim to be long
        return [
            rng.choice([b"\xdc\x3f\xff", b"\xdd\xff\xff\xff\xff", b"\xde\x3f\xff\xa1a", b"\x91"]) * rng.randrange(9000)
        ]
    node = fields = msgpack.unpackb(header)
    while True:
        key = rng.choice(list(node) if isinstance(node, dict) else range(len(node)))
        if not (isinstance(node[key], dict | list) and node[key] and rng.random() < 0.85):
            break
        node = node[key]
    node[key] = rng.choice(ODD)
    if kind == 4:
        del node[key]
    return [msgpack.packb(fields), *arrays]


def bad_messages(_=None, count=100_000):
    """Spoiled messages meet the decoder, which may map only 300 MiB more, until so many are refused."""
    rng, outcomes, limits = random.Random(3), Counter(), resource.getrlimit(resource.RLIMIT_AS)
    table = Packet(
        "result", Message(sequence=1).header, {"agreed": {"stride": 2}}, {"t": Labelled(PEAKS.empty(2), ("peak",))}
    )
    good = [encode(Simulator(kind=kind, pulses=2, ranges=9).frame(0)) for kind in ("cube", "snapshots")] + [pack(table)]
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + (300 << 20), limits[1]))
    try:
        while outcomes["refused"] < count:
            try:
                decode(spoiled(rng, rng.choice(good)))
                outcomes["still well-formed"] += 1
            except BadMessageError as error:
                assert len(str(error)) < 3000
                outcomes["refused"] += 1
    finally:
        resource.setrlimit(resource.RLIMIT_AS, limits)
    return dict(outcomes)


def assert_same_run(one, other):
    with h5py.File(one) as first, h5py.File(other) as second:
        assert first.attrs["config"] == second.attrs["config"] and set(first) == set(second)
        for name in set(first) - {"frames", "commits", "streams"}:
            assert first[name][:].tobytes() == second[name][:].tobytes(), name


def assert_same_tables(one, other):
    first, second = pipeline.read_run(one), pipeline.read_run(other)
    assert second.ended and not len(second.gaps)
    for name in ("thresholds", "detections", "peaks", "tallies"):
        assert first.table(name).tobytes() == second.table(name).tobytes() != b"", (other.name, name)
