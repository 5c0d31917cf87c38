"""Each detector's count of detections, its strongest peaks, and its measured Pd and Pfa where there is truth."""

import math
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

_STRONGEST, _MOST_TARGETS = 5, 256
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

    def __init__(self, plan: PlanRecord) -> None:
        self._plan = plan
        self._tests = 0
        self._targets: dict[int, _Target] = {}
        self._strongest: dict[int, list[tuple]] = defaultdict(list)
        self._clear_tests: int | None = None
        self._detections: Counter[int] = Counter()
        self._false_alarms: Counter[int] = Counter()

    def add(self, result: Frame, frame: int, tests: int) -> None:
        """Score a result that was made under this plan, and is stored as `frame`."""
        self._tests += tests
        rows = result.arrays["detections"]
        self._detections.update(rows["detector"].tolist())
        self._add_peaks(result.arrays["peaks"], frame)
        if "truth" not in result.meta:
            return
        plan, valid = self._plan, np.atleast_2d(result.arrays["valid"])
        # A target among the training cells lowers the Pfa.
        clear = np.ones(valid.shape[1], dtype=bool)
        for target in result.meta["truth"]:
            if 0 <= (cell := target["range"] - plan.first_range) < len(clear):
                clear[max(cell - plan.reach, 0) : cell + plan.reach + 1] = False
                self._add_target(result, target, valid[:, cell])
        self._clear_tests = (self._clear_tests or 0) + int(np.count_nonzero(valid & clear)) * len(plan.bank_angle)
        self._false_alarms.update(rows["detector"][clear[rows["range"] - plan.first_range]].tolist())

    def summary(self) -> list[dict[str, Any]]:
        """Return each detector's row of /detectors, with its counts."""
        plan, rows = self._plan, []
        for index, detector in enumerate(plan.detectors):
            peaks = [
                {name: value if math.isfinite(value) else None for name, value in zip(_PEAK_COLUMNS, peak, strict=True)}
                for peak in self._strongest[index]
            ]
            row = {"stride": plan.stride, "tests": self._tests, "detections": self._detections[index], "peaks": peaks}
            if self._clear_tests is not None:
                row |= {"clear_tests": self._clear_tests, "false_alarms": self._false_alarms[index]}
                row["targets"] = [
                    {name: getattr(target, name) for name in ("target", "snr_db", "cos2", "trials")}
                    | {"hits": target.hits[index], "design_pd": _design_pd(detector, target, plan)}
                    for _, target in sorted(self._targets.items())
                ]
            rows.append(detector.model_dump() | row)
        return rows

    def _add_peaks(self, peaks: NDArray, frame: int) -> None:
        for peak in peaks.tolist():
            kept = self._strongest[peak[_DETECTOR]]
            if len(kept) < _STRONGEST or peak[_STATISTIC] > kept[-1][_STATISTIC]:
                kept[:] = sorted([*kept, (frame, *peak[1:])], key=lambda row: -row[_STATISTIC])[:_STRONGEST]

    def _add_target(self, result: Frame, target: dict[str, Any], valid: NDArray) -> None:
        bins = len(valid) if result.axes["valid"][0] == "doppler" else 0
        vector, doppler_bin, predictable = _aim(result.meta["plan"], bins, target["doppler"], target["angle"])
        predictable &= not target.get("swerling")
        if target["target"] not in self._targets and len(self._targets) >= _MOST_TARGETS:
            return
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
