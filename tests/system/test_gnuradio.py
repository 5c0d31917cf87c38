import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest

import pipeline
from helpers.places import ROOT
from helpers.shell import wait_for
from pipeline.sources.gnuradio_messages import split_tagged
from sim_source.simulator import Simulator

PYTHON = "/usr/bin/python3"
FLOWGRAPH = ROOT / "examples" / "gnuradio_flowgraph.py"
CUBE = "--shape 8,2,300 --axes pulse,channel,range"


def tagged(offset, items, tags=b"", count=0):
    return struct.pack("<HBQQ", 0x5FF0, 1, offset, count) + tags + items


@pytest.fixture(scope="module")
def gnuradio():
    if (
        not Path(PYTHON).exists()
        or subprocess.run([PYTHON, "-c", "import gnuradio.zeromq"], capture_output=True).returncode
    ):
        pytest.skip("GNU Radio is not installed")


def test_tags_of_every_type_that_gnu_radio_serialises(gnuradio):
    script = """import pmt, sys, numpy as np
values = [True, False, None, "text", 7, 2**40, 0.5, 1j, (1, "a"), [1, [2.0]], {"a": 1, "b": {"c": 2}}]
values += [np.ones(3, kind) for kind in "u1 i1 u2 i2 u4 i4 f4 f8 c8 c16".split()]
pmts = [*map(pmt.to_pmt, values), pmt.from_uint64(5), pmt.cons(pmt.PMT_T, pmt.PMT_F), pmt.init_u64vector(2, [1, 2])]
print(len(pmts), b"".join(bytes(8) + 2 * pmt.serialize_str(one) + bytes([1]) for one in pmts).hex())"""
    count, text = subprocess.run([PYTHON, "-c", script], check=True, capture_output=True, text=True).stdout.split()
    message = tagged(9, b"items", bytes.fromhex(text), int(count))
    assert split_tagged(message) == (9, len(message) - 5)


@pytest.mark.parametrize(
    ("command", "sink"),
    [
        ("run", "--push"),
        ("detect", "--push --tags"),
        ("run", "--tags --key radar --wait 1"),
        ("detect", "--wait 1"),
        ("run", "--push --tags --int16"),
    ],
)
@pytest.mark.sampled(3)
def test_a_real_flowgraph_gives_the_detections_of_replay(gnuradio, shell, process, endpoints, command, sink):
    cubes = np.array([frame.arrays["cube"] for frame in Simulator(pulses=8, channels=2, ranges=300).frames(20)], "c8")
    (100 * cubes).round().tofile(path := shell.folder / "cubes.dat")
    flags = (
        f"--gnuradio {endpoints[0]} --gnuradio-sink {'push' if 'push' in sink else 'pub'} {CUBE} --frames 20 --pfa 0.01"
    )
    flags += " --gnuradio-key radar" * ("key" in sink) + " --dtype int16" * ("int16" in sink)
    if command == "run":
        stages = [shell.start(f"cfarstream run --out run.h5 {flags}")]
    else:
        stages = [
            shell.start(f"cfarstream {line} --sink-endpoint ipc://results")
            for line in (f"detect {flags}", "record --out run.h5")
        ]
    wait_for(lambda: "listening" in shell.log(stages[0]))
    subprocess.run([PYTHON, FLOWGRAPH, path, endpoints[0], *sink.split()], check=True, timeout=100, cwd=shell.folder)
    logs = [shell.finish(stage)[1] for stage in stages]
    assert ("passes tags" in logs[0]) == ("--tags" in sink)
    replayed = process([path], dtype="complex64", shape="8,2,300", axes="pulse,channel,range", pfa=0.01)
    rows = pipeline.read_run(shell.folder / "run.h5").detections
    assert len(rows) > 500 and rows.tobytes() == b"".join(result.detections.tobytes() for result in replayed)
