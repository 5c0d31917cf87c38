"""The contest's columns: every chain as a function from a cube to its peaks, and a case taken through some of them."""

from collections.abc import Callable, Sequence
from functools import partial

import contest_classic
from contest_cases import Case
from contest_figures import Figures, best_of, figures
from numpy.typing import NDArray

from pipeline import StreamDetector
from pipeline.analysis.objects import Matches, match_peaks

# Far more than the contest allows, so that the threshold can be raised afterwards.
ALARMS_PER_FRAME = 20
FIXED = {
    "ca": contest_classic.cell_averaging,
    "os": contest_classic.ordered_statistic,
    "blanked": contest_classic.blanked,
    "coherent": contest_classic.coherent,
}
CLASSIC = ("ca", "os", "blanked")
HEADINGS = {
    "classic": "Best classic",
    "ca": "CA-CFAR",
    "os": "OS-CFAR",
    "blanked": "Blanked",
    "coherent": "Coherent",
    "suggested": "Suggested",
    "measured": "With `--cfar measured`",
    "auto": "`--preset auto`",
    "auto-threshold": "Its false peaks at its own threshold",
}


def detector(case: Case, name: str, **settings: object) -> StreamDetector:
    """Return one of our chains, at its own threshold unless the `settings` give another."""
    if name in ("auto", "auto-threshold"):
        return StreamDetector({"frontend": case.described}, preset="auto", threads=1, **settings)
    return StreamDetector(case.suggested, cfar="measured" if name == "measured" else "exact", threads=1, **settings)


def chain(case: Case, name: str) -> Callable[[NDArray], NDArray]:
    """Return a chain that has seen no frame yet."""
    if name in FIXED:
        return partial(FIXED[name], case.radar)
    ours = detector(case, name) if name == "auto-threshold" else detector(case, name, alarms_per_frame=ALARMS_PER_FRAME)
    return lambda cube: ours.process(cube).peaks


def compete(case: Case, names: Sequence[str], frames: int) -> dict[str, Figures]:
    """Give the same frames to each of the named chains."""
    chains = {part: chain(case, part) for name in names for part in (CLASSIC if name == "classic" else [name])}
    matches: dict[str, list[Matches]] = {name: [] for name in chains}
    for cube, truth in map(case.frame, range(frames)):
        for name, find_peaks in chains.items():
            matched = match_peaks(find_peaks(cube), truth, len(case.real_echoes))
            false_peaks = matched.false_peaks[~case.on_real_echo(matched.false_peaks)]
            matches[name].append(matched._replace(false_peaks=false_peaks))
    results = {
        name: figures(matches[name], case.probes, None if name == "auto-threshold" else case.false_peaks)
        for name in chains
    }
    if "classic" in names:
        results["classic"] = best_of([results[name] for name in CLASSIC])
    return results
