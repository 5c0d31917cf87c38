"""GNU Radio's stream sinks: their format, and the real thing where it is installed."""

import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from shell import wait_for

import pipeline
from pipeline.stream.gnuradio import Assembler, split_tagged
from sim_source.simulator import Simulator

PYTHON = "/usr/bin/python3"
FLOWGRAPH = Path(__file__).parents[1] / "examples" / "gnuradio_flowgraph.py"
CUBE = "--shape 8,2,300 --axes pulse,channel,range"


def tagged(offset, items, tags=b"", count=0):
    return struct.pack("<HBQQ", 0x5FF0, 1, offset, count) + tags + items


@given(st.lists(st.tuples(st.integers(0, 30), st.booleans()), max_size=30), st.booleans())
def test_cubes_come_whole_from_any_cuts_and_only_whole_ones_survive_loss(pieces, tags):
    stream, assembler, cubes, lost, at = np.arange(1000, dtype="<u2"), Assembler(14, 2), {}, set(), 0
    for length, dropped in pieces:
        if dropped and tags:
            lost |= {item // 7 for item in range(at, at + length)}
        else:
            items = stream[at : at + length].tobytes()
            cubes |= dict(assembler.add(tagged(at, items) if tags else items))
        at += length
    assert cubes == {n: stream[7 * n : 7 * n + 7].tobytes() for n in range(at // 7) if n not in lost}


def test_a_flowgraph_that_starts_again_is_numbered_on_and_a_mismatch_is_named():
    assembler = Assembler(4, 2)
    assert [number for _ in range(2) for number, _ in assembler.add(tagged(0, bytes(10)))] == [0, 1, 3, 4]
    with pytest.raises(pipeline.InputError, match="pass_tags"):
        list(assembler.add(bytes(8)))
    with pytest.raises(pipeline.InputError, match="--dtype"):
        list(Assembler(16, 8).add(bytes(12)))


@given(st.binary(max_size=60), st.integers(0, 2**64 - 1))
def test_damaged_tags_are_never_read_past_the_message(noise, count):
    found = split_tagged(message := tagged(5, b"", noise, count))
    assert found is None or (found[0] == 5 and found[1] <= len(message))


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
print(len(pmts), b"".join(bytes(8) + 3 * pmt.serialize_str(one) for one in pmts).hex())"""
    count, text = subprocess.run([PYTHON, "-c", script], check=True, capture_output=True, text=True).stdout.split()
    message = tagged(9, b"items", bytes.fromhex(text), int(count))
    assert split_tagged(message) == (9, len(message) - 5)


@pytest.mark.parametrize(
    ("command", "sink"),
    [("run", "--push"), ("detect", "--push --tags"), ("run", "--tags --key radar --wait 1"), ("detect", "--wait 1")],
)
def test_a_real_flowgraph_gives_the_detections_of_replay(gnuradio, shell, process, endpoints, command, sink):
    cubes = np.array([frame.arrays["cube"] for frame in Simulator(pulses=8, channels=2, ranges=300).frames(20)], "c8")
    cubes.tofile(path := shell.folder / "cubes.dat")
    flags = (
        f"--gnuradio {endpoints[0]} --gnuradio-sink {'push' if 'push' in sink else 'pub'} {CUBE} --frames 20 --pfa 0.01"
    )
    flags += " --gnuradio-key radar" * ("key" in sink)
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
    assert len(rows) > 500 and rows.tobytes() == b"".join(result.arrays["detections"].tobytes() for result in replayed)
