"""A run's report: one HTML file that needs no network and runs no script."""

import json
import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from pipeline.analysis.health import stored_events
from pipeline.analysis.summary import DetectorSummary
from pipeline.analysis.verdict import findings
from pipeline.analysis.wording import (
    expectation,
    false_peaks_text,
    peak_count_text,
    peak_remarks,
    raised_text,
    threshold_basis,
)
from pipeline.model.arrays import Rows
from pipeline.report import figures
from pipeline.report.digest import Digest
from pipeline.report.markup import captioned, document, png_of, table, tag

_PEAK_COLUMNS = {
    "frame": ("Frame", ","),
    "radar_time_s": ("Radar time (s)", ",.3f"),
    "pulse": ("Pulse", "d"),
    "channel": ("Channel", "d"),
    "range": ("Range (cell)", ".1f"),
    "range_m": ("Range (m)", ",.1f"),
    "doppler": ("Doppler (cycles per pulse)", ".3f"),
    "velocity_m_s": ("Velocity (m/s)", ".2f"),
    "angle": ("Angle (cycles per element)", ".3f"),
    "angle_deg": ("Angle (degrees)", ".1f"),
    "azimuth_deg": ("Azimuth (degrees)", ".1f"),
    "elevation_deg": ("Elevation (degrees)", ".1f"),
    "x_m": ("x (m)", ",.2f"),
    "y_m": ("y (m)", ",.2f"),
    "z_m": ("z (m)", ",.2f"),
    "statistic": ("Statistic", ".5g"),
    "snr_db": ("SNR (dB)", ".1f"),
    "members": ("Detections", ","),
}
_ERRORS = dict(
    doppler="doppler_error", angle="angle_error", velocity_m_s="velocity_error_m_s", angle_deg="angle_error_deg"
) | dict(azimuth_deg="azimuth_error_deg", elevation_deg="elevation_error_deg")


def _measured_pfa(totals: DetectorSummary) -> str:
    if totals.objects:
        return f"false peaks: {false_peaks_text(totals.objects)}"
    return f"{totals.false_alarms / totals.clear_tests:.3g}" if totals.clear_tests else "needs truth"


def _peak_table(peaks: Rows, frames: Rows) -> str:
    """Leave out the columns that say nothing."""
    times = frames["radar_time_s"][np.searchsorted(frames["frame"], peaks["frame"])]
    columns = {}
    repeated = ("angle", "angle_deg") if np.isfinite(peaks["z_m"]).any() else ("azimuth_deg",)
    for name, (title, form) in _PEAK_COLUMNS.items():
        values = times if name == "radar_time_s" else peaks[name]
        if (
            name not in repeated
            and np.isfinite(values).any()
            and (name not in ("pulse", "channel") or values.max() > 0)
        ):
            errors = peaks[_ERRORS[name]] if name in _ERRORS else np.full(len(peaks), np.nan)
            columns[title] = [
                format(value, form) * math.isfinite(value) + f" ± {error:.1g}" * math.isfinite(error)
                for value, error in zip(values.tolist(), errors.tolist(), strict=True)
            ]
    if any(remarks := ["; ".join(peak_remarks(peak)) for peak in peaks]):
        columns["Remark"] = remarks
    return table(columns, zip(*columns.values(), strict=True))


class Report:
    """`html` is the page, and `pictures` its figures as PNG, by name."""

    def __init__(self, digest: Digest) -> None:
        self.pictures: dict[str, bytes] = {}
        self._digest = digest
        title = f"cfarstream report: {digest.run.files[0].name}"
        with matplotlib.rc_context(figures.STYLE):
            body = "\n".join(
                [tag("h1", title), *self._verdict(), *self._results(), *self._delivery(), *self._settings()]
            )
        self.html = document(title, body)

    def _picture(self, name: str, figure: Figure, caption: str) -> str:
        self.pictures[name] = png_of(figure)
        return captioned(name, self.pictures[name], caption)

    def _verdict(self) -> Iterator[str]:
        digest, run = self._digest, self._digest.run
        events = stored_events(run.health, run.frames)
        found = list(findings(run.frames, run.gaps, run.ended, events, digest.fit, digest.detectors))
        source = run.config.get("source")
        warnings = source.get("warnings") if isinstance(source, dict) else None
        found += [(False, f"{text}.") for text in (warnings if isinstance(warnings, list) else ())]
        well = all(fine for fine, _ in found)
        yield f"<section id=verdict class={'good' if well else 'bad'}>"
        yield tag("h2", "The checks found nothing wrong with this run" if well else "Read this run with care")
        yield "".join(tag("p", text, "" if fine else "fault") for fine, text in sorted(found, key=lambda one: one[0]))
        yield "</section>"

    def _results(self) -> Iterator[str]:
        digest = self._digest
        if not digest.detectors:
            return
        label, frames, ranges = digest.detectors[0].row.label, digest.frame_axis, digest.range_axis
        yield tag("h2", "Detections")
        if digest.zone_loss_db is not None:
            yield tag("p", "The pictures put the exact threshold at 1. Measured thresholds may lie above it.")
        caption = f"{label}. Each point is the largest in {ranges.step:,} × {frames.step:,} (range cells × frames). "
        caption += "Grey has no statistic: the frame is missing, the cell is not valid, or statistics were not stored."
        yield self._picture("range-time", figures.waterfall(digest), caption if len(digest.run.frames) > 1 else label)
        for picture in digest.maps:
            yield self._picture(f"range-{picture.name}", figures.frequency_map(digest, picture), f"{picture.title}.")
        yield from self._detectors()
        if digest.zone_loss_db is not None:
            yield tag("h2", "Measured thresholds")
            yield self._picture("thresholds", figures.zone_losses(digest, digest.zone_loss_db), label)
        yield tag("h2", "False alarms")
        caption = "Points above the line at the right are targets, or clutter that breaks the model."
        yield self._picture("tail", figures.tails(digest), caption)
        if digest.fit:
            caption = "The loss factor 1/(1 + q − m) has a known law whatever the clutter, if the model holds."
            yield self._picture("loss-factor", figures.loss_factor(digest), caption)
        if any(target.trials for totals in digest.detectors[: figures.MOST_DETECTORS] for target in totals.targets):
            yield tag("h2", "Probability of detection")
            caption = "A steady target has an exact Pd if its whole cell is tested on its nominal steering vector."
            yield self._picture("pd", figures.detection_rates(digest), caption)

    def _detectors(self) -> Iterator[str]:
        rows = self._digest.detectors
        yield tag("h2", "Detectors")
        header = ["Detector", "Threshold", "Basis", "Tests", "Detections", "Expected of noise", "Measured Pfa", "Peaks"]
        yield table(
            header,
            (
                [
                    totals.row.label,
                    f"{totals.row.threshold:.6g}",
                    threshold_basis(totals.row) + (f"; then {raised_text(totals.raised)}" if totals.raised else ""),
                    f"{totals.tests:,}",
                    f"{totals.detections:,}",
                ]
                + ["" if totals.row.pfa is None else expectation(totals.row.pfa * totals.tests)]
                + [
                    _measured_pfa(totals),
                    peak_count_text(totals),
                ]
                for totals in rows
            ),
        )
        yield tag("h2", "Strongest peaks")
        for totals in rows[: figures.MOST_DETECTORS]:
            peaks = totals.peaks[: 10 if len(rows) == 1 else 5]
            yield tag("h3", totals.name_among(rows)) * (len(rows) > 1)
            yield _peak_table(peaks, self._digest.run.frames) if len(peaks) else tag("p", "There are no peaks.")

    def _delivery(self) -> Iterator[str]:
        run = self._digest.run
        yield tag("h2", "Delivery")
        if len(latencies := 1e3 * run.frames["latency_s"][np.isfinite(run.frames["latency_s"])]):
            text = "From sending to the sink, the median latency is {:,.1f} ms and the 99th percentile {:,.1f} ms."
            yield tag(
                "p", text.format(*np.percentile(latencies, [50, 99])) + " On a lossless link that is mostly queueing."
            )
        if len(run.frames) + run.gaps["count"].sum() > 1:
            yield self._picture("delivery", figures.delivery(self._digest), "Latency and missing frames over the run.")
        gaps, missing, firsts = Counter[bytes](), Counter[bytes](), dict[bytes, int]()
        for first, count, cause in run.gaps.tolist():
            gaps[cause], missing[cause] = gaps[cause] + 1, missing[cause] + count
            firsts.setdefault(cause, first)
        rows = (
            [c.decode(errors="replace"), f"{gaps[c]:,}", f"{n:,}", f"{firsts[c]:,}"] for c, n in missing.most_common()
        )
        yield table(["Cause", "Gaps", "Frames", "First at frame"], rows) if gaps else tag("p", "There are no gaps.")

    def _settings(self) -> Iterator[str]:
        digest = self._digest
        yield tag("h2", "Settings")
        yield table(
            ["Section", "Values"], ([name, _values(values)] for name, values in digest.run.config.items()), "words"
        )
        if len(digest.plans) > 1:
            frames = digest.run.frames
            starts = frames[np.flatnonzero(np.diff(frames["plan"], prepend=-1))][["frame", "plan"]].tolist()
            rows = ([f"{frame:,}", _values(digest.plans[plan].config.get("detection"))] for frame, plan in starts)
            yield table(["From frame", "Detection"], rows, "words")
        yield tag("p", f"Files: {', '.join(path.name for path in digest.run.files)}")


def _values(section: Any) -> str:
    if not isinstance(section, dict):
        return json.dumps(section, ensure_ascii=False)
    given = {key: value for key, value in section.items() if value is not None and value != []}
    return ";  ".join(
        f"{key} = {f'({_values(value)})' if isinstance(value, dict) else value}" for key, value in given.items()
    )
