"""Large inputs: a report on 100 million cells, and a 10 GB archive on Dask."""

import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import psutil
from timing import in_turns, noise, print_table

from pipeline.config.layers import resolve
from pipeline.config.settings import StorageSettings
from pipeline.model.frame import cube_frame
from pipeline.processing.processor import Processor
from pipeline.runfile.series import Destination, RunSeries
from pipeline.stages.recorder import Recorder
from sim_source.simulator import Simulator

BIN = Path(sys.executable).parent
SHAPE, ARCHIVE_BYTES, WARM_UP = (16, 1, 32768), 10e9, 50


def watched(line: list, others: tuple[int, ...] = ()) -> tuple[str, float, list[float]]:
    """Run a command. Return its output, its seconds, and the peak MiB of it and of the `others`."""
    start = time.monotonic()
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        peaks = dict.fromkeys([psutil.Process(pid) for pid in (process.pid, *others)], 0.0)
        while process.poll() is None:
            for member, peak in peaks.items():
                with suppress(psutil.NoSuchProcess):
                    peaks[member] = max(peak, member.memory_info().rss / 2**20)
            time.sleep(0.1)
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, line)
        return process.stdout.read(), time.monotonic() - start, list(peaks.values())


def store(path: Path, results: list, frames: int) -> None:
    """Store the results over and over, as the sink would."""
    with closing(RunSeries(Destination(path, overwrite=True), StorageSettings())) as files:
        recorder = Recorder(files)
        for number in range(frames):
            recorder.add(replace(results[number % len(results)], sequence=number))
            if number % 100 == 99 or number == frames - 1:
                files.commit()


def report_row(folder: Path) -> list[object]:
    scene = Simulator()
    results = list(map(Processor(resolve(scene.defaults)).process, scene.frames(1000)))
    frames = -(-(10**8) // 1024)
    store(folder / "run.h5", results, frames)
    _, seconds, (peak,) = watched([BIN / "cfarstream", "report", folder / "run.h5", "--out", folder / "report.html"])
    return [f"{frames * 1024:,}", seconds, peak, (folder / "report.html").stat().st_size / 1e6]


def children_cpu_s() -> float:
    """Return the processor time of the child processes that have ended."""
    return os.times().children_user + os.times().children_system


def archive_row(folder: Path, workers: int, frames: int) -> list[float]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    address, local = f"tcp://127.0.0.1:{port}", "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"
    with ExitStack() as stack:
        pids = []
        for words in [f"scheduler --port {port}", *[f"worker {address} --nthreads 1 --no-nanny"] * workers]:
            process = subprocess.Popen([BIN / "dask", *f"{words} {local}".split()], stderr=subprocess.DEVNULL)
            stack.enter_context(process)
            stack.callback(process.kill)
            pids.append(process.pid)
        time.sleep(4)
        flags = f"--axes frame,pulse,channel,range --dopplers 0.08 --overwrite --json --scheduler {address}"
        line = [BIN / "cfarstream", "replay", folder / "in.h5", "--out", folder / "run.h5", *flags.split()]
        before = children_cpu_s()
        watched([*line, "--frames", str(WARM_UP)])  # the workers load the kernel
        between = children_cpu_s()
        out, seconds, (writer, scheduler, *others) = watched(line, tuple(pids))
        # The short run has the same start-up, so the difference is what the other frames cost.
        writer_ms = 1e3 * ((children_cpu_s() - between) - (between - before)) / (frames - WARM_UP)
    summary = json.loads(out)
    assert summary["frames"] == frames
    return [seconds, summary["frames_per_s"], writer_ms, writer, scheduler, max(others)]


def archive(folder: Path) -> None:
    cubes = noise(8, *SHAPE).astype(np.complex64)
    frames = int(-(-ARCHIVE_BYTES // cubes[0].nbytes))
    with h5py.File(folder / "in.h5", "w") as file:
        data = file.create_dataset("cube", (frames, *SHAPE), np.complex64)
        for index in range(frames):
            data[index] = cubes[index % len(cubes)]
    os.sync()
    header = ["Workers", "Seconds", "Frames/s", "Writer, ms per frame"]
    header += ["Writer, MiB", "Scheduler, MiB", "Largest worker, MiB"]
    turns = np.array([[archive_row(folder, count, frames) for count in (1, 2)] for _ in range(3)])
    rows = ([count, *np.median(turns[:, count - 1], axis=0)] for count in (1, 2))
    print_table(f"10 GB as {frames:,} frames on Dask", header, rows)
    for name, ratios in (("frames/s", turns[:, 1, 1] / turns[:, 0, 1]), ("seconds", turns[:, 0, 0] / turns[:, 1, 0])):
        print(f"Speed-up in each turn, by {name}: {ratios.round(2)}")
    processor = Processor(resolve({"detection": {"dopplers": 0.08, "threads": 1}}))
    inputs = [cube_frame(index, cube, None) for index, cube in enumerate(cubes)]
    compute_s = np.median(in_turns(lambda: list(map(processor.process, inputs)))) / len(inputs)
    results = list(map(processor.process, inputs))
    row = [compute_s * 1e3, cubes[0].nbytes / 1e6, results[0].nbytes / 1e6]
    print_table("One such frame", ["Test, ms", "Input, MB", "Result, MB"], [row])


def report() -> None:
    with tempfile.TemporaryDirectory() as name:
        print_table("A report", ["Cells", "Seconds", "Peak MiB", "Page, MB"], [report_row(Path(name))])
        archive(Path(name))
