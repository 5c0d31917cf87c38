"""What `tune` returns."""

from __future__ import annotations

import math
import os
import textwrap
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

from pipeline.analysis.wording import aligned
from pipeline.config.layers import Layer
from pipeline.errors import InputError
from pipeline.extensions.extras import optional
from pipeline.model.arrays import Floats, Json
from pipeline.runfile.outputs import writing

_SETTINGS = ("detector", "estimator", "training", "hop", "tied", "baseline", "window", "returns_found")
_FIRST_ROWS = 5
_LINE_WIDTH = 120


class Estimate(NamedTuple):
    """A value with its 95% interval. An SNR that is out of reach is infinite."""

    value: float
    low: float
    high: float

    def __str__(self) -> str:
        if math.isinf(self.value):
            return "never"
        error = max(self.value - self.low, self.high - self.value)
        return f"{self.value:.1f}±{error:.1f}" if math.isfinite(error) else f"{self.value:.1f} or never"

    def as_json(self) -> Json:
        """Return it as plain data, with None for what is out of reach."""
        return {name: value if math.isfinite(value) else None for name, value in self._asdict().items()}


@dataclass(frozen=True)
class Candidate:
    """One detector, estimator, K and hop, with the SNR that it needs in each case, and their mean as its score.

    It is `tied` if the data do not show it to be behind the best. `pfa_over_design` is what its measured thresholds
    gave on data that they were not fitted to. `curves` are its Pd at each of the Tuning's `snrs_db`.
    """

    detector: str
    estimator: str
    training: int
    score_db: Estimate
    tied: bool
    snr_db: dict[str, Estimate]
    pfa_over_design: Estimate
    curves: dict[str, Floats] = field(repr=False)
    hop: int = 1
    baseline: bool = False
    """Whether it is a classical CFAR."""
    window: str = "sliding"
    """For the pooled window, `training` is the nominal K."""
    returns_found: float = 1.0
    """The share of the recording's own strong returns at which it has a peak."""

    @property
    def holds_pfa(self) -> bool:
        """Whether those thresholds gave at most twice the design Pfa."""
        return self.pfa_over_design.value <= 2

    @property
    def name(self) -> str:
        """Its settings in a few words."""
        if self.window == "pooled":
            return f"{self.detector}, pooled window"
        estimator = "" if self.baseline and self.estimator == "sample" else f", {self.estimator}"
        return f"{self.detector}{estimator}, K = {self.training}" + (f", hop {self.hop}" if self.hop > 1 else "")


@dataclass(frozen=True, repr=False)
class Tuning:
    """The `candidates`, best first, for Pd `pd` at a measured Pfa of `pfa`. Printing it gives the main rows.

    `config` has the best one's settings, as sections for StreamDetector. If the comparison is not `decisive`, the
    recording is too short to choose by. `notes` say that, and whatever else the user should know.
    """

    candidates: list[Candidate]
    config: Layer
    pfa: float
    pd: float
    cos2: float
    frames: int
    tests: int
    targets: int
    decisive: bool
    notes: list[str]
    snrs_db: Floats

    @property
    def best(self) -> Candidate:
        """The first candidate."""
        return self.candidates[0]

    @property
    def heading(self) -> str:
        """What the table shows."""
        return (
            f"SNR in dB for Pd {self.pd:g} at a measured Pfa of {self.pfa:g}, with 95% intervals, from "
            f"{self.frames:,} frame{'' if self.frames == 1 else 's'}, {self.tests:,} tests and {self.targets:,} added "
            f"targets. Mismatched is cos2 {self.cos2:g}. An = marks those that are tied with the best."
        )

    def table(self) -> list[list[str]]:
        """Return the header, and a row for each candidate."""
        hops = any(candidate.hop > 1 for candidate in self.candidates)
        header = [
            "",
            "Detector",
            "Estimator",
            "K",
            *(["Hop"] if hops else []),
            "Score",
            *map(str.capitalize, self.best.snr_db),
            "Pfa/design",
        ]
        lossy = any(candidate.returns_found < 1 for candidate in self.candidates)
        rows = [
            [
                f"{place}=" if candidate.tied else str(place),
                candidate.detector,
                "(baseline)" if candidate.baseline and candidate.estimator == "sample" else candidate.estimator,
            ]
            + ["pooled" if candidate.window == "pooled" else str(candidate.training)]
            + ([str(candidate.hop)] if hops else [])
            + list(map(str, [candidate.score_db, *candidate.snr_db.values(), candidate.pfa_over_design]))
            + ([f"{candidate.returns_found:.0%}"] if lossy else [])
            for place, candidate in enumerate(self.candidates, 1)
        ]
        return [[*header, "Own returns"] if lossy else header, *rows]

    def __repr__(self) -> str:
        """Give the first rows, and the best of each family."""
        header, *rows = self.table()
        families = [(candidate.baseline, candidate.window) for candidate in self.candidates]
        shown = sorted({*range(min(_FIRST_ROWS, len(rows))), *map(families.index, families)})
        notes = "\n".join(textwrap.fill(note, _LINE_WIDTH) for note in self.notes)
        if hidden := len(rows) - len(shown):
            notes += f"\n{hidden} more rows are in --report, --json and to_pandas()."
        heading = textwrap.fill(self.heading, _LINE_WIDTH)
        return f"{heading}\n\n{aligned([header, *(rows[at] for at in shown)])}\n\n{notes}"

    def to_pandas(self) -> Any:
        """Return a pandas.DataFrame with a row for each candidate. `_low` and `_high` columns hold 95% intervals."""
        rows = []
        for candidate in self.candidates:
            figures = {"score_db": candidate.score_db, "pfa_over_design": candidate.pfa_over_design}
            figures |= {f"{case.replace(' ', '_')}_db": estimate for case, estimate in candidate.snr_db.items()}
            rows.append({name: getattr(candidate, name) for name in _SETTINGS})
            for name, (value, low, high) in figures.items():
                rows[-1] |= {name: value, f"{name}_low": low, f"{name}_high": high}
        return optional("pandas", "to_pandas").DataFrame(rows)

    def as_json(self) -> Json:
        """Return what --json prints."""
        facts = {
            name: getattr(self, name)
            for name in ("pfa", "pd", "cos2", "frames", "tests", "targets", "decisive", "notes", "config")
        }
        rows = [
            {name: getattr(candidate, name) for name in _SETTINGS}
            | {"score_db": candidate.score_db.as_json(), "pfa_over_design": candidate.pfa_over_design.as_json()}
            | {"snr_db": {case: estimate.as_json() for case, estimate in candidate.snr_db.items()}}
            for candidate in self.candidates
        ]
        return facts | {"candidates": rows}

    def write_config(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write `config` as a TOML file for `replay --config` and `run`, with the notes as a comment."""
        for key, value in (item for section in self.config.values() for item in section.items()):
            if not isinstance(value, str | int | float):
                raise InputError(f"{key} is a Python object, which a config cannot hold; use Tuning.config as it is")
        comment = "".join(f"# {line}\n" for note in self.notes for line in textwrap.wrap(note, _LINE_WIDTH - len("# ")))
        with writing(Path(path), overwrite, []) as draft:
            draft.write_text(f"{comment}\n{tomli_w.dumps(self.config)}", encoding="utf-8")
