"""A detector's null distribution: that of its statistic when there is no target.

Whether it is exact or simulated, it gives thresholds with an interval for their Pfa, and the scale x = -ln(Pfa) on
which measured thresholds and `tune` compare all detectors.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from pipeline.detection.detector import Calibration, Detector
from pipeline.detection.theory.correction import Weighting, corrected_x
from pipeline.errors import InputError
from pipeline.model.arrays import Complexes
from pipeline.model.tails import LEVELS


@dataclass(frozen=True)
class NullDistribution:
    """For a `detector` with K training snapshots and a `bank` (M, N), and with an estimator's `weighting` if any."""

    detector: Detector
    k: int
    bank: Complexes
    weighting: Weighting | None = None

    def threshold(self, pfa: float) -> Calibration:
        """Return the threshold for `pfa`, with a 95% interval of its true Pfa."""
        plain = self.detector._calibration(pfa, self._n, self.k, self.bank)
        if self.weighting is None:
            return plain
        x, low, high, tests = corrected_x(self.detector, pfa, self.weighting, lambda value: self._x_of(value, pfa))
        if self.detector.traits.has_law:
            threshold = self.detector.threshold(min(math.exp(-x), 0.999), self._n, self.k)
        else:
            levels = self.levels(pfa)
            design, corrected = np.interp([-math.log(pfa), x], LEVELS[: len(levels)], levels)
            threshold = plain.threshold + float(corrected - design)
        return Calibration(
            threshold, low * plain.pfa_low / pfa, min(high * plain.pfa_high / pfa, 1), tests, "corrected"
        )

    def pfa(self, threshold: float) -> float | None:
        """Return the Pfa of a threshold, if that is known with no simulation."""
        known = self.detector.traits.has_law and self.weighting is None
        return self.detector.pfa(threshold, self._n, self.k) if known else None

    def levels(self, pfa: float) -> list[float]:
        """Return the statistic at LEVELS of x, for the sample covariance. Any calibration is that for `pfa`.

        A statistic that has a ceiling reaches it, in double precision, before the last level.
        """
        values: list[float] = []
        with suppress(ValueError, ArithmeticError):
            for value in self.detector._calibration(pfa, self._n, self.k, self.bank).levels or self._thresholds():
                if not math.isfinite(value) or (values and value <= values[-1]):
                    break
                values.append(value)
        if len(values) < 2:
            raise InputError(f"the thresholds of detector {self.detector.name} do not rise as the Pfa falls from 0.27")
        return values

    @property
    def _n(self) -> int:
        return int(self.bank.shape[1])

    def _thresholds(self) -> Iterator[float]:
        return (self.detector.threshold(pfa, self._n, self.k, self.bank) for pfa in np.exp(-LEVELS))

    def _x_of(self, value: float, pfa: float) -> float:
        if self.detector.traits.has_law:
            return -math.log(max(self.detector.pfa(value, self._n, self.k), 1e-300))
        levels = self.levels(pfa)
        return float(np.interp(value, levels, LEVELS[: len(levels)]))
