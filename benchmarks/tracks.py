"""Score the tracker in simulated scenes, beside Stone Soup's on the same peaks, and measure its time and memory."""

import argparse
import functools
import itertools
import logging
import tracemalloc
from collections.abc import Iterator, Sequence

import numpy as np
from threadpoolctl import threadpool_limits
from timing import in_turns, print_table
from track_cases import FURNITURE, Case, moving_places, simulated
from track_scores import CUTOFF_M, Places, Scores, scored
from track_yardstick import Settings, moving_peaks, nearest_neighbour_tracks

import pipeline
from pipeline.tracking.objects import Census
from pipeline.tracking.runs import with_hindsight
from pipeline.tracking.scans import Scan
from sim_source.fmcw.simulator import FmcwSimulator

CUTOFFS_M = {"room": CUTOFF_M, "queue": CUTOFF_M, "cars": 2 * CUTOFF_M}
YARDSTICKS = {"room": Settings(0.5, 0.2, 1, 8), "queue": Settings(0.5, 0.2, 0.001, 2), "cars": Settings(4, 0.8, 1, 8)}
"""Those of SEARCHED with the least GOSPA for each scene, which `--search` finds on other seeds."""
SEARCHED = Settings((0.2, 0.5, 1, 2, 4), (0.1, 0.2, 0.4, 0.8, 1.6), (0.001, 0.01, 0.1, 1, 10), (1, 2, 4, 8, 16))
SEARCH_SEEDS = 100, 101
FIRST_SEED = 1000
"""Neither tracker was tuned on the seeds from this one on."""
PEAKS = "Peaks alone"
HEADINGS = ["Right count", "All tracked", "Tracked", "False tracks", "RMS (m)", "Swaps", "Breaks", "GOSPA (m)"]


def our_tracks(scans: Sequence[Scan], live: bool) -> list[Places]:
    """Return each frame's movers, as they are known at once or as a run file gives them."""
    tracker = pipeline.Tracker()
    return moving_places(
        frame.tracks for frame in (map(tracker.step, scans) if live else with_hindsight(tracker, scans))
    )


def scores_of(scene: str, case: Case) -> dict[str, Scores]:
    """Return those of each tracker, and of the peaks taken as tracks, which say how often there is one to follow."""
    tracks = {
        "Run file": our_tracks(case.scans, live=False),
        "Live": our_tracks(case.scans, live=True),
        "Stone Soup": nearest_neighbour_tracks(case.scans, YARDSTICKS[scene]),
        PEAKS: [dict(enumerate(peaks["x_m"] + 1j * peaks["y_m"])) for peaks in map(moving_peaks, case.scans)],
    }
    return {name: scored(case.truths, found, CUTOFFS_M[scene]) for name, found in tracks.items()}


def scene_rows(scene: str, seeds: int, frames: int) -> Iterator[list[object]]:
    """Yield each tracker's mean scores."""
    runs = [scores_of(scene, simulated(scene, FIRST_SEED + seed, frames)) for seed in range(seeds)]
    for name in runs[0]:
        means = Scores(*np.nanmean([run[name] for run in runs], axis=0))
        yield [scene, name, *(["", means.all_tracked, means.tracked, *[""] * 5] if name == PEAKS else means)]


def empty_row(scene: str, seeds: int, frames: int) -> list[object]:
    """Return the counts of peaks and of objects in a scene without movers."""
    peaks, kinds = 0, []
    for seed in range(seeds):
        scans, census = simulated(scene, FIRST_SEED + seed, frames).scans, Census()
        for frame in with_hindsight(pipeline.Tracker(), scans):
            census.add(frame)
        peaks += sum(len(scan.peaks) for scan in scans)
        kinds += [found.kind for found in census.objects()]
    return [scene, seeds * frames, peaks, kinds.count("moving"), len(kinds) - kinds.count("moving")]


def time_row(scene: str, loops: int, frames: int = 60) -> list[object]:
    """Return the medians of the time to detect in a frame, of that to track, and of their ratio."""
    source = FmcwSimulator(scene=scene, continuous=True, probes=0, loops=loops)
    detector, tracker, results = pipeline.StreamDetector(source.defaults, preset="auto"), pipeline.Tracker(), []
    cubes = iter([frame.arrays["cube"] for frame in source.frames(frames + 1)])
    detecting, tracking = 1e3 * in_turns(
        lambda: results.append(detector.process(next(cubes))), lambda: tracker.update(results.pop()), rounds=frames
    )
    return [scene, f"{loops} × 12 × 256", *np.median([detecting, tracking, tracking / detecting], axis=1)]


def memory_row(scans: Sequence[Scan], laps: int) -> list[object]:
    """Return the most memory that is in use while the same `scans` come again and again, as one run."""
    period = scans[1].seconds - scans[0].seconds
    run = (
        scan._replace(frame=index, seconds=index * period)
        for index, scan in zip(range(laps * len(scans)), itertools.cycle(scans), strict=False)
    )
    tracemalloc.start()
    numbers = max(frame.tracks["track"].max(initial=0) for frame in with_hindsight(pipeline.Tracker(), run))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [laps * len(scans), numbers + 1, peak / 2**10]


def best_settings(scene: str, frames: int) -> list[object]:
    """Return the yardstick's settings with the least GOSPA, and that. It changes one at a time."""
    cases = [simulated(scene, seed, frames) for seed in SEARCH_SEEDS]

    @functools.cache
    def gospa(settings: Settings) -> float:
        found = (nearest_neighbour_tracks(case.scans, settings) for case in cases)
        return np.mean([scored(c.truths, f, CUTOFFS_M[scene]).gospa_m for c, f in zip(cases, found, strict=True)])

    best = YARDSTICKS[scene]
    for name, values in [*SEARCHED._asdict().items()] * 2:
        best = min((best._replace(**{name: value}) for value in values), key=gospa)
    return [scene, best, gospa(best)]


def main() -> None:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20, help="runs of each scene (default 20)")
    parser.add_argument("--frames", type=int, default=300, help="frames in a run (default 300)")
    parser.add_argument("--search", action="store_true", help="only search for the yardstick's best settings")
    options = parser.parse_args()
    seeds, frames = options.seeds, options.frames
    if options.search:
        print_table("Stone Soup", ["Scene", "Settings", "GOSPA (m)"], (best_settings(s, frames) for s in CUTOFFS_M))
        return
    rows = (row for scene in CUTOFFS_M for row in scene_rows(scene, seeds, frames))
    print_table(f"Means of {seeds} runs of {frames} frames", ["Scene", "Tracks", *HEADINGS], rows)
    rows = (empty_row(scene, seeds, frames) for scene in ("empty", FURNITURE))
    print_table("No movers", ["Scene", "Frames", "Peaks", "Moving tracks", "Other tracks"], rows)
    rows = (time_row(scene, loops) for scene in ("room", "queue") for loops in (32, 128))
    print_table("Time", ["Scene", "Frame", "Detection (ms)", "Tracking (ms)", "Ratio"], rows)
    scans = simulated("room", 0, frames).scans
    print_table("Memory", ["Frames", "Tracks", "Peak (KiB)"], (memory_row(scans, laps) for laps in (2, 40)))


if __name__ == "__main__":
    logging.disable()
    threadpool_limits(1)
    main()
