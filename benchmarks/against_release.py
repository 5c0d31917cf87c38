"""Compare results and speed with another release: against_release.py ITS_BIN calls|frames|streams [RECORDING]

The other release always has a hop of 1. The recording is a BGT60's for `frames`, and Mountaintop's for `streams`.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path

import h5py
import numpy as np
from in_process import CUBES, HOPS
from radars import TI_FRAME, write_frames
from timing import noise, print_table

ROUNDS = 4
MOUNTAINTOP = "--axes pulse,range,channel --mode post-doppler --angles grid:32 --training 60 --guard 3 --pfa 1e-6"


def timer(stack: ExitStack, folder: Path, bins: list[Path], script: str) -> Callable[..., float]:
    """Start a script in each release, and return the call that gives one side a request."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": folder}
    pipes["env"] = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    lines = ([one / "python", Path(__file__).with_name(script)] for one in bins)
    servers = [stack.enter_context(subprocess.Popen(line, **pipes)) for line in lines]

    def timed(side: int, *request: object) -> float:
        print(json.dumps(request), file=servers[side].stdin, flush=True)
        return float(servers[side].stdout.readline())

    return timed


def frame_rows(folder: Path, bins: list[Path], recordings: list[str]) -> Iterator[list[object]]:
    """Each release takes the settings that it suggests."""
    with ExitStack() as stack:
        timed = timer(stack, folder, bins, "frame_server.py")
        for path in ["", *(str(Path(path).resolve()) for path in recordings)]:
            ours, theirs = 1e3 * np.array([[timed(side, path) for side in range(2)] for _ in range(100)]).T
            yield [Path(path).name or "The demo", *np.median([ours, theirs, ours / theirs], axis=1)]


def call_rows(folder: Path, bins: list[Path]) -> Iterator[list[object]]:
    with ExitStack() as stack:
        timed = timer(stack, folder, bins, "call_server.py")
        for (n, k, vectors, axes, stride), hop in [*((case, 1) for case in CUBES), *HOPS]:
            options = [{"training": k, "stride": stride, "hop": hop}, {"training": k, "stride": stride}]
            row, errors = [n, k, vectors, hop], []
            for name in ("kelly", "robust"):
                case = (*axes, n), vectors, name
                for side in range(2):
                    timed(side, *case, options[side], f"{side}.npy")
                ours, theirs = (np.load(folder / f"{side}.npy") for side in range(2))
                errors.append(np.abs(ours / theirs - 1).max())
                turns = np.array([[timed(side, *case, options[side], "") for side in range(2)] for _ in range(21)])
                row += [np.median(turns[:, 0]) * 1e6 / np.prod(axes), np.median(turns[:, 1] / turns[:, 0])]
            yield [*row, max(errors) if hop == 1 else ""]


def difference(one: Path, other: Path) -> str:
    """Return the largest relative difference in the statistics, and in how many detections the runs differ."""
    with h5py.File(one) as ours, h5py.File(other) as theirs:
        error = np.nanmax(np.abs(ours["statistics"][:] / theirs["statistics"][:] - 1))
        columns = ["frame", "range", "steering", "doppler"]
        found = [set(map(str, file["detections"].fields(columns)[:].tolist())) for file in (ours, theirs)]
    return f"{error:.0e}; {len(found[0] ^ found[1])} of {len(found[1]):,}"


def stream_rows(folder: Path, bins: list[Path], recordings: list[str]) -> Iterator[list[object]]:
    (folder / "snapshots.toml").write_text("[source]\nkind = 'snapshots'\nsecondary = 5\n[stream]\nframes = 300")
    np.save(folder / "noise.npy", np.tile(noise(100, 16, 1024).astype(np.complex64), (30, 1, 1)))
    ti = ["replay", write_frames(folder, TI_FRAME, 60), *TI_FRAME.flags]
    runs = {
        "The TI frame": (ti, []),
        "The same, with hop 8 here": (ti, ["--hop", "8"]),
        "The demo": (["run"], []),
        "Snapshots": (["run", "snapshots.toml"], []),
        "A replay of 16 x 1 x 1024": (["replay", "noise.npy", "--axes", "frame,pulse,range", "--dopplers", "0.08"], []),
    }
    if recordings:
        runs["Mountaintop, 100 times"] = ["replay", *[Path(recordings[0]).resolve()] * 100, *MOUNTAINTOP.split()], []
    for name, (words, own) in runs.items():
        rates = np.empty((ROUNDS, 2))
        for turn, place in np.ndindex(rates.shape):
            side = (turn + place) % 2  # each goes first in every other turn
            line = [
                bins[side] / "cfarstream",
                *words,
                *own * (1 - side),
                "--out",
                f"{side}.h5",
                "--overwrite",
                "--json",
            ]
            done = subprocess.run(line, cwd=folder, check=True, capture_output=True)
            rates[turn, side] = json.loads(done.stdout)["frames_per_s"]
        ratios = rates[:, 0] / rates[:, 1]
        differs = "" if own else difference(folder / "0.h5", folder / "1.h5")
        yield [name, *np.median(rates, axis=0), np.median(ratios), f"{ratios.min():.2f} to {ratios.max():.2f}", differs]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        both = [Path(sys.executable).parent, Path(sys.argv[1]).absolute()]
        if sys.argv[2] == "calls":
            header = ["N", "K", "M", "Hop", "kelly, µs per cell", "Ratio", "robust", "Ratio", "Largest difference"]
            print_table("detect_cube against another release", header, call_rows(Path(scratch), both))
        elif sys.argv[2] == "frames":
            header = ["Frame", "ms here", "There", "Ratio"]
            print_table("StreamDetector against another release", header, frame_rows(Path(scratch), both, sys.argv[3:]))
        else:
            header = ["Run", "Frames/s here", "There", "Ratio", "Over the turns", "Differences"]
            print_table("Streams against another release", header, stream_rows(Path(scratch), both, sys.argv[3:]))
