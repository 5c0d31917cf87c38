"""What goes to stdout when a command ends."""

import json
import sys
import textwrap
from dataclasses import asdict
from typing import TYPE_CHECKING

from pipeline.analysis.summary import DetectorSummary, Summary
from pipeline.analysis.wording import (
    expectation,
    false_peaks_text,
    found_text,
    pace_text,
    peak_count_text,
    peak_text,
    raised_text,
    threshold_basis,
)
from pipeline.cli.console import say
from pipeline.errors import RunError

if TYPE_CHECKING:
    from pipeline.stages.detector_stage import DetectorTotals
    from pipeline.stream.sender import SourceTotals

_SHOWN_EVENTS = 10


def print_totals(*totals: "SourceTotals | DetectorTotals", as_json: bool) -> None:
    """Print the frame counts of stages that ran alone."""
    counts = {name: count for stage in totals for name, count in asdict(stage).items()}
    words = ", ".join(f"{count:,} {name.replace('_', ' ')}" for name, count in counts.items())
    say(json.dumps(counts) if as_json else words, sys.stdout)


def require_stored(summary: Summary) -> None:
    """Raise a RunError if the run has left no file."""
    if not summary.files:
        raise RunError("stopped before the first frame; no file was written")


def print_summary(summary: Summary, as_json: bool) -> None:
    """Print the sink's summary, and then raise a RunError if the run has failed."""
    require_stored(summary)
    if as_json:
        say(json.dumps(summary.as_json()), sys.stdout)
    else:
        say("\n".join(f"{name:<14}{text}".rstrip() for name, text in _lines(summary)), sys.stdout)
    if summary.failure:
        raise RunError(summary.failure)


def _lines(summary: Summary) -> list[tuple[str, str]]:
    files, counts = summary.files, summary.counts
    more = f" to {files[-1]}" if len(files) > 1 else ""
    resumed = f", resumed at frame {summary.resumed_at:,}" if summary.resumed_at else ""
    lines = [
        ("Run file", files[0] + more + ("" if summary.ended else " (closed before the stream ended)")),
        ("Frames", f"{counts.frames:,}{resumed}"),
        ("Gaps", f"{counts.gaps:,} ({counts.missing:,} frames missing)"),
        ("Tests", f"{counts.tests:,}"),
        ("Invalid cells", f"{counts.invalid:,}"),
    ]
    if summary.bad_messages:
        lines.append(("Bad messages", f"{summary.bad_messages:,}"))
    if fit := summary.fit:
        verdict = "; the data do not fit the model" if fit.model_warning else ""
        lines.append(
            ("Loss factor", f"{fit.loss_factor:.3f} measured, {fit.expected_loss_factor:.3f} expected{verdict}")
        )
    if rate := summary.frames_per_s:
        lines.append(("Rate", f"{rate:,.1f} frames/s, {rate * counts.tests / counts.frames:,.0f} tests/s"))
    if pace := summary.times_real_time:
        lines.append(
            ("Real time", f"{pace_text(pace)}, which sends {counts.frames / counts.radar_seconds:,.4g} frames/s")
        )
    health = [line for event in summary.health[-_SHOWN_EVENTS:] for line in textwrap.wrap(str(event), 106)]
    if (earlier := len(summary.health) - _SHOWN_EVENTS) > 0:
        health.insert(0, f"{earlier} or more earlier events are in the report.")
    well = "no events in the new frames" if summary.resumed_at else "no events"
    lines += [("" if place else "Health", line) for place, line in enumerate(health or [well])]
    for totals in summary.detectors:
        lines += [("", ""), ("Detector", totals.name_among(summary.detectors)), *_detector_lines(totals)]
    return lines


def _detector_lines(totals: DetectorSummary) -> list[tuple[str, str]]:
    pfa = totals.row.pfa
    expected = "" if pfa is None else f" (noise alone would give about {expectation(pfa * totals.tests)})"
    lines = [
        ("Threshold", f"{totals.row.threshold:.6g} ({threshold_basis(totals.row)})"),
        *([("Measured", raised_text(totals.raised))] if totals.raised else []),
        ("Detections", f"{totals.detections:,}{expected}"),
        ("Peaks", peak_count_text(totals)),
    ]
    if totals.objects:
        lines += [("Objects found", found_text(totals.objects)), ("False peaks", false_peaks_text(totals.objects))]
    if tests := totals.clear_tests:
        alarms, design = totals.false_alarms, "" if pfa is None else f", {pfa:.2e} design"
        lines.append(("Pfa", f"{alarms / tests:.2e} measured{design} ({alarms:,} in {tests:,} clear tests)"))
    for target in totals.targets:
        measured = f"{target.hits / target.trials:.3f} measured" if target.trials else "never tested"
        design = "" if target.design_pd is None else f", {target.design_pd:.3f} design"
        aim = "matched" if target.cos2 > 0.9999 else f"mismatched, cos2 {target.cos2:.2f}"
        lines.append((f"Pd, target {target.target}", f"{measured}{design} ({target.snr_db:g} dB, {aim})"))
    strongest = [peak_text(peak, totals.plan) for peak in totals.peaks]
    return lines + [("" if rank else "Strongest", text) for rank, text in enumerate(strongest)]
