"""How far measured thresholds lay above the exact one, and what that costs a target."""

import math
from collections import Counter
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from pipeline.analysis.summary import Raised
from pipeline.errors import InputError
from pipeline.model.arrays import Floats, Rows
from pipeline.model.plan import DetectorRow, Plan

if TYPE_CHECKING:
    from pipeline.detection.detector import Detector

_PD = 0.9
# Thresholds are counted in steps of this much in ln x, where x = -ln(their exact Pfa).
_STEP = 0.002


def loss_db(detector: "Detector | None", plan: Plan, pfa: float, x: Floats) -> Floats:
    """Return the extra SNR that a matched target needs for Pd 0.9 at each `x`. NaN where that is not known."""
    from pipeline.detection.theory.design import needed_snr_db

    design = -math.log(pfa)
    if not (top := float(np.fmax.reduce(x, axis=None, initial=design))) > design * (1 + 1e-9):
        return x * 0
    nodes = np.geomspace(design, top, min(math.ceil(3 * math.log(top / design)), 6) + 1)
    needed = np.full(len(nodes), np.nan)
    if detector is not None:
        for index, node in enumerate(nodes):
            with suppress(InputError):
                needed[index] = needed_snr_db(detector, _PD, pfa=math.exp(-node), n=plan.n, k=plan.k)
    with np.errstate(invalid="ignore"):
        return np.asarray(np.interp(np.log(x), np.log(nodes), needed - needed[0]))


class RaisedTotals:
    """Sums one detector's rows of /thresholds."""

    def __init__(self) -> None:
        self._steps: Counter[int] = Counter()
        self._sum, self._highest, self._lowest, self._at_lowest = 0.0, -math.inf, math.inf, 0

    def add(self, rows: Rows) -> None:
        """Take in some rows."""
        steps, counts = np.unique(np.floor(np.log(-np.log(rows["exact_pfa"])) / _STEP), return_counts=True)
        self._steps.update(dict(zip(steps.astype(int).tolist(), counts.tolist(), strict=True)))
        thresholds = rows["threshold"]
        self._sum, self._highest = self._sum + float(thresholds.sum()), max(self._highest, float(thresholds.max()))
        if (lowest := float(thresholds.min())) < self._lowest:
            self._lowest, self._at_lowest = lowest, 0
        self._at_lowest += int(np.count_nonzero(thresholds == self._lowest))

    def summary(self, detector: "Detector | None", plan: Plan, row: DetectorRow) -> Raised:
        """Return the totals over all zones and frames."""
        x, counts = np.exp(_STEP * np.array(list(self._steps))), np.array(list(self._steps.values()))
        total, losses = int(counts.sum()), loss_db(detector, plan, row.pfa or 1, x)
        mean_loss, largest_loss = (
            value if math.isfinite(value) else None for value in (float(losses @ counts / total), float(losses.max()))
        )
        not_raised = self._at_lowest if self._lowest <= row.threshold else 0
        return Raised(
            zones=plan.zoning.count if plan.zoning else 1,
            fraction_raised=1 - not_raised / total,
            mean_threshold=self._sum / total,
            highest_threshold=self._highest,
            mean_loss_db=mean_loss,
            largest_loss_db=largest_loss,
        )
