"""A TI board's capture through the commands: simulated, replayed, and played as a DCA1000's packets on loopback."""

import random
import socket
import time

import numpy as np
import pytest

import pipeline
from helpers import boards, trials
from helpers.shell import wait_for


@pytest.fixture
def address():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()


@pytest.mark.parametrize("command", ["detect", "run", "publish"])
@pytest.mark.slow
def test_live_packets_give_the_files_detections_or_gaps(shell, address, command):
    (shell.folder / "radar.cfg").write_text(boards.CFG)
    shell.run("cfarsim capture --ti-config radar.cfg --out adc.bin --frames 24")
    summary = shell.json("cfarstream replay adc.bin --ti-config radar.cfg --out file.h5 --workers 2")
    peak = summary["detectors"][0]["peaks"][0]
    assert not summary["health"] and (peak["doppler"], peak["angle"]) == pytest.approx((0.2, 0.125), abs=0.01)

    rng, packets = random.Random(0), boards.packets((shell.folder / "adc.bin").read_bytes())
    lost = [300, 700] if command == "run" else []
    order = sorted(set(range(len(packets))) - set(lost), key=lambda index: index + 5 * rng.random())
    missing = [index * 1456 // boards.FRAME_BYTES for index in lost]
    live = f"--dca1000 127.0.0.1:{address[1]} --ti-config radar.cfg --frames {24 - len(lost)}"
    source, sink = trials.ENDPOINTS.values()
    lines = {
        "run": [f"run {live} --out run.h5"],
        "detect": [f"detect {live} {sink}", f"record --out run.h5 {sink}"],
        "publish": [
            f"publish {live} {source}",
            f"detect --ti-config radar.cfg {source} {sink}",
            f"record --out run.h5 {sink}",
        ],
    }
    stages = [shell.start(f"cfarstream {line}") for line in lines[command]]
    wait_for(lambda: "listening" in shell.log(stages[0]))
    with socket.socket(type=socket.SOCK_DGRAM) as card:
        for count, index in enumerate(order):
            card.sendto(packets[index], address)
            if count % 30 == 0:  # slowly enough for the smallest receive buffer on a busy machine
                time.sleep(0.05)
    list(map(shell.finish, stages))
    run, file = (pipeline.read_run(shell.folder / name) for name in ("run.h5", "file.h5"))
    assert run.gaps.tolist() == [(number, 1, b"lost on the network") for number in missing]
    assert run.detections.tobytes() == file.detections[~np.isin(file.detections["frame"], missing)].tobytes() != b""


@pytest.mark.slow
def test_a_lossy_split_capture_resumes_on_dask_and_is_never_replaced(shell):
    packets = boards.packets(boards.two_lanes(boards.chirps(frames=8)))
    data = boards.with_sequence_numbers(packets[:200] + packets[201:])
    for number, part in enumerate([data[:77_777], data[77_777:]]):
        (shell.folder / f"a_Raw_{number}.bin").write_bytes(part)
    (shell.folder / "radar.cfg").write_text(boards.CFG)
    line = "cfarstream replay a_Raw_0.bin a_Raw_1.bin --ti-config radar.cfg --cfar measured --keep-input"
    for name in ("a_Raw_1.bin", "radar.cfg"):
        assert "also an input" in shell.run(f"{line} --out {name} --overwrite", status=2)[1]
    shell.run(f"{line} --out whole.h5")
    shell.run(f"{line} --out run.h5 --frames 3")
    assert shell.json(f"{line} --out run.h5 --resume --scheduler local")["missing"] == 1
    shell.run("cfarstream replay run.h5 --out again.h5")
    whole, *others = (pipeline.read_run(shell.folder / name) for name in ("whole.h5", "run.h5", "again.h5"))
    assert all(run.peaks.tobytes() == whole.peaks.tobytes() != b"" for run in others)
    shell.run("cfarstream inspect a_Raw_0.bin --ti-config radar.cfg --picture look.png")
    assert (shell.folder / "look.png").read_bytes().startswith(b"\x89PNG")
