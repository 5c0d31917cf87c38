"""Each detector's count of detections, its strongest peaks, and its measured Pd and Pfa where there is truth."""

from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.errors import InputError
from pipeline.frontend.cube import doppler_bins
from pipeline.settings import split_detectors
from pipeline.storage.layout import TABLES
from pipeline.stream.frame import Frame
from pipeline.stream.plan_record import DetectorRow, PlanRecord, read_plan

_STRONGEST = 5
_PEAK_COLUMNS = TABLES["peaks"].names or ()
_DETECTOR, _STATISTIC = _PEAK_COLUMNS.index("detector"), _PEAK_COLUMNS.index("statistic")


@dataclass
class _Target:
    """One target's record. It is `predictable` if it is steady, and the run tests its whole cell on its own vector."""

    target: int
    snr_db: float
    cos2: float
    predictable: bool
    trials: int = 0
    hits: Counter[int] = field(default_factory=Counter)


class Score:
    """Counts hits in each target's own cell and nearest steering vector, and false alarms away from all targets."""

    def __init__(self) -> None:
        self._targets: dict[int, _Target] = {}
        self._strongest: dict[int, list[tuple]] = defaultdict(list)
        self._clear_tests: int | None = None
        self._detections: Counter[int] = Counter()
        self._false_alarms: Counter[int] = Counter()

    def add(self, result: Frame) -> None:
        """Score one result frame."""
        rows = result.arrays["detections"]
        self._detections.update(rows["detector"].tolist())
        self._add_peaks(result.arrays["peaks"])
        if "truth" not in result.meta:
            return
        plan, valid = read_plan(result.meta["plan"]), np.atleast_2d(result.arrays["valid"])
        # A target among the training cells lowers the Pfa.
        clear = np.ones(valid.shape[1], dtype=bool)
        for target in result.meta["truth"]:
            if 0 <= (cell := target["range"] - plan.first_range) < len(clear):
                clear[max(cell - plan.reach, 0) : cell + plan.reach + 1] = False
                self._add_target(result, target, valid[:, cell])
        self._clear_tests = (self._clear_tests or 0) + int(np.count_nonzero(valid & clear)) * len(plan.bank_angle)
        self._false_alarms.update(rows["detector"][clear[rows["range"] - plan.first_range]].tolist())

    def summary(self, plan: PlanRecord) -> dict[str, Any]:
        """The counts for the detectors of `plan`."""
        detectors = [row.model_dump() | {"detections": self._detections[i]} for i, row in enumerate(plan.detectors)]
        for index, row in enumerate(detectors):
            row["peaks"] = [
                {name: None if value != value else value for name, value in zip(_PEAK_COLUMNS, peak, strict=True)}
                for peak in self._strongest[index]
            ]
        if self._clear_tests is None:
            return {"detectors": detectors}
        for index, row in enumerate(detectors):
            row["false_alarms"] = self._false_alarms[index]
            row["targets"] = [
                {name: getattr(target, name) for name in ("target", "snr_db", "cos2", "trials")}
                | {"hits": target.hits[index], "design_pd": _design_pd(plan.detectors[index], target, plan)}
                for _, target in sorted(self._targets.items())
            ]
        return {"clear_tests": self._clear_tests, "detectors": detectors}

    def _add_peaks(self, peaks: NDArray) -> None:
        for peak in peaks.tolist():
            kept = self._strongest[peak[_DETECTOR]]
            if len(kept) < _STRONGEST or peak[_STATISTIC] > kept[-1][_STATISTIC]:
                kept[:] = sorted([*kept, peak], key=lambda row: -row[_STATISTIC])[:_STRONGEST]

    def _add_target(self, result: Frame, target: dict[str, Any], valid: NDArray) -> None:
        bins = len(valid) if result.axes["valid"][0] == "doppler" else 0
        vector, doppler_bin, predictable = _aim(result.meta["plan"], bins, target["doppler"], target["angle"])
        predictable &= not target.get("swerling")
        if (score := self._targets.get(target["target"])) is None:
            score = self._targets[target["target"]] = _Target(
                target["target"], target["snr_db"], target["cos2"], predictable
            )
        score.trials += int(valid[doppler_bin] if bins else np.count_nonzero(valid))
        rows = result.arrays["detections"]
        for place in np.flatnonzero(rows["range"] == target["range"]).tolist():
            row = rows[place]
            if row["steering"] == vector and (not bins or row["doppler"] == doppler_bins(bins)[doppler_bin]):
                score.hits[int(row["detector"])] += 1


@lru_cache(maxsize=256)
def _aim(plan_text: str, bins: int, doppler: float, angle: float) -> tuple[int, int, bool]:
    """Return the nearest steering vector, the nearest of so many Doppler bins, and whether the Pd is predictable."""

    def distance(values: NDArray, value: float) -> NDArray:
        return np.abs((values - value + 0.5) % 1 - 0.5)

    plan = read_plan(plan_text)
    offsets = np.stack([distance(plan.bank["doppler"], doppler), distance(plan.bank["angle"], angle)])
    apart = np.nansum(offsets, axis=0)
    aimed = bool(apart.min() < 1e-9) and not np.isnan(offsets).all()
    doppler_bin = int(distance(doppler_bins(bins), doppler).argmin()) if bins else 0
    return int(apart.argmin()), doppler_bin, aimed and plan.whole_cell


def _design_pd(row: DetectorRow, target: _Target, plan: PlanRecord) -> float | None:
    """Return a target's exact Pd, if there is one. That loads SciPy, so it waits until the stream is over."""
    from pipeline.detection.registry import make_detector

    with suppress(InputError):
        if target.predictable and row.pfa is not None:
            name, parameters = split_detectors(row.label)[0]
            detector = make_detector(name, **parameters)
            return float(detector.pd(target.snr_db, target.cos2, pfa=row.pfa, n=plan.n, k=plan.k))
    return None
