"""What goes to stdout when a command ends."""

import json
from typing import Any

from pipeline.errors import RunError


def print_totals(totals: dict[str, int], as_json: bool) -> None:
    """Print the frame counts of a stage that ran alone."""
    print(json.dumps(totals) if as_json else ", ".join(f"{count:,} frames {name}" for name, count in totals.items()))


def print_summary(summary: dict[str, Any] | None, as_json: bool) -> None:
    """Print the sink's summary."""
    if summary is None:
        raise RunError("stopped before the first frame; no file was written")
    print(json.dumps(summary) if as_json else "\n".join(f"{name:<14}{text}" for name, text in _lines(summary)))


def _lines(summary: dict[str, Any]) -> list[tuple[str, str]]:
    lines = [
        ("Run file", summary["out"] + ("" if summary["ended"] else " (closed before the stream ended)")),
        ("Frames", f"{summary['frames']:,}"),
        ("Gaps", f"{summary['gaps']:,} ({summary['missing']:,} frames missing)"),
        ("Tests", f"{summary['tests']:,}"),
        ("Invalid cells", f"{summary['invalid']:,}"),
    ]
    if "threshold" not in summary:
        return lines
    pfa, seconds = summary["pfa"], summary["seconds"]
    lines += [
        ("Detections", f"{summary['detections']:,} (noise alone would give about {pfa * summary['tests']:,.1f})"),
        ("Threshold", f"{summary['threshold']:.6g} ({summary['detector']}, Pfa {pfa:g})"),
        ("Rate", f"{summary['frames'] / seconds:,.1f} frames/s, {summary['tests'] / seconds:,.0f} tests/s"),
    ]
    if tests := summary.get("clear_tests"):
        alarms = summary["false_alarms"]
        lines.append(("Pfa", f"{alarms / tests:.2e} measured, {pfa:.2e} design ({alarms:,} in {tests:,} clear tests)"))
    for target in summary.get("targets", []):
        measured = f"{target['hits'] / target['trials']:.3f} measured" if target["trials"] else "never tested"
        design = "" if target["design_pd"] is None else f", {target['design_pd']:.3f} design"
        aim = "matched" if target["cos2"] > 0.9999 else f"mismatched, cos2 {target['cos2']:.2f}"
        lines.append((f"Pd, target {target['target']}", f"{measured}{design} ({target['snr_db']:g} dB, {aim})"))
    return lines
