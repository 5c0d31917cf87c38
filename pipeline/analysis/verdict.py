"""A few plain sentences on whether a run can be trusted."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.stats import poisson

from pipeline.analysis.summary import DetectorSummary, ModelFit, ObjectCounts
from pipeline.analysis.wording import expectation, false_peaks_text, found_text, raised_text
from pipeline.model.arrays import Rows
from pipeline.model.health import HealthEvent

Finding = tuple[bool, str]
"""Whether all is well, and the sentence."""
# A few strong objects are always lost beside stronger ones.
_MOST_STRONG_MISSED = 0.05


def findings(
    frames: Rows,
    gaps: Rows,
    ended: bool,
    events: Sequence[HealthEvent],
    fit: ModelFit | None,
    detectors: Sequence[DetectorSummary],
) -> Iterator[Finding]:
    """Yield what there is to say about delivery, the cells, the model and the false alarms."""
    yield from _health(events)
    kinds = {event.kind for event in events}
    missing = int(gaps["count"].sum())
    if not ended:
        yield False, "The stream's end is not in the file: the run is still going, or was cut short."
    if missing:
        yield False, f"{missing:,} of {missing + len(frames):,} frames are missing; Delivery gives the causes."
    elif len(frames):
        yield True, "The one frame is stored." if len(frames) == 1 else f"All {len(frames):,} frames are stored."
    for cause in sorted(set(gaps["cause"][gaps["count"] == 0].tolist()))[:3]:
        yield False, f"The sink noted: {cause.decode(errors='replace')}."
    if not frames["tests"].any():
        yield False, "No cell was tested."
    filling = _filling(frames, detectors)
    if filling and frames["tests"].any():
        yield True, f"The first {filling:,} of them only filled the training window, and were not tested."
    if invalid := int(frames["invalid"][filling:].sum()):
        yield False, f"{invalid:,} cells could not be tested: their data were blank, not finite, singular, or too few."
    if fit and (warning := fit.model_warning) and "model" not in kinds:  # a file of release 0.1.0 has no events
        yield False, warning[0].upper() + warning[1:]
    elif fit and not kinds & {"model", "tail"}:
        means = f"{fit.loss_factor:.3f}, against {fit.expected_loss_factor:.3f} expected"
        yield True, f"The loss factor shows no departure from the model: its mean is {means}."
    for totals in detectors[:6]:
        if totals.objects:
            yield from _objects(totals, totals.objects, totals.name_among(detectors))
        elif totals.tests:
            yield _false_alarms(totals, totals.name_among(detectors))
        if totals.raised:
            yield True, f"The measured thresholds of {totals.row.label} were {raised_text(totals.raised)}."


def _health(events: Sequence[HealthEvent]) -> Iterator[Finding]:
    """Give the first three events of each kind, and count the rest."""
    for kind in dict.fromkeys(event.kind for event in events):
        own = [event for event in events if event.kind == kind]
        yield from ((False, str(event)) for event in own[:3])
        if len(own) > 3:
            yield False, f"That happened {len(own) - 3:,} more times, until frame {own[-1].last_frame:,}."


def _filling(frames: Rows, detectors: Sequence[DetectorSummary]) -> int:
    """Return how many frames at the start only filled a window over several frames."""
    wanted = detectors[0].plan.earlier_frames if detectors else 0
    return int(np.count_nonzero(frames["tests"][:wanted] == 0))


def _objects(totals: DetectorSummary, counts: ObjectCounts, label: str) -> Iterator[Finding]:
    kept_strong = counts.strong_missed <= _MOST_STRONG_MISSED * counts.objects
    yield kept_strong, f"Objects that {label} found: {found_text(counts)}."
    text = f"False peaks of {label}: {false_peaks_text(counts)}"
    if totals.row.pfa is None:
        yield False, f"{text}. Its threshold is given, so no rate was designed."
        return
    # Several alarms make one peak, so the design is only an upper bound.
    expected = totals.row.pfa * totals.tests
    few = bool(counts.false_peaks <= poisson.isf(0.001, expected * 1.5))
    yield few, f"{text}, {'within' if few else 'more than'} the design of about {expectation(expected)} false alarms."


def _false_alarms(totals: DetectorSummary, label: str) -> Finding:
    pfa, count = totals.row.pfa, totals.detections
    if pfa is None:
        return False, f"{label} has a given threshold, whose false-alarm rate is not known."
    calibrated = totals.row.method == "calibrated"
    caveat = " Its threshold is calibrated, and holds only in the covariance assumed." if calibrated else ""
    if tests := totals.clear_tests:
        alarms, expected = totals.false_alarms, pfa * tests
        # Neighbouring tests share data, so alarms come in small clusters, and Poisson's bounds alone are too tight.
        # Measured thresholds are an estimate, which aims at twice the design at most.
        fewest, most = (expected / 5, expected * 2) if totals.raised else (expected / 1.5, expected * 1.5)
        near = poisson.ppf(0.001, fewest) <= alarms <= poisson.isf(0.001, most)
        how = "as designed" if near else "more than designed" if alarms > expected else "fewer than designed"
        text = f"{label} gave {alarms:,} false alarms away from targets, {how} (about {expectation(expected)})."
        return bool(near), text + caveat
    expected = pfa * totals.tests
    text = f"{label} gave {count:,} detections, where noise alone would give about {expectation(expected)}."
    if count > poisson.isf(0.001, expected * 1.5):
        text += " With no truth, targets cannot be told from uneven clutter."
    return True, text + caveat
