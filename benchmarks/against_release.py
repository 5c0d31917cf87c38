"""Compare results and streamed rates with another release: against_release.py ITS_CFARSTREAM [MOUNTAINTOP.h5]"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np
from timing import noise, print_table

ROUNDS = 6
MOUNTAINTOP = "--axes pulse,range,channel --mode post-doppler --angles grid:32 --training 60 --guard 3 --pfa 1e-6"


def same_results(one: Path, other: Path) -> bool:
    """Return whether its columns and arrays hold the same bytes here. Peaks are estimates, and may differ."""
    with h5py.File(one) as ours, h5py.File(other) as theirs:
        pairs = [(ours["statistics"][:], theirs["statistics"][:])]
        for name in ("detections", "tallies", "scores", "truth", "detectors"):
            pairs += [(ours[name][column], theirs[name][column]) for column in theirs[name].dtype.names]
        return all(a.tobytes() == b.tobytes() for a, b in pairs)


def rows(folder: Path, other: str, recordings: list[str]) -> Iterator[list[object]]:
    (folder / "snapshots.toml").write_text("[source]\nkind = 'snapshots'\nsecondary = 5\n[stream]\nframes = 300")
    np.save(folder / "noise.npy", np.tile(noise(100, 16, 1024).astype(np.complex64), (30, 1, 1)))
    runs = {
        "The demo": ["run"],
        "Snapshots": ["run", "snapshots.toml"],
        "A replay of 16 x 1 x 1024": ["replay", "noise.npy", "--axes", "frame,pulse,range", "--dopplers", "0.08"],
    }
    if recordings:
        runs["Mountaintop, 100 times"] = ["replay", *[Path(recordings[0]).resolve()] * 100, *MOUNTAINTOP.split()]
    for name, words in runs.items():
        rates = np.empty((ROUNDS, 2))
        for turn, place in np.ndindex(rates.shape):
            side = (turn + place) % 2  # each goes first in every other turn
            program = [Path(sys.executable).parent / "cfarstream", other][side]
            line = [program, *words, "--out", f"{side}.h5", "--overwrite", "--json"]
            done = subprocess.run(line, cwd=folder, check=True, capture_output=True)
            rates[turn, side] = json.loads(done.stdout)["frames_per_s"]
        ratios = rates[:, 0] / rates[:, 1]
        same = "yes" if same_results(folder / "0.h5", folder / "1.h5") else "NO"
        yield [name, same, *np.median(rates, axis=0), np.median(ratios), f"{ratios.min():.2f} to {ratios.max():.2f}"]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        header = ["Run", "Same results", "Frames/s here", "There", "Ratio", "Over the turns"]
        print_table(
            "Against another release", header, rows(Path(scratch), str(Path(sys.argv[1]).resolve()), sys.argv[2:])
        )
