"""Which pictures a study makes, and the files that it writes."""

import csv
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from pathlib import Path

from matplotlib.figure import Figure

from pipeline.detection.arguments import probability
from pipeline.errors import InputError
from pipeline.feedback.progress import track
from pipeline.processing.planning.choices import Choice
from sim_source.study import curves, pictures
from sim_source.study.monte_carlo import Experiment

PAPER_DETECTORS = (
    "kelly,amf,kalson:beta=0.5,kalson:beta=0.8,kwa:gamma=0.45,kwa:gamma=0.4,"
    "robust:epsilon=0,robust:epsilon=0.1,robust:epsilon=0.2,rank-one"
)
FURTHER_DETECTORS = "cone,second-order,modified-rao,designed,kelly:structure=persymmetric,robust:structure=persymmetric"
_MISMATCHES = (0.0, 0.2, 0.4)
_NO_TARGET_FACTOR = 200

Cases = dict[tuple[int, float], tuple[float, ...]]
"""For each K and Pfa, the target's offsets in Doppler bins."""


def study_cases(n: int, ks: Sequence[int], pfas: Sequence[float]) -> Cases:
    """Return every pairing of the given K and Pfa. What is not given is the paper's, with K in proportion to N."""
    if any(k < n for k in ks):
        raise InputError(f"k is {min(ks)}, but the exact curves need at least n = {n}")
    pairs = product(ks or [3 * n // 2, 2 * n, 5 * n // 2], [probability("pfa", pfa) for pfa in pfas] or [1e-4])
    cases: Cases = dict.fromkeys(pairs, _MISMATCHES)
    return cases if ks or pfas else cases | {(2 * n, 1e-6): (0.0, 0.4)}


def run_study(
    folder: Path, overwrite: bool, choices: list[Choice], n: int, cases: Cases, trials: int, seed: int
) -> Iterator[Path]:
    """Write a picture and a table for each figure, and yield each picture's path."""
    if folder.is_file() or (folder.is_dir() and any(folder.iterdir()) and not overwrite):
        raise InputError(f"out {folder} exists; give a new or empty folder, or --overwrite")
    if any(choice.threshold is not None for choice in choices):
        raise InputError("a study compares detectors at one pfa; leave the threshold out")
    ready = {(k, pfa): curves.with_thresholds(choices, Experiment(n, k), pfa) for k, pfa in cases}
    folder.mkdir(parents=True, exist_ok=True)
    main_k, main_pfa = min(cases, key=lambda case: abs(case[0] - 2 * n))
    with track("study", 2 + sum(map(len, cases.values()))) as advance:

        def write(name: str, rows: curves.Rows, draw: Callable[[curves.Rows], Figure]) -> Path:
            with (folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
                table = csv.DictWriter(file, list(rows[0]))
                table.writeheader()
                table.writerows({key: "" if value != value else value for key, value in row.items()} for row in rows)
            draw(rows).savefig(folder / f"{name}.png", dpi=110)
            advance(1)
            return folder / f"{name}.png"

        least_pfa = min(1e-8, *(pfa for _, pfa in cases))
        rows = curves.pfa_against_threshold(n, main_k, least_pfa, _NO_TARGET_FACTOR * trials, seed)
        yield write(f"pfa_k{main_k}", rows, pictures.pfa_picture)
        for number, ((k, pfa), mismatches) in enumerate(cases.items(), 1):
            for index, mismatch in enumerate(mismatches):
                rows = curves.pd_against_snr(
                    ready[k, pfa], Experiment(n, k, mismatch), pfa, trials, [seed, number, index]
                )
                aim = f"off{mismatch:g}" if mismatch else "matched"
                yield write(f"pd_k{k}_pfa{pfa:g}_{aim}", rows, pictures.pd_picture)
        if rows := curves.pd_contours(ready[main_k, main_pfa], n, main_k, main_pfa):
            yield write(f"contours_k{main_k}_pfa{main_pfa:g}", rows, pictures.contour_picture)
