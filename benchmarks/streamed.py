"""The commands, end to end: rate, latency, memory and start-up."""

import json
import math
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

import clutter
import h5py
import numpy as np
from numpy.typing import NDArray
from radars import RADARS, Radar, write_frames
from timing import in_turns, noise, print_table

from pipeline import Geometry, detect_cube
from pipeline.config.layers import layer_of, resolve
from pipeline.frontend.bank import make_bank
from pipeline.frontend.cube import snapshots_of

COMMAND = str(Path(sys.executable).parent / "cfarstream")
RUN_S, LIVE_S = 2.0, 8.0
ROUNDS = 3
LIVE_PASSES = 5
# The (pulse, channel, range) shape of complex64 frames, and their detection settings.
STREAMS = {
    "16 x 1 x 1024": ((16, 1, 1024), {"mode": "temporal", "dopplers": "0.08", "training": 32, "stride": 1}),
    "16 x 1 x 8192": ((16, 1, 8192), {"mode": "temporal", "dopplers": "0.08", "training": 32, "stride": 1}),
}


def run(folder: Path, *arguments: object, **environment: str) -> dict:
    line = [COMMAND, *map(str, arguments), "--out", str(folder / "run.h5"), "--overwrite", "--json"]
    return json.loads(subprocess.run(line, check=True, capture_output=True, env=os.environ | environment).stdout)


def stream_row(folder: Path, name: str) -> list[object]:
    shape, settings = STREAMS[name]
    cubes = noise(8, *shape).astype(np.complex64)
    bank = make_bank(resolve(layer_of(settings)).detection, Geometry(*shape)).vectors

    def in_process() -> None:
        for cube in cubes:
            lines = snapshots_of(cube, settings["mode"])
            detect_cube(lines, bank, training=settings["training"], stride=settings["stride"], threads=1)

    def frame_s() -> float:
        return np.median(in_turns(in_process)) / len(cubes)

    with h5py.File(folder / "in.h5", "w") as file:
        data = file.create_dataset("cube", (int(RUN_S / frame_s()), *shape), np.complex64)
        for index in range(len(data)):
            data[index] = cubes[index % len(cubes)]
    os.sync()
    flags = [word for key, value in settings.items() for word in (f"--{key}", value)]
    replay = ["replay", folder / "in.h5", "--axes", "frame,pulse,channel,range", *flags]
    turns = [
        [frame_s(), *(run(folder, *replay, *threads)["frames_per_s"] for threads in (["--threads", 1], []))]
        for _ in range(ROUNDS)
    ]
    compute_s, one_thread, sustained = np.transpose(turns)
    shares = [f"{np.median(rate * compute_s):.0%}" for rate in (one_thread, sustained)]
    compute_ms, rate = np.median(compute_s) * 1e3, np.median(sustained)

    dropped = run(folder, *replay, *[folder / "in.h5"] * (LIVE_PASSES - 1), "--link", "live", "--rate", rate / 2)[
        "missing"
    ]
    with h5py.File(folder / "run.h5") as file:
        latency_ms = np.percentile(file["frames"]["latency_s"], 99) * 1e3
    return [name, compute_ms, rate, *shares, dropped, latency_ms]


def radar_row(folder: Path, radar: Radar, hop: int) -> list[object]:
    """The live rate is the highest, in steps of a tenth of the replay's, that runs for LIVE_S with no drop."""
    path = write_frames(folder, radar, 64)
    flags = [*radar.flags, "--hop", hop]

    def files(rate: float, seconds: float) -> list[Path]:
        return [path] * math.ceil(rate * seconds / 64)

    rate = run(folder, "replay", path, *flags)["frames_per_s"]
    rate = np.median([run(folder, "replay", *files(rate, RUN_S), *flags)["frames_per_s"] for _ in range(ROUNDS)])
    lives = (
        run(folder, "replay", *files(live, LIVE_S), *flags, "--link", "live", "--rate", live)
        for live in rate * np.arange(1.0, 0.2, -0.1)
    )
    highest = next((summary["frames_per_s"] for summary in lives if not summary["missing"]), "none")
    shape = " x ".join(map(str, radar.shape))
    return [
        radar.name,
        shape,
        float(radar.frames_per_s),
        hop,
        rate * math.prod(radar.shape) / 1e6,
        rate,
        rate / radar.frames_per_s,
        highest,
    ]


def report_radars() -> None:
    header = [
        "Radar",
        "Frame",
        "Its frames/s",
        "Hop",
        "Million samples/s",
        "Frames/s",
        "Times real time",
        "Live, frames/s",
    ]
    with tempfile.TemporaryDirectory() as name:
        print_table("Radars", header, (radar_row(Path(name), radar, hop) for radar in RADARS for hop in (1, 8)))


def measured_row(folder: Path, name: str, cubes: Iterator[NDArray], frames: int, *flags: str) -> list[object]:
    np.save(folder / "in.npy", np.array(list(islice(cubes, frames)), np.complex64))
    os.sync()
    replay = ["replay", folder / "in.npy", "--axes", "frame,pulse,channel,range", "--stride", 1, *flags]
    orders = [("exact", "measured"), ("measured", "exact")] * ROUNDS
    turns = [{cfar: run(folder, *replay, "--cfar", cfar)["frames_per_s"] for cfar in order} for order in orders]
    ratios = [turn["exact"] / turn["measured"] for turn in turns]
    return [name, frames, np.median(ratios), f"{min(ratios):.2f} to {max(ratios):.2f}"]


def report_measured() -> None:
    cases = [
        ("16 x 1 x 1024, one steering vector", clutter.simulated(), 3000, "--dopplers", "0.08"),
        ("The same", clutter.simulated(), 1000, "--dopplers", "0.08"),
        ("16 x 1 x 1024, 16 steering vectors", clutter.simulated(), 800),
        ("The same, in texture of shape 0.5", clutter.simulated(texture_shape=0.5), 800),
    ]
    with tempfile.TemporaryDirectory() as name:
        rows = (measured_row(Path(name), *case) for case in cases)
        print_table(
            "A replay's time with measured thresholds, over exact", ["Frame", "Frames", "Ratio", "Over the turns"], rows
        )


def peak_megabytes(folder: Path, frames: int) -> list[object]:
    line = [COMMAND, "run", "--out", str(folder / "run.h5"), "--overwrite", "--frames", str(frames)]
    with subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        peaks = dict.fromkeys([*re.findall(r"pid (\d+)", process.stderr.readline()), process.pid], 0.0)
        while process.poll() is None:
            for pid in peaks:
                with suppress(OSError, TypeError):
                    peaks[pid] = int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1024
            time.sleep(0.02)
    return [frames, *peaks.values()]


def start_rows(folder: Path) -> Iterator[list[object]]:
    def first_frame(**environment: str) -> float:
        start = time.time()
        run(folder, "run", "--frames", 1, **environment)
        with h5py.File(folder / "run.h5") as file:
            return file["frames"][0]["time_ns"] / 1e9 + file["frames"][0]["latency_s"] - start

    yield ["--help", np.median(in_turns(lambda: subprocess.run([COMMAND, "--help"], check=True, capture_output=True)))]
    yield ["First frame at the sink", np.median([first_frame() for _ in range(ROUNDS)])]
    yield ["The same, with an empty kernel cache", first_frame(NUMBA_CACHE_DIR=str(folder / "empty"))]


def report() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        header = ["Frame", "Compute, ms", "Replay, frames/s", "Fraction, one thread", "Fraction, default threads"]
        header += ["Drops at half", "Latency, ms"]
        print_table("Streams", header, (stream_row(folder, stream) for stream in STREAMS))
        rows = (peak_megabytes(folder, frames) for frames in (1000, 10_000))
        print_table("Peak memory of the demo, MiB", ["Frames", "Source", "Detector", "Sink", "Supervisor"], rows)
        print_table("Start-up", ["", "Seconds"], start_rows(folder))
