"""What `scan` prints: the settings that it took, the objects, and the verdict."""

import textwrap
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from pipeline.analysis.verdict import Finding
from pipeline.analysis.wording import aligned
from pipeline.config.settings import PRESET_KEYS
from pipeline.inspection.proposal import Proposal
from pipeline.model.arrays import Json
from pipeline.report.digest import Digest
from pipeline.report.page import headline, verdict_of
from pipeline.tracking.objects import SceneObject, object_table

_MOST_OF_A_KIND = 12
_WIDTH, _MARGIN = 120, 15
_FRONT_END_KEYS = ("as_int16", "adc_bits", "remove_dc", "remove_static", "compress", "mount")
_SHOWN_KEYS = {
    "frontend": (*_FRONT_END_KEYS, *PRESET_KEYS["frontend"]),
    "detection": ("preset", *PRESET_KEYS["detection"]),
}
_LIMITS = {
    ("frontend", "remove_static"): "Fixed objects are not looked for",
    ("frontend", "select"): "Only part of each frame is tested",
    ("output", "peak_range"): "Objects at other ranges are not listed",
    ("output", "peak_speed"): "Objects at other speeds are not listed",
}


@dataclass(frozen=True)
class ScanResult:
    """A scan of `files`, which was to test so many `wanted_frames` of their `all_frames`."""

    files: list[Path]
    proposal: Proposal
    digest: Digest
    report: Path
    wanted_frames: int
    all_frames: int

    def text(self) -> str:
        """Return it for a person to read."""
        verdict, run = self._verdict(), self.digest.run
        more = f" and {len(self.files) - 1:,} more" if len(self.files) > 1 else ""
        configuration = self.proposal.configuration_of(self.files[0])
        settings = ", ".join(key if value is True else f"{key} {value}" for key, value in self._settings().items())
        later = f" to {run.files[-1]}" if len(run.files) > 1 else ""
        blocks = [
            [
                *_labelled("Recording", [f"{self.files[0]}{more}", run.config["source"]["understood"]]),
                *_labelled("Configuration", [str(configuration or "no board's")]),
                *_labelled("Settings", [settings]),
                *_labelled("Notes", self._notes()),
            ],
            list(self._object_lines()),
            [
                *_labelled("Verdict", [f"{headline(verdict)}.", *(f"- {text}" for fine, text in verdict if not fine)]),
                *_labelled("Run file", [f"{run.files[0]}{later}"]),
                *_labelled("Report", [str(self.report)]),
            ],
        ]
        return "\n\n".join(map("\n".join, blocks))

    def as_json(self) -> Json:
        """Return it as plain data, with every object and every finding."""
        verdict, run = self._verdict(), self.digest.run
        configuration = self.proposal.configuration_of(self.files[0])
        return {
            "files": list(map(str, run.files)),
            "report": str(self.report),
            "configuration": configuration and str(configuration),
            "settings": self._settings(),
            "notes": self._notes(),
            "frames": len(run.frames),
            "objects": [found.as_json() for found in self.digest.objects],
            "verdict": {
                "fine": all(fine for fine, _ in verdict),
                "findings": [{"fine": fine, "text": text} for fine, text in verdict],
            },
        }

    def _verdict(self) -> list[Finding]:
        """The report's; but only here is it known how many frames there should be."""
        stored = len(self.digest.run.frames)
        if stored >= self.wanted_frames:
            return verdict_of(self.digest)
        short = f"Only {stored:,} of {self.wanted_frames:,} frames were scanned; --resume goes on after the last."
        return [(False, short), *verdict_of(self.digest)]

    def _settings(self) -> Json:
        """The main ones of those that the first frame was tested with."""
        config = self.digest.plans[0].config if self.digest.plans else {}
        values = {key: config.get(section, {}).get(key) for section, keys in _SHOWN_KEYS.items() for key in keys}
        if values["alarms_per_frame"] is not None:
            del values["pfa"]
        return {key: value for key, value in values.items() if value is not None and value is not False}

    def _notes(self) -> list[str]:
        """What was assumed, and what the settings keep out of the list."""
        notes, config, detectors = list(self.proposal.notes), self.digest.run.config, self.digest.detectors
        if self.wanted_frames < self.all_frames:
            notes.append(f"The scan is of the first {self.wanted_frames:,} of {self.all_frames:,} frames.")
        notes += [f"{text}, since {key} is set." for (name, key), text in _LIMITS.items() if config[name].get(key)]
        if len(detectors) > 1:
            notes.append(f"The objects are those of the first detector, {detectors[0].row.label}.")
        return notes

    def _object_lines(self) -> Iterator[str]:
        objects = self.digest.objects
        if not objects:
            peaks = sum(totals.peak_count for totals in self.digest.detectors[:1])
            unconfirmed = f" Peaks that made no track: {peaks:,}; the report has the strongest." if peaks else ""
            yield from _labelled("Objects", [f"None.{unconfirmed}"])
            return
        shown = _foremost(objects)
        yield from _labelled("Objects", [_count_text(objects)])
        yield aligned(object_table([found for found in objects if found.track in shown]))
        if rest := [found for found in objects if found.track not in shown]:
            yield f"Left out, as briefer or weaker: {_count_text(rest)}. The report and --json have them."


def _foremost(objects: list[SceneObject]) -> set[int]:
    """Return the tracks to print: of each kind, those that were detected most often, and then the strongest."""
    tracks, counts = set[int](), Counter[str]()
    for found in sorted(objects, key=lambda found: (-found.frames, -found.last["snr_db"])):
        counts[found.kind] += 1
        if counts[found.kind] <= _MOST_OF_A_KIND:
            tracks.add(found.track)
    return tracks


def _count_text(objects: list[SceneObject]) -> str:
    return ", ".join(f"{count:,} {kind}" for kind, count in Counter(found.kind for found in objects).items())


def _labelled(label: str, texts: list[str]) -> Iterator[str]:
    """Yield `texts` in a column beside their label. No word is cut, so a path can be copied."""
    for text in texts:
        for line in textwrap.wrap(text, _WIDTH - _MARGIN, break_long_words=False, break_on_hyphens=False):
            yield label.ljust(_MARGIN) + line
            label = ""
