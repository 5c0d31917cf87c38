"""A TI board's largest frames with --preset auto: from file to file beside another release, and live with its page."""

import argparse
import json
import multiprocessing
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path

import h5py
import numpy as np
from dca1000 import FRAME_BYTES, send
from timing import print_table

BIN = Path(sys.executable).parent
FRAMES_PER_S, SIMULATED, REPLAYED, ROUNDS = 30, 30, 300, 3
CFG = """% Platform:xWR18xx
channelCfg 15 7 0
adcCfg 2 1
adcbufCfg -1 0 1 1 1
profileCfg 0 77 10 6 60 0 0 30 1 256 5000 0 0 30
chirpCfg 0 0 0 0 0 0 0 1
chirpCfg 1 1 0 0 0 0 0 4
chirpCfg 2 2 0 0 0 0 0 2
frameCfg 0 2 128 0 33.333 1 0
"""
OUT = ["--ti-config", "radar.cfg", "--out", "run.h5", "--overwrite", "--json"]


def captured(folder: Path, scene: str) -> bytes:
    (folder / "radar.cfg").write_text(CFG)
    line = f"capture --ti-config radar.cfg --scene {scene} --frames {SIMULATED} --out adc.bin --overwrite"
    subprocess.run([BIN / "cfarsim", *line.split()], cwd=folder, check=True, capture_output=True)
    return (folder / "adc.bin").read_bytes()


def replayed(folder: Path, program: Path, *flags: str) -> tuple[float, float]:
    """Return the frames per second, and the most memory of any stage in MiB."""
    line, most = [program, "replay", "long.bin", *OUT, *flags], 0.0
    with subprocess.Popen(line, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        pids = next(found for text in process.stderr if (found := re.findall(r"pid (\d+)", text)))
        while process.poll() is None:
            for pid in pids:
                with suppress(OSError, TypeError):
                    most = max(most, int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]))
            time.sleep(0.1)
        return json.load(process.stdout)["frames_per_s"], most / 1024


def replay_rows(folder: Path, other: Path, scene: str) -> Iterator[list[object]]:
    (folder / "long.bin").write_bytes(captured(folder, scene) * (REPLAYED // SIMULATED))
    ours = [["--preset", "auto"], ["--preset", "auto", "--workers", "2", "--threads", "1"], []]
    turns = np.array(
        [
            [replayed(folder, other / "cfarstream"), *(replayed(folder, BIN / "cfarstream", *flags) for flags in ours)]
            for _ in range(ROUNDS)
        ]
    )
    for place, flags in enumerate(ours, 1):
        rates, others = turns[:, place, 0], turns[:, 0, 0]
        yield [scene, " ".join(flags), *np.median([rates, others, rates / others], axis=1), turns[:, place, 1].max()]


def live_row(folder: Path, scene: str, seconds: float) -> list[object]:
    """The card, the three stages, `watch` and the browser all share this machine."""
    data, frames = captured(folder, scene), round(seconds * FRAMES_PER_S)
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    with ExitStack() as stack:

        def start(*line: object, **pipes: object) -> subprocess.Popen:
            process = stack.enter_context(subprocess.Popen(list(map(str, line)), cwd=folder, text=True, **pipes))
            stack.callback(process.terminate)
            return process

        address = start(
            BIN / "cfarstream", "watch", "ipc://feed", "--port", 0, stdout=subprocess.PIPE
        ).stdout.readline()
        flags = "headless no-sandbox disable-gpu disable-background-networking disable-component-update"
        flags += f" no-first-run window-size=1280,900 remote-debugging-port=0 user-data-dir={folder / 'browser'}"
        start(shutil.which("chromium"), *(f"--{f}" for f in flags.split()), address.strip(), stderr=subprocess.DEVNULL)
        line = f"run --dca1000 127.0.0.1:{port} --preset auto --publish-endpoint ipc://feed"
        with (folder / "log").open("w") as log:
            run = start(BIN / "cfarstream", *line.split(), *OUT, stdout=subprocess.PIPE, stderr=log)
        time.sleep(15)  # for all of them to start
        with multiprocessing.Pool(1) as pool:
            pool.apply(send, (port, frames, 8 * FRAME_BYTES * FRAMES_PER_S, data))
        time.sleep(2)
        run.terminate()
        stored = json.load(run.stdout)["frames"]
    with h5py.File(folder / "run.h5") as file:
        latency_ms = np.percentile(file["frames"]["latency_s"], [50, 99]) * 1e3
    return [scene, frames, frames - stored, *latency_ms]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--other", type=Path, help="the folder of another release's commands, to replay beside")
    parser.add_argument("--live", type=float, help="the seconds to run live for")
    parser.add_argument("--scenes", default="points,room", help="default points,room")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        scenes = options.scenes.split(",")
        if options.other:
            header = ["Scene", "Flags", "Frames/s", "The other release, with none", "Ratio", "Largest stage, MiB"]
            rows = (row for scene in scenes for row in replay_rows(Path(scratch), options.other.absolute(), scene))
            print_table("From file to file", header, rows)
        if options.live:
            header = ["Scene", "Frames sent", "Not stored", "Median latency, ms", "99th percentile"]
            print_table("Live", header, (live_row(Path(scratch), scene, options.live) for scene in scenes))
