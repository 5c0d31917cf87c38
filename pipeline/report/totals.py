"""Each detector's totals over a run, from rows of /tallies, /scores and /peaks."""

import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from pipeline.detector_list import split_detectors
from pipeline.errors import InputError
from pipeline.stream.plan_record import PlanRecord

if TYPE_CHECKING:
    from pipeline.detection.detector import Detector

TABLES = ("tallies", "scores", "peaks")
_SUMMED = ("tests", "detections", "clear_tests", "false_alarms", "histogram")
_MOST_TARGETS = 32


def exact_detector(label: str) -> "Detector | None":
    """Return the detector that a label names, if it is installed and has an exact law. This loads SciPy."""
    from pipeline.detection.registry import make_detector

    with suppress(InputError, TypeError):
        name, parameters = split_detectors(label)[0]
        if (detector := make_detector(name, **parameters)).exact:
            return detector
    return None


@dataclass
class _Target:
    """One target's trials. It is `predictable` while one Pd holds for them all."""

    target: int
    snr_db: float
    cos2: float
    trials: int = 0
    hits: int = 0
    predictable: bool = True

    def add(self, rows: NDArray) -> None:
        steady = rows["predictable"] & (rows["snr_db"] == self.snr_db) & (rows["cos2"] == self.cos2)
        self.predictable &= bool(steady.all())
        self.trials += int(rows["trials"].sum())
        self.hits += int(rows["hits"].sum())

    def summary(self, detector: "Detector | None", plan: PlanRecord, pfa: float | None) -> dict[str, Any]:
        summary = asdict(self) | {"design_pd": None}
        if summary.pop("predictable") and detector and pfa:
            with suppress(InputError):
                summary["design_pd"] = detector.pd(self.snr_db, self.cos2, pfa=pfa, n=plan.n, k=plan.k)
        return summary


class Totals:
    """Sums the rows, and keeps so many of the `strongest` peaks. Their `detector` column indexes `summary`'s plans."""

    def __init__(self, strongest: int) -> None:
        self._strongest = strongest
        self._sums: dict[int, dict[str, Any]] = defaultdict(lambda: dict.fromkeys(_SUMMED, 0))
        self._targets: dict[int, dict[int, _Target]] = defaultdict(dict)
        self._peaks: dict[int, NDArray] = {}

    def add(self, table: str, rows: NDArray) -> None:
        """Take in some rows of one of TABLES."""
        for detector in np.unique(rows["detector"]).tolist():
            own = rows[rows["detector"] == detector]
            if table == "tallies":
                for name in _SUMMED:
                    self._sums[detector][name] += own[name].sum(axis=0)
            elif table == "scores":
                self._add_scores(self._targets[detector], own)
            else:
                own = np.concatenate([self._peaks.get(detector, own[:0]), own])
                self._peaks[detector] = own[np.argsort(-own["statistic"], kind="stable")[: self._strongest]]

    def summary(self, plans: Sequence[PlanRecord]) -> list[dict[str, Any]]:
        """Return each detector's row of /detectors with its totals, as plain data in which None is unknown."""
        summary = []
        for index, (plan, row) in enumerate((one, each) for one in plans for each in one.detectors):
            scored = [target for _, target in sorted(self._targets[index].items())]
            detector = exact_detector(row.label) if any(target.predictable for target in scored) else None
            targets = [target.summary(detector, plan, row.pfa) for target in scored]
            peaks = [
                {
                    name: value if math.isfinite(value) else None
                    for name, value in zip(peak.dtype.names, peak.item(), strict=True)
                }
                for peak in self._peaks.get(index, ())
            ]
            sums = {name: np.asarray(total).tolist() for name, total in self._sums[index].items()}
            sizes = {"n": plan.n, "k": plan.k, "stride": plan.stride}
            summary.append(row.model_dump() | sizes | sums | {"targets": targets, "peaks": peaks})
        return summary

    @staticmethod
    def _add_scores(targets: dict[int, _Target], rows: NDArray) -> None:
        for number in np.unique(rows["target"])[:_MOST_TARGETS].tolist():
            own = rows[rows["target"] == number]
            if number in targets or len(targets) < _MOST_TARGETS:
                targets.setdefault(number, _Target(number, float(own["snr_db"][0]), float(own["cos2"][0]))).add(own)
