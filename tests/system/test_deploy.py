"""The files of deploy/, as far as they can be run without an init system or a container engine."""

import os
import re
import shlex
import shutil
import subprocess
import time

import pytest

import pipeline
from helpers import trials
from helpers.places import ROOT
from helpers.shell import wait_for
from pipeline.stream.security import make_keys
from sim_source.simulator import Simulator

DEPLOY = ROOT / "deploy"
HOSTS = {"source": 1, "sink": 2, "one": 3, "two": 4}


def unit_command(stage):
    (unit,) = (DEPLOY / "systemd").glob(f"cfarstream-{stage}*")
    return re.search(r"ExecStart=/usr/bin/env (.*)", unit.read_text())[1].replace("/etc/cfarstream/", "")


def test_systemd_accepts_the_units():
    if not shutil.which("systemd-analyze"):
        pytest.skip("systemd is not installed")
    checked = subprocess.run(
        ["systemd-analyze", "verify", *(DEPLOY / "systemd").iterdir()], capture_output=True, text=True
    )
    assert (checked.returncode, checked.stderr) == (0, "")


def test_the_compose_files_commands_serve_one_stream_after_another(shell):
    text = (DEPLOY / "container" / "compose.yaml").read_text().replace("/sockets/", "")
    text = text.replace("/etc/cfarstream.toml", str(DEPLOY / "one-host" / "cfarstream.toml"))
    record, detect, publish = (["cfarstream", *shlex.split(line)] for line in re.findall(r"command: (.*)", text))
    services = [shell.start(line) for line in (detect, record)]
    for _ in range(2):
        shell.run([*publish, "--frames", "10"])
    for service in services:
        service.terminate()
        shell.finish(service)
    run = pipeline.read_run(shell.folder / "run.h5")
    assert run.ended and run.frames["frame"].tolist() == list(range(20)) and not len(run.gaps)
    assert run.streams[["sequence", "frame"]].tolist() == [(0, 0), (0, 10)]


@pytest.fixture
def network():
    """A namespace for each host, joined by a bridge in a fifth. Yields a function that gives a host's prefix."""

    def inside(host):
        return ["ip", "netns", "exec", f"cfar{os.getpid()}-{host}"]

    def ip(host, words):
        subprocess.run([*inside(host), "ip", *words.split()], check=True)

    made = []
    try:
        for host in ["switch", *HOSTS]:
            if (
                not shutil.which("ip")
                or subprocess.run(["ip", "netns", "add", inside(host)[-1]], capture_output=True).returncode
            ):
                pytest.skip("network namespaces need root and iproute2")
            made.append(inside(host)[-1])
        ip("switch", "link add bridge0 up type bridge")
        for host, number in HOSTS.items():
            ip("switch", f"link add to-{host} up master bridge0 type veth peer name eth0 netns {inside(host)[-1]}")
            ip(host, f"address add 192.0.2.{number}/24 dev eth0")
            ip(host, "link set eth0 up")
        yield inside, ip
    finally:
        for name in made:
            subprocess.run(["ip", "netns", "delete", name], check=True)


@pytest.mark.slow
def test_four_hosts_with_curve_and_cut_links_give_the_detections_of_one(shell, process, network):
    inside, ip = network
    shutil.copytree(DEPLOY / "separate-hosts", shell.folder, dirs_exist_ok=True)
    (shell.folder / "keys" / "detectors").mkdir(parents=True)
    public = [make_keys(shell.folder / "keys" / stage)[0] for stage in ("source", "sink", "detector")][-1]
    shutil.copy(public, shell.folder / "keys" / "detectors")
    stages = {
        host: shell.start(unit_command(host if host in ("source", "sink") else "detector"), inside(host))
        for host in HOSTS
    }
    path = shell.folder / "run.h5"
    wait_for(lambda: all("threshold" in shell.log(stages[host]) for host in ("one", "two")))
    for host in ("one", "sink"):
        ip("switch", f"link set to-{host} nomaster")
        time.sleep(5)
        ip("switch", f"link set to-{host} master bridge0")
        wait_for(lambda before=trials.stored(path): trials.stored(path) > before + 100)  # noqa: B008
    totals = {}
    for host in ("source", "one", "two", "sink"):
        stages[host].terminate()
        totals[host] = shell.finish(stages[host])[0]
    run = pipeline.read_run(path)
    assert run.ended and not len(run.gaps) and totals["source"].startswith(f"{len(run.frames):,} sent, 0 dropped")
    assert not totals["source"].endswith(" 0 resent\n")
    alone = process(Simulator(), frames=len(run.frames), pfa=1e-6)
    assert run.detections.tobytes() == b"".join(result.detections.tobytes() for result in alone) != b""


LISTENER = """if True:
    import sys, pipeline
    with pipeline.Subscriber("tcp://192.0.2.2:5603") as subscriber:
        streams = set()
        while len(streams) < 2:
            streams.add(subscriber.receive().stream)
            print(len(streams), file=sys.stderr)
"""
FLOWGRAPH = """if True:
    import itertools, struct, time, numpy as np, zmq
    socket, rng = zmq.Context().socket(zmq.PUB), np.random.default_rng(0)
    socket.bind("tcp://192.0.2.2:5555")
    for number in itertools.count():
        socket.send(struct.pack("<HBQQ", 0x5FF0, 1, 70 * number, 0) + rng.standard_normal(140, "f4").tobytes())
        time.sleep(0.02)
"""


@pytest.mark.slow
def test_every_receiver_takes_up_again_after_the_sending_host_has_lost_power(shell, network):
    inside, ip = network
    source, sink = "--source-endpoint tcp://192.0.2.2:5601", "--sink-endpoint tcp://192.0.2.2:5602"
    senders = [
        f"cfarsim publish --frames 0 --rate 20 {source}",
        f"cfarstream record --out run.h5 --resume {sink} --publish-endpoint tcp://192.0.2.2:5603",
        ["python", "-c", FLOWGRAPH],
    ]
    receivers = [
        ["python", "-c", LISTENER],
        f"cfarstream detect {source} {sink}",
        "cfarstream run --gnuradio tcp://192.0.2.2:5555 --shape 2,50 --axes pulse,range --out radio.h5",
    ]
    listener, _, radio = (shell.start(line, inside("one")) for line in receivers)
    first = [shell.start(line, inside("sink")) for line in senders]
    wait_for(lambda: shell.log(listener) and trials.stored(shell.folder / "radio.h5"))
    # The host goes with no word, and another that knows nothing of its connections comes up at its address.
    ip("switch", "link delete to-sink")
    for process in first:
        process.kill()
    assert "no such address" in shell.finish(shell.start(senders[1], inside("two")), status=1)[1]
    before = {path: trials.stored(path) for path in (shell.folder / "run.h5", shell.folder / "radio.h5")}
    ip("two", "address add 192.0.2.2/24 dev eth0")
    ip("one", "neighbour flush all")
    for line in senders:
        shell.start(line, inside("two"))
    shell.finish(listener, seconds=60)
    wait_for(lambda: all(trials.stored(path) > count + 5 for path, count in before.items()))
    radio.terminate()
    shell.finish(radio)
    run, heard = map(pipeline.read_run, before)
    assert b"a new stream began" in run.gaps["cause"][0] and heard.gaps["count"].sum() > 0
