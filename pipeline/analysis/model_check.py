"""A check of the Gaussian model that needs no truth: the loss factor 1 / (1 + q - m) has a known law."""

import logging
import math
from collections.abc import Sequence

from pipeline.analysis.summary import ModelFit
from pipeline.detection.theory.loss_factor import loss_factor_law
from pipeline.model.plan import Plan
from pipeline.model.result import Result

log = logging.getLogger(__name__)

# In standard deviations of one loss factor. A smaller shift of its mean changes the Pfa little.
_TOLERATED = 0.2
# The model puts a fifth of the loss factors in its first and last deciles. Uneven clutter puts more there.
_MOST_OUTER = 0.26
# The mean starts afresh after so many cells, so that a change late in a long run is not diluted.
_STRETCH = 200_000


class ModelCheck:
    """Watches each frame's loss factors, and warns once."""

    def __init__(self, quiet: bool = False) -> None:
        self._quiet = quiet
        self.warning: str | None = None
        self._plan: Plan | None = None
        self._cells, self._sum, self._outer, self._counted = 0, 0.0, 0, 0
        self._all_cells, self._all_sum, self._all_expected = 0, 0.0, 0.0

    def add(self, result: Result) -> None:
        """Take in a frame's result."""
        self.add_figures(result.plan, result.loss_factor, result.loss_deciles, result.valid_cells)

    def add_figures(self, plan: Plan, loss_factor: float, deciles: Sequence[int], cells: int) -> None:
        """Take in a mean over so many valid `cells`, and counts by decile."""
        if not plan.lawful or not cells or not math.isfinite(loss_factor):
            return
        expected, deviation = loss_factor_law(plan.n, plan.k)
        if plan != self._plan or self._cells >= _STRETCH:
            self._plan, self._cells, self._sum, self._outer, self._counted = plan, 0, 0.0, 0, 0
        self._cells, self._sum = self._cells + cells, self._sum + cells * loss_factor
        self._outer, self._counted = self._outer + deciles[0] + deciles[-1], self._counted + sum(deciles)
        self._all_cells += cells
        self._all_sum += cells * loss_factor
        self._all_expected += cells * expected
        mean = self._sum / self._cells
        # Cells that share training cells are not independent, which the factor N allows for.
        allowed = deviation * (_TOLERATED + 5 * math.sqrt(plan.n / self._cells))
        # With few training cells to spare, one poor covariance estimate moves many neighbouring loss factors.
        clustering = plan.stride + 1 + 2 * plan.n / (plan.k - plan.n + 1)
        if self.warning is not None:
            return
        if abs(mean - expected) > allowed:
            self._warn(_explain(plan, mean, expected))
        elif self._outer > _MOST_OUTER * self._counted + 2 * math.sqrt(clustering * self._counted):
            self._warn(
                f"{self._outer / self._counted:.0%} of the loss factors lie where 20% should. The clutter's power "
                f"probably varies from cell to cell, or targets are dense. {_advice(plan, uneven=True)}"
            )

    def _warn(self, text: str) -> None:
        self.warning = f"the data do not fit the model: {text}"
        if not self._quiet:
            log.warning(self.warning)

    def fit(self) -> ModelFit | None:
        """Return the run's mean, the model's, and the warning; None if no cell had a law to be checked against."""
        cells = self._all_cells
        return ModelFit(self._all_sum / cells, self._all_expected / cells, self.warning) if cells else None


def _explain(plan: Plan, mean: float, expected: float) -> str:
    if mean > expected:
        cause = (
            "Cells under test resemble their training cells too much, or are weaker. Expect missed targets and another "
            "false-alarm rate than designed. Try a larger --guard, and check --axes and --compress."
        )
    elif plan.input == "snapshots":
        cause = (
            "The secondary snapshots are probably correlated, or weaker than the cells under test. Send snapshots from "
            f"further apart if you can. {_advice(plan)}"
        )
    else:
        spacings = ["a larger --stride, or --stride auto if you gave one"]
        spacings += ["a larger --frame-stride"] * (plan.earlier_frames > 0)
        spacings += ["a larger --bin-stride or fewer --train-bins"] * (plan.setting("train_bins", 1) != 1)
        cause = (
            f"Training cells {plan.stride} apart are probably correlated, as in oversampled range, or the clutter is "
            f"uneven. For correlation, try {'; or '.join(spacings)}. {_advice(plan)}"
        )
    return f"the mean loss factor is {mean:.3f}, and should be {expected:.3f}. {cause}"


def _advice(plan: Plan, uneven: bool = False) -> str:
    """Say what to expect, and name the flags that would help and are not yet in use."""
    if plan.zoning is None:
        text = "Expect more false alarms than designed. --cfar measured raises the thresholds to fit the data"
    elif plan.zoning.follows:
        text = "The measured thresholds allow for this, at some cost in Pd"
    else:
        text = "The thresholds allow for this only while the clutter stays the same; --cfar measured follows it"
    if uneven and plan.setting("estimator", "sample") != "censored":
        text += ". --estimator censored keeps targets from masking each other"
    return f"{text}. `cfarstream tune` finds the detector and estimator that suit a recording."
