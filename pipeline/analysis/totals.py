"""Each detector's totals over a run, from rows of /tallies, /scores, /peaks and /thresholds."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pipeline.analysis.raised import RaisedTotals
from pipeline.analysis.strongest import StrongestEchoes
from pipeline.analysis.summary import DetectorSummary, ObjectCounts, TargetSummary
from pipeline.config.named_list import split_list
from pipeline.errors import InputError
from pipeline.model.arrays import Array, Indices, Rows
from pipeline.model.plan import Plan
from pipeline.model.tables import HISTOGRAM_BINS, PEAKS, SCORES, TALLIES, THRESHOLDS

if TYPE_CHECKING:
    from pipeline.detection.detector import Detector

SUMMED_TABLES = (TALLIES.name, SCORES.name, PEAKS.name, THRESHOLDS.name)
_COUNTS = ("tests", "detections", "clear_tests", "false_alarms")
_OBJECT_COUNTS = ("objects", "objects_found", "strong_missed", "false_peaks")
_MOST_TARGETS = 32


def exact_detector(label: str) -> "Detector | None":
    """Return the detector that a label names, if it is installed and has a known law. This loads SciPy."""
    from pipeline.config.registry import build_detector

    with suppress(InputError, TypeError):
        name, parameters = split_list(label)[0]
        if (detector := build_detector(name, parameters)).traits.has_law:
            return detector
    return None


@dataclass
class _TargetTotals:
    """One target's trials. It is `predictable` while one Pd holds for them all."""

    target: int
    snr_db: float
    cos2: float
    trials: int = 0
    hits: int = 0
    predictable: bool = True

    def add(self, rows: Array) -> None:
        steady = rows["predictable"] & (rows["snr_db"] == self.snr_db) & (rows["cos2"] == self.cos2)
        self.predictable &= bool(steady.all())
        self.trials += int(rows["trials"].sum())
        self.hits += int(rows["hits"].sum())

    def summary(self, detector: "Detector | None", plan: Plan, pfa: float | None) -> TargetSummary:
        design_pd = None
        if self.predictable and detector and detector.traits.of_m_and_q and pfa:
            with suppress(InputError):
                design_pd = float(detector.pd(self.snr_db, self.cos2, pfa=pfa, n=plan.n, k=plan.k))
        return TargetSummary(self.target, self.snr_db, self.cos2, self.trials, self.hits, design_pd)


class Totals:
    """Sums the rows, and keeps so many of the `strongest` echoes. Their `detector` column indexes `summary`'s plans."""

    def __init__(self, strongest: int) -> None:
        self._strongest = strongest
        self._counts: dict[int, Indices] = defaultdict(lambda: np.zeros(len(_COUNTS), np.int64))
        self._histograms: dict[int, Indices] = defaultdict(lambda: np.zeros(HISTOGRAM_BINS, np.int64))
        self._targets: dict[int, dict[int, _TargetTotals]] = defaultdict(dict)
        self._echoes: dict[int, StrongestEchoes] = defaultdict(StrongestEchoes)
        self._peak_counts, self._unmatched = Counter[int](), Counter[int]()
        self._frames = Counter[int]()
        self._objects: dict[int, Counter[str]] = defaultdict(Counter)
        self._raised: dict[int, RaisedTotals] = defaultdict(RaisedTotals)

    def add(self, table: str, rows: Rows) -> None:
        """Take in some rows of one of SUMMED_TABLES."""
        for detector in np.unique(rows["detector"]).tolist():
            chosen = rows[rows["detector"] == detector]
            if table == TALLIES.name:
                self._counts[detector] += [chosen[name].sum() for name in _COUNTS]
                self._histograms[detector] += chosen["histogram"].sum(axis=0)
                if chosen["objects"].any() or chosen["false_peaks"].any():
                    self._objects[detector].update({name: int(chosen[name].sum()) for name in _OBJECT_COUNTS})
                self._frames[detector] += len(chosen)
            elif table == SCORES.name:
                self._add_scores(self._targets[detector], chosen)
            elif table == THRESHOLDS.name:
                self._raised[detector].add(chosen)
            else:
                self._peak_counts[detector] += len(chosen)
                self._unmatched[detector] += int(np.count_nonzero(chosen["unmatched"]))
                self._echoes[detector].add(chosen)

    def summary(self, plans: Sequence[Plan]) -> list[DetectorSummary]:
        """Return the totals of each detector of each plan."""
        summaries = []
        rows = [(plan, row) for plan in plans for row in plan.detectors]
        for index, (plan, row) in enumerate(rows):
            scored = [target for _, target in sorted(self._targets[index].items())]
            raised, objects = self._raised.get(index), self._objects.get(index)
            detector = exact_detector(row.label) if raised or any(target.predictable for target in scored) else None
            summaries.append(
                DetectorSummary(
                    row,
                    plan,
                    **dict(zip(_COUNTS, self._counts[index].tolist(), strict=True)),
                    histogram=self._histograms[index].tolist(),
                    targets=[target.summary(detector, plan, row.pfa) for target in scored],
                    peak_count=self._peak_counts[index],
                    unmatched_peaks=self._unmatched[index],
                    peaks=self._echoes[index].strongest(self._strongest, plan),
                    raised=raised.summary(detector, plan, row) if raised else None,
                    objects=ObjectCounts(self._frames[index], **objects) if objects else None,
                )
            )
        return summaries

    @staticmethod
    def _add_scores(targets: dict[int, _TargetTotals], rows: Array) -> None:
        for number in np.unique(rows["target"])[:_MOST_TARGETS].tolist():
            chosen = rows[rows["target"] == number]
            if number in targets or len(targets) < _MOST_TARGETS:
                targets.setdefault(
                    number, _TargetTotals(number, float(chosen["snr_db"][0]), float(chosen["cos2"][0]))
                ).add(chosen)
