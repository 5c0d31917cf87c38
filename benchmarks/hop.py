"""What a hop does to false alarms and to the SNR that a target needs: hop.py [RECORDINGS]"""

import sys
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import clutter
import numpy as np
from timing import print_table, with_interval

from pipeline import detect_cube, make_detector, steering_vectors, tune

HOPS, PFA = [1, 4, 16, 64], 1e-3
SCENES = ["The paper's clutter", "One clutter edge of 20 dB", "A 20 dB edge every 64 cells", "Texture of shape 2"]
BANK = steering_vectors(np.arange(16) / 16 - 0.5, 16)


def cubes_of(name: str, frames: int) -> np.ndarray:
    """Cells are left out at the start, so that the clutter's edges do not fall between blocks."""
    return np.array(list(islice(clutter.SCENES[name](), frames)))[..., 27:]


def alarm_rows() -> Iterator[list[object]]:
    for name in SCENES:
        lines = cubes_of(name, 1000)[:, :, 0].swapaxes(1, 2)
        for detector in ("robust", "kelly"):
            found = [
                detect_cube(lines, BANK, detector=make_detector(detector), pfa=PFA, hop=hop).detected for hop in HOPS
            ]
            yield [name, detector, *(with_interval(one.mean(axis=(1, 2)) / PFA) for one in found)]
            if name == SCENES[0]:
                ends = (one[:, np.r_[:18, -18:0]].mean(axis=(1, 2)) / PFA for one in found)
                yield ["The same, at the line's ends", detector, *map(with_interval, ends)]


def snr_row(name: str, cubes: np.ndarray, **settings: object) -> list[object]:
    found = tune(cubes, detector="kelly", estimator="sample", hop=HOPS, pfa=PFA, rank_by="matched", **settings)
    scores = {one.hop: str(one.score_db) for one in found.candidates}
    return [name, *(scores.get(hop, "") for hop in HOPS)]


if __name__ == "__main__":
    hops = [f"Hop {hop}" for hop in HOPS]
    print_table(f"Pfa over a design of {PFA:g}, with exact thresholds", ["Clutter", "Detector", *hops], alarm_rows())
    rows = [snr_row(name, cubes_of(name, 100), training=32) for name in SCENES]
    for folder in sys.argv[1:]:
        rows.append(snr_row("Mountaintop", clutter.mountaintop(Path(folder), "target"), **clutter.MOUNTAINTOP))
    print_table("SNR in dB for Pd 0.9 at the same measured Pfa", ["Clutter", *hops], rows)
