"""A run's report: one HTML file that needs no network."""

import json
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from importlib.resources import files
from itertools import chain
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from pipeline.analysis.health import stored_events
from pipeline.analysis.summary import DetectorSummary
from pipeline.analysis.verdict import Finding, findings
from pipeline.analysis.wording import (
    expectation,
    false_peaks_text,
    peak_count_text,
    raised_text,
    threshold_basis,
)
from pipeline.report import figures
from pipeline.report.digest import Digest
from pipeline.report.markup import captioned, document, embedded, png_of, table, tag
from pipeline.report.numbers import significant
from pipeline.report.peak_table import peak_table
from pipeline.report.scene.figures import speed_figure, view_figure
from pipeline.report.scene.layout import SPEED
from pipeline.tracking.objects import object_table

_MOST_FAULTS_SHOWN = 2
_PLAYER = ("plot.js", "scene.js", "player.js")


def verdict_of(digest: Digest) -> list[Finding]:
    """Return what the checks found, the faults first."""
    run = digest.run
    events = stored_events(run.health, run.frames)
    found = list(findings(run.frames, run.gaps, run.ended, events, digest.fit, digest.detectors))
    source = run.config.get("source")
    warnings = source.get("warnings") if isinstance(source, dict) else None
    found += [(False, f"{text}.") for text in (warnings if isinstance(warnings, list) else ())]
    return sorted(found, key=lambda finding: finding[0])


def headline(verdict: list[Finding]) -> str:
    """Sum up a verdict in a line."""
    return (
        "The checks found nothing wrong with this run"
        if all(fine for fine, _ in verdict)
        else "Read this run with care"
    )


def _measured_pfa(totals: DetectorSummary) -> str:
    if totals.objects:
        return f"false peaks: {false_peaks_text(totals.objects)}"
    return f"{totals.false_alarms / totals.clear_tests:.3g}" if totals.clear_tests else "needs truth"


class Report:
    """`html` is the page, and `pictures` its figures as PNG, by name."""

    def __init__(self, digest: Digest) -> None:
        self.pictures: dict[str, bytes] = {}
        self._digest = digest
        title = f"cfarstream report: {digest.run.files[0].name}"
        with matplotlib.rc_context(figures.STYLE):
            sections = self._verdict(), self._scene(), self._results(), self._delivery(), self._settings()
            body = "\n".join(chain([tag("h1", title)], *sections))
        scripts = (files("pipeline.report.scene").joinpath(name).read_text("utf-8") for name in _PLAYER)
        self.html = document(title, body, "".join(scripts) if digest.playback else "")

    def _picture(self, name: str, draw: Callable[[bool], Figure], caption: str) -> str:
        """`draw` takes whether the screen is narrow."""
        self.pictures[name] = png_of(draw(False))
        return captioned(name, self.pictures[name], caption, png_of(draw(True)))

    def _verdict(self) -> Iterator[str]:
        """The first faults show, and the rest is folded away, so that the scene is on the first screen."""
        verdict = verdict_of(self._digest)
        faults = sum(not fine for fine, _ in verdict)
        lines = [tag("p", text, "" if fine else "fault") for fine, text in verdict]
        shown = min(faults, _MOST_FAULTS_SHOWN)
        yield f"<section id=verdict class={'bad' if faults else 'good'}>"
        yield tag("h2", headline(verdict))
        yield from lines[:shown]
        if folded := lines[shown:]:
            summary = "What is in order"
            if hidden := faults - shown:
                summary = f"{hidden} more {'fault' if hidden == 1 else 'faults'}, and what is in order"
            yield f"<details>{tag('summary', summary)}{''.join(folded)}</details>"
        yield "</section>"

    def _scene(self) -> Iterator[str]:
        """The script puts views that can be played in place of these pictures."""
        playback, objects = self._digest.playback, self._digest.objects
        if playback is None:
            return
        layout, kinds = playback.sketcher.layout, {found.track: found.kind for found in objects}
        yield "<div id=scene>"
        for place, view in enumerate(layout.views(playback.frames == 1)):
            if view != SPEED or objects:
                figure = (
                    speed_figure(playback, objects[0].track) if view == SPEED else view_figure(playback, view, kinds)
                )
                self.pictures[view.name] = png_of(figure)
                caption = f"{view.title}." if place else f"{view.title}. {layout.remark}"
                yield captioned(view.name, self.pictures[view.name], caption)
        yield "</div>"
        yield from (tag("p", note, "note") for note in playback.omissions)
        yield tag("h2", "Objects")
        if len(self._digest.detectors) > 1:
            yield tag("p", f"These are tracks of the first detector, {self._digest.detectors[0].row.label}.", "note")
        header, *rows = object_table(objects)
        yield f"<div id=objects>{table(header, rows) if objects else tag('p', 'No track was confirmed.')}</div>"
        yield embedded("scene-data", playback.sketcher.as_json(playback.moments, objects, playback.frames == 1))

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
        yield self._picture(
            "range-time", partial(figures.waterfall, digest), caption if len(digest.run.frames) > 1 else label
        )
        for picture in digest.maps:
            yield self._picture(
                f"range-{picture.name}", partial(figures.frequency_map, digest, picture), f"{picture.title}."
            )
        yield from self._detectors()
        if digest.zone_loss_db is not None:
            yield tag("h2", "Measured thresholds")
            yield self._picture("thresholds", partial(figures.zone_losses, digest, digest.zone_loss_db), label)
        yield tag("h2", "False alarms")
        caption = "Points above the line at the right are targets, or clutter that breaks the model."
        yield self._picture("tail", partial(figures.tails, digest), caption)
        if digest.fit:
            caption = "The loss factor 1/(1 + q − m) has a known distribution whatever the clutter, if the model holds."
            yield self._picture("loss-factor", partial(figures.loss_factor, digest), caption)
        if any(target.trials for totals in digest.detectors[: figures.MOST_DETECTORS] for target in totals.targets):
            yield tag("h2", "Probability of detection")
            caption = "A steady target has an exact Pd if its whole cell is tested on its nominal steering vector."
            yield self._picture("pd", partial(figures.detection_rates, digest), caption)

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
            if len(rows) > 1:
                yield tag("h3", totals.name_among(rows))
            if len(peaks):
                yield peak_table(peaks, self._digest.run.frames, totals.plan)
            else:
                yield tag("p", "There are no peaks.")

    def _delivery(self) -> Iterator[str]:
        run = self._digest.run
        yield tag("h2", "Delivery")
        if len(latencies := 1e3 * run.frames["latency_s"][np.isfinite(run.frames["latency_s"])]):
            median, longest = (significant(value, 3) for value in np.percentile(latencies, [50, 99]))
            text = f"From sending to the sink, the median latency is {median} ms and the 99th percentile {longest} ms."
            yield tag("p", f"{text} On a lossless link that is mostly queueing.")
        if len(run.frames) + run.gaps["count"].sum() > 1:
            yield self._picture(
                "delivery", partial(figures.delivery, self._digest), "Latency and missing frames over the run."
            )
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
    return ";  ".join(f"{key} = {_value(value)}" for key, value in given.items())


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return f"({_values(value)})"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return f"{value:.7g}" if isinstance(value, float) else str(value)
