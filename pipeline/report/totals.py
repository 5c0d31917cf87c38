"""Each detector's totals over a run, from rows of /tallies, /scores and /peaks."""

import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from pipeline.errors import InputError
from pipeline.settings import split_detectors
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


class Totals:
    """Sums the rows, and keeps so many of the `strongest` peaks. Their `detector` column indexes `summary`'s plans."""

    def __init__(self, strongest: int) -> None:
        self._strongest = strongest
        self._sums: dict[int, dict[str, Any]] = defaultdict(lambda: dict.fromkeys(_SUMMED, 0))
        self._targets: dict[int, dict[int, dict[str, Any]]] = defaultdict(dict)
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
            targets = [dict(target) for _, target in sorted(self._targets[index].items())]
            detector = exact_detector(row.label) if any(target["design_pd"] for target in targets) else None
            for target in targets:
                predictable, target["design_pd"] = target["design_pd"], None
                with suppress(InputError):
                    if detector and predictable and row.pfa:
                        size = {"n": plan.n, "k": plan.k}
                        target["design_pd"] = detector.pd(target["snr_db"], target["cos2"], pfa=row.pfa, **size)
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
    def _add_scores(targets: dict[int, dict[str, Any]], rows: NDArray) -> None:
        """Until the summary, `design_pd` only says whether one Pd holds for all of a target's trials."""
        for number in np.unique(rows["target"])[:_MOST_TARGETS].tolist():
            own = rows[rows["target"] == number]
            if number not in targets and len(targets) >= _MOST_TARGETS:
                continue
            first = {"snr_db": float(own["snr_db"][0]), "cos2": float(own["cos2"][0]), "trials": 0, "hits": 0}
            target = targets.setdefault(number, {"target": number, **first, "design_pd": True})
            steady = own["predictable"] & (own["snr_db"] == target["snr_db"]) & (own["cos2"] == target["cos2"])
            target["design_pd"] &= bool(steady.all())
            target["trials"] += int(own["trials"].sum())
            target["hits"] += int(own["hits"].sum())
