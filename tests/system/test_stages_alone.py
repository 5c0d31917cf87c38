"""Stages started one by one, over TCP."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import msgpack
import numpy as np
import pytest
import zmq

import pipeline
from pipeline.config.settings import Config
from pipeline.errors import RunError
from pipeline.stages.detector_stage import DetectorTotals, run_detector

STAGES = ["publish", "detect", "record"]


def commands(endpoints):
    source, sink = f"--source-endpoint {endpoints[0]}", f"--sink-endpoint {endpoints[1]}"
    return {
        "publish": f"cfarsim publish --json {source}",
        "detect": f"cfarstream detect --json --dopplers 0.08 {source} {sink}",
        "record": f"cfarstream record --json --out run.h5 {sink}",
    }


@pytest.mark.parametrize("order", [STAGES, STAGES[::-1], [*STAGES[1:], STAGES[0]]], ids="-".join)
@pytest.mark.sampled(3)
def test_any_order_of_starting_loses_nothing(shell, endpoints, order):
    lines = commands(endpoints)
    lines["publish"] += " --frames 30"
    if order[0] == "record":
        shell.run("cfarsim cube --out in.h5 --frames 40")
        lines["publish"] = lines["publish"].replace("cfarsim publish", "cfarstream publish in.h5")
    processes = {}
    for name in order:
        processes[name] = shell.start(lines[name])
        time.sleep(1)
    totals = {name: json.loads(shell.finish(process)[0]) for name, process in processes.items()}
    assert totals["publish"] == {"sent": 30, "dropped": 0, "resent": 0}
    assert totals["detect"] == {"processed": 30, "refused": 0, "bad_messages": 0}
    assert (totals["record"]["frames"], totals["record"]["missing"], totals["record"]["ended"]) == (30, 0, True)


def test_a_plain_client_with_bad_frames_among_the_good(shell, endpoints):
    """The client follows docs/protocol.md and uses nothing of the package."""
    lines = commands(endpoints)
    detector, sink = shell.start(lines["detect"]), shell.start(lines["record"])
    good = np.random.default_rng(0).standard_normal((50, 8)).view(complex).astype("<c8")
    cubes = {0: good[:5], 1: good, 2: good.real.astype("<f8"), 3: good[:40], 4: good * np.nan, 7: good}
    with zmq.Context() as context, context.socket(zmq.ROUTER) as socket:
        socket.rcvtimeo, socket.linger = 120_000, 0
        socket.bind(endpoints[0])
        peer, _ = socket.recv_multipart()
        socket.send_multipart([peer, b"not a header"])
        for number, cube in cubes.items():
            array = {"name": "cube", "dtype": cube.dtype.name, "shape": cube.shape, "axes": ["range", "pulse"]}
            header = {"version": 1, "kind": "cube", "sequence": number, "time_ns": time.time_ns(), "arrays": [array]}
            socket.send_multipart([peer, msgpack.packb(header), cube.tobytes()])
        socket.send_multipart([peer, msgpack.packb({"version": 1, "kind": "end", "sequence": 9})])
        while (reply := msgpack.unpackb(socket.recv_multipart()[1]))["sequence"] != 9 or reply["kind"] != "stored":
            pass
    assert reply["meta"] == {"ended": True}
    assert "not a msgpack header" in shell.finish(detector)[1]
    assert json.loads(shell.finish(sink)[0])["missing"] == 5
    run = pipeline.read_run(shell.folder / "run.h5")
    assert run.frames[["frame", "tests", "invalid"]].tolist() == [(1, 50, 0), (3, 40, 0), (4, 0, 50), (7, 50, 0)]
    assert len(run.files) == 3  # another range length begins another file
    gaps, causes = run.gaps, [b"refused", b"needs a complex array", b"never arrived", b"never arrived"]
    assert gaps[["frame", "count"]].tolist() == [(0, 1), (2, 1), (5, 2), (8, 1)]
    assert all(cause in found for cause, found in zip(causes, gaps["cause"], strict=True))


def test_a_wrong_endpoint_is_named(shell):
    assert "endpoint 'nowhere'" in shell.run("cfarstream record --out run.h5 --sink-endpoint nowhere", status=2)[1]
    assert not (shell.folder / "run.h5").exists()


def detect_with_sink(endpoints, status):
    """Run a detector whose sink answers its greeting with `status`, and then says that the stream is stored."""
    config, stop = Config().with_endpoints(source_endpoint=endpoints[0], sink_endpoint=endpoints[1]), Event()
    with ThreadPoolExecutor(1) as pool, zmq.Context() as context, context.socket(zmq.ROUTER) as sink:
        sink.rcvtimeo, sink.linger = 120_000, 0
        sink.bind(endpoints[1])
        detector = pool.submit(run_detector, config, stop)
        try:
            peer, _ = sink.recv_multipart()
            for header in (status, {"version": 1, "kind": "stored", "meta": {"ended": True}}):
                sink.send_multipart([peer, msgpack.packb(header)])
            return detector.result(60)
        finally:
            stop.set()


def test_a_detector_fails_at_a_sink_of_0_1_0_and_at_no_later_one(endpoints):
    rest = {"time_ns": 0, "previous": None, "oldest": 0, "commit": True, "version": 1, "arrays": [], "meta": {}}
    with pytest.raises(RunError, match=r"is of release 0\.1\.0.*upgrade the sink"):
        detect_with_sink(endpoints, {"kind": "status", "stream": "", "sequence": 0} | rest)
    of_0_2_0 = {"kind": "status", "sequence": 0, "stream": ""} | rest
    for status in (of_0_2_0, {"version": 1, "kind": "status"}):
        assert detect_with_sink(endpoints, status) == DetectorTotals(0, 0, 0)
