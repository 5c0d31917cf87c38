"""What goes to stdout when a command ends."""

import json
from typing import Any

from pipeline.errors import RunError
from pipeline.report.wording import expectation, peak_text, threshold_basis


def print_totals(totals: dict[str, int], as_json: bool) -> None:
    """Print the frame counts of a stage that ran alone."""
    print(
        json.dumps(totals)
        if as_json
        else ", ".join(f"{count:,} {name.replace('_', ' ')}" for name, count in totals.items())
    )


def print_summary(summary: dict[str, Any], as_json: bool) -> None:
    """Print the sink's summary."""
    if not summary["files"]:
        raise RunError("stopped before the first frame; no file was written")
    print(json.dumps(summary) if as_json else "\n".join(f"{name:<14}{text}".rstrip() for name, text in _lines(summary)))


def _lines(summary: dict[str, Any]) -> list[tuple[str, str]]:
    files = summary["files"]
    more = f" to {files[-1]}" if len(files) > 1 else ""
    resumed = f", resumed at frame {summary['resumed_at']:,}" if "resumed_at" in summary else ""
    lines = [
        ("Run file", files[0] + more + ("" if summary["ended"] else " (closed before the stream ended)")),
        ("Frames", f"{summary['frames']:,}{resumed}"),
        ("Gaps", f"{summary['gaps']:,} ({summary['missing']:,} frames missing)"),
        ("Tests", f"{summary['tests']:,}"),
        ("Invalid cells", f"{summary['invalid']:,}"),
    ]
    if summary["bad_messages"]:
        lines.append(("Bad messages", f"{summary['bad_messages']:,}"))
    if "loss_factor" in summary:
        verdict = "; the data do not fit the model" if summary["model_warning"] else ""
        lines.append(
            (
                "Loss factor",
                f"{summary['loss_factor']:.3f} measured, {summary['expected_loss_factor']:.3f} expected{verdict}",
            )
        )
    if rate := summary.get("frames_per_s"):
        lines.append(("Rate", f"{rate:,.1f} frames/s, {rate * summary['tests'] / summary['frames']:,.0f} tests/s"))
    for row in summary["detectors"]:
        lines += [("", ""), *_detector_lines(row)]
    return lines


def _detector_lines(row: dict[str, Any]) -> list[tuple[str, str]]:
    pfa = row["pfa"]
    expected = "" if pfa is None else f" (noise alone would give about {expectation(pfa * row['tests'])})"
    lines = [
        ("Detector", row["label"]),
        ("Threshold", f"{row['threshold']:.6g} ({threshold_basis(row)})"),
        ("Detections", f"{row['detections']:,}{expected}"),
    ]
    if tests := row["clear_tests"]:
        alarms, design = row["false_alarms"], "" if pfa is None else f", {pfa:.2e} design"
        lines.append(("Pfa", f"{alarms / tests:.2e} measured{design} ({alarms:,} in {tests:,} clear tests)"))
    for target in row["targets"]:
        measured = f"{target['hits'] / target['trials']:.3f} measured" if target["trials"] else "never tested"
        design = "" if target["design_pd"] is None else f", {target['design_pd']:.3f} design"
        aim = "matched" if target["cos2"] > 0.9999 else f"mismatched, cos2 {target['cos2']:.2f}"
        lines.append((f"Pd, target {target['target']}", f"{measured}{design} ({target['snr_db']:g} dB, {aim})"))
    return lines + [("" if rank else "Strongest", peak_text(peak)) for rank, peak in enumerate(row["peaks"])]
