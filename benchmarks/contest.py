"""Compare cfarstream with the chains that a mmWave user has already, at equal false peaks per frame.

A figure is the SNR in dB at which added point targets have Pd 0.5. Brackets give the share of the other objects found.
"""

import argparse
import logging
from collections.abc import Callable, Collection
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import contest_cases as cases
from contest_chains import CLASSIC, HEADINGS, compete, detector
from threadpoolctl import threadpool_limits
from timing import print_table

from sim_source.fmcw.scenes import CONTEST_SCENES

SIMULATED_RATE = f"{cases.SIMULATED_FALSE_PEAKS} false peaks per frame"
TITLES = {
    "first": f"3 transmitters, 4 receivers, 32 loops, 256 samples; {SIMULATED_RATE}",
    "second": f"2 transmitters, 4 receivers, 48 loops, 192 samples; {SIMULATED_RATE}",
    "recordings": f"Recordings with added targets; {cases.RECORDED_FALSE_PEAKS:g} false peaks per frame",
    "mountaintop": f"Mountaintop with added targets; {cases.RECORDED_FALSE_PEAKS:g} false peaks per frame",
}
MOUNTAINTOP_ROWS = {"suggested": "Those of docs/recordings.md", "auto": HEADINGS["auto"]}


def chains_row(options: argparse.Namespace, table: str, name: str) -> list[object]:
    """Return the figures of one scene or recording."""
    case = cases.recorded(options.recordings, name) if table == "recordings" else cases.simulated(table, name)
    results = compete(case, options.chains, options.frames)
    texts = (results[key].rate_text() if key == "auto-threshold" else results[key].text() for key in options.chains)
    return [name, *texts]


def mountaintop_row(options: argparse.Namespace, name: str) -> list[object]:
    """Return one chain's strongest peak in the recording as it is, and its figure with added targets."""
    case = cases.mountaintop(options.recordings)
    peaks = detector(case, name).process(cases.mountaintop_cube(options.recordings)).peaks
    strongest = "none"
    if len(peaks):
        cell = peaks["range"][peaks["statistic"].argmax()]
        strongest = f"{cell:.1f}, {'the' if abs(cell - cases.MOUNTAINTOP_TARGET_CELL) <= 1 else 'not the'} target"
    return [MOUNTAINTOP_ROWS[name], strongest, compete(case, [name], options.frames)[name].text()]


def print_tables(options: argparse.Namespace, mapper: Callable = map) -> None:
    """Print the chosen tables. `mapper` makes their rows."""
    headings = [HEADINGS[name] for name in options.chains]
    for table in options.tables:
        if table == "mountaintop":
            header = ["Settings", "Strongest peak's range cell", "SNR for Pd 0.5"]
            rows = mapper(partial(mountaintop_row, options), [key for key in MOUNTAINTOP_ROWS if key in options.chains])
        else:
            kind, names = ("Recording", cases.RECORDINGS) if table == "recordings" else ("Scene", options.scenes)
            header, rows = [kind, *headings], mapper(partial(chains_row, options, table), names)
        print_table(TITLES[table], header, rows)


def names_from(known: Collection[str]) -> Callable[[str], list[str]]:
    """Return a reader of a comma-separated list of the `known` names."""

    def read(text: str) -> list[str]:
        if unknown := [name for name in text.split(",") if name not in known]:
            raise argparse.ArgumentTypeError(f"{unknown[0]!r} is not one of {', '.join(known)}")
        return text.split(",")

    return read


def parse() -> argparse.Namespace:
    """Read the command line."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=120, help="frames for each row (default 120)")
    parser.add_argument("--processes", type=int, default=1, help="rows to work on at once (default 1)")
    parser.add_argument("--recordings", type=Path, help="the folder of the recordings, which the last two tables need")
    for flag, known in ("--tables", TITLES), ("--scenes", CONTEST_SCENES), ("--chains", HEADINGS):
        parser.add_argument(flag, type=names_from(known), help=f"some of {','.join(known)}")
    parser.set_defaults(scenes=list(CONTEST_SCENES), chains=[name for name in HEADINGS if name not in CLASSIC])
    options = parser.parse_args()
    options.tables = options.tables or list(TITLES if options.recordings else cases.RADARS)
    if min(options.frames, options.processes) < 1:
        parser.error("--frames and --processes must be at least 1")
    if set(options.tables) - set(cases.RADARS) and not (options.recordings and options.recordings.is_dir()):
        parser.error("the tables recordings and mountaintop need a folder as --recordings")
    return options


def set_up_process() -> None:
    """Keep to one core, and to the tables as the only output."""
    logging.disable()
    threadpool_limits(1)


if __name__ == "__main__":
    arguments = parse()
    set_up_process()
    if arguments.processes == 1:
        print_tables(arguments)
    else:
        with ProcessPoolExecutor(arguments.processes, initializer=set_up_process) as pool:
            print_tables(arguments, pool.map)
