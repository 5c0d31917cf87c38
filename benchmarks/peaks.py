"""Print the figures of docs/validation-objects.md: peaks.py accuracy PICTURE.png | counts | cost RECORDINGS"""

import logging
import sys
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from unittest.mock import patch

import clutter
import numpy as np
import targets
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits
from timing import in_turns, print_table

from pipeline import StreamDetector
from pipeline.host.memory import keep_freed_memory
from pipeline.model.tables import PEAKS
from pipeline.processing.peaks.tables import Crossings
from pipeline.processing.testing import results
from sim_source.simulator import Simulator

SNRS_DB, TRIALS = (20, 30, 40, 50, 60), 200


def accuracy(picture: str) -> None:
    figure, rows = Figure((10.5, 5.6), 100, layout="constrained"), []
    panels = iter(figure.subplots(2, 3, sharex=True, sharey=True).ravel())
    for mode, sizes in targets.SHAPES.items():
        cases = {
            f"{'fine' if fine else 'default'} bank, {'on' if on else 'off'} the grid": (fine, on, TRIALS)
            for fine, on in product((False, True), repeat=2)
        } | {"with range sidelobes": (False, False, TRIALS, True)}
        curves = {label: [targets.accuracy(mode, snr, *case) for snr in SNRS_DB] for label, case in cases.items()}
        for name in curves["with range sidelobes"][0]:
            axes, n = next(panels), sizes[name == "angle"]
            bounds = np.array([targets.bound(n, snr) for snr in SNRS_DB])
            found = np.array([[point[name] for point in curve] for curve in curves.values()])
            for label, ratios, marker in zip(curves, found[..., 0], "o+sx^", strict=True):
                axes.semilogy(SNRS_DB, ratios * bounds, marker, fillstyle="none", label=label)
            axes.plot(SNRS_DB, bounds, "k", linewidth=1, label="Cramér-Rao bound")
            axes.plot(SNRS_DB, 2 * bounds, "k:", linewidth=1, label="twice the bound")
            axes.set_title(f"{mode}: {name.replace('d', 'D', 1)}, {n} samples", fontsize=10)
            rows.append(
                [mode, name, *(f"{part.min():.2f} to {part.max():.2f}" for part in found.T), found[..., 1].mean()]
            )
    figure.supxlabel("SNR of the whole cell (dB)", fontsize=10)
    figure.supylabel("RMS error (cycles per sample)", fontsize=10)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4, fontsize=9)
    figure.savefig(picture)
    print_table("Errors", ["Mode", "Of", "RMS over the bound", "Within two standard errors", "On average"], rows)


def count_rows() -> Iterator[list[object]]:
    for mode, shape in targets.SHAPES.items():
        cases = product((20, 30, 40, 50, 60, 70), (False, True), (False, True))
        found = np.array([list(targets.fmcw_counts(mode, *case, 60)) for case in cases])
        row = [f"{np.sum(own == 1):,} of {np.sum(own > 0):,}" for own in np.moveaxis(found, 2, 0)]
        pairs = [list(targets.pair_counts(mode, axis, TRIALS)).count(2) for axis in (0, 1) if shape[axis] > 1]
        yield [mode, *row, int((found > 1).sum(axis=1).max()), " and ".join(map(str, pairs))]


def cost_row(name: str, cubes: list, **settings: object) -> list[object]:
    stage = StreamDetector(threads=1, **settings)

    def no_peaks(found, row, *_) -> Crossings:
        return Crossings(*found[:3], row.threshold, np.full(len(found.places), -1), PEAKS.empty())

    def without() -> None:
        with patch.object(results, "crossings_of", no_peaks):
            list(map(stage.process, cubes))

    whole, rest = in_turns(lambda: list(map(stage.process, cubes)), without)
    return [name, 1e3 * np.median(rest) / len(cubes), f"{np.median(whole / rest) - 1:.0%}"]


def cost(folder: str) -> None:
    rows = [
        cost_row("The demo", [frame.arrays["cube"] for frame in Simulator().frames(100)], dopplers=0.08),
        cost_row("Mountaintop", [clutter.mountaintop(Path(folder), "target")] * 10, pfa=1e-6, **clutter.MOUNTAINTOP),
    ]
    print_table("What peaks cost", ["Frame", "Without peaks, ms", "Peaks add"], rows)


def counts() -> None:
    header = [
        "Mode",
        "robust",
        "kelly",
        "Most frames with more, in any case of 60",
        f"Pairs that give two, of {TRIALS}",
    ]
    print_table("Frames with exactly one peak, of those that detect the target", header, count_rows())


if __name__ == "__main__":
    logging.disable()
    keep_freed_memory()
    with threadpool_limits(1):
        {"accuracy": accuracy, "counts": counts, "cost": cost}[sys.argv[1]](*sys.argv[2:])
