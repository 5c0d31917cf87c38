"""The robust GLRT for a target that covers several range cells."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from pipeline.detection.arguments import bounded_number, whole_number
from pipeline.detection.detector import Calibration, Forms, Traits
from pipeline.detection.detectors.lawful import OwnPassDetector
from pipeline.detection.detectors.robust import Robust
from pipeline.detection.theory.spread_law import SpreadLaw
from pipeline.detection.training.windows import Batch
from pipeline.errors import InputError
from pipeline.model.arrays import Complexes, Floats, Indices

MOST_CELLS = 32
# A threshold is refused if the standard error of its Pfa is a larger fraction of that.
_LARGEST_ERROR = 0.15


@dataclass(frozen=True)
class RangeSpread(OwnPassDetector):
    """det(I + Z^H S^-1 Z) / (x^c prod(1 + lambda / x)) for the P `cells` of Z, each with an amplitude of its own.

    The lambda are the eigenvalues of what is left of Z^H S^-1 Z without the steering vector, and
    c = NP / ((K + P)(1 + epsilon)). x is the value of at least 1 that makes the statistic largest. One cell gives
    `robust`, with its exact law.
    """

    cells: int = 3
    epsilon: float = 0.1
    exact = False
    _name = "range-spread"

    def __post_init__(self) -> None:
        cells = int(bounded_number("cells", whole_number("cells", self.cells, 1), 1, MOST_CELLS))
        vars(self).update(cells=cells, epsilon=bounded_number("epsilon", self.epsilon, 0))

    @property
    def traits(self) -> Traits:
        return super().traits._replace(cells=self.cells)

    def evaluate(self, forms: Forms) -> Floats:
        from pipeline.detection.kernels.several import several_forms

        (batch, groups, _, loading), c = self._snapshots(forms), self._law(forms.bank.shape[1], forms.k).c
        if groups and self.cells > 1:
            batch, order = groups(self.cells)
        else:
            batch, order = _one_cut_each(batch)
        ratio, x = np.empty((2, *forms.m.shape))
        several_forms(*batch, forms.bank.conj(), loading, c, ratio, x)
        with np.errstate(all="ignore"):
            return np.asarray((ratio * x**-c)[order])

    def floor(self, n: int, k: int) -> float:
        return 1.0

    def calibrate(self, pfa: float, n: int, k: int, steering: ArrayLike | None = None) -> Calibration:
        """Return the threshold for `pfa`, with a 95% interval of its true Pfa."""
        threshold = self.threshold(pfa, n, k)
        if self.cells == 1:
            return Calibration(threshold, pfa, pfa, 0, "exact")
        error = 1.96 * (law := self._law(n, k)).pfa(threshold)[1]
        return Calibration(threshold, pfa - error, min(pfa + error, 1.0), law.draws, "simulated")

    def _calibration(self, pfa: float, n: int, k: int, bank: Complexes) -> Calibration:
        return self.calibrate(pfa, n, k)

    def _law(self, n: int, k: int) -> SpreadLaw:
        return SpreadLaw(self.cells, n, k, n * self.cells / ((k + self.cells) * (1 + self.epsilon)))

    def _threshold(self, pfa: float, n: int, k: int) -> float:
        if self.cells == 1:
            return Robust(self.epsilon).threshold(pfa, n, k)
        law = self._law(n, k)
        if law.pfa(1e300)[0] < pfa:
            found = math.exp(brentq(lambda x: math.log(max(law.pfa(math.exp(x))[0], 1e-320) / pfa), 0, math.log(1e300)))
            if law.pfa(found)[1] < _LARGEST_ERROR * pfa:
                return found
        raise InputError(f"the simulated law of range-spread does not reach pfa {pfa:g} at N = {n}, K = {k}; raise pfa")

    def _pfa(self, threshold: float, n: int, k: int) -> float:
        return Robust(self.epsilon).pfa(threshold, n, k) if self.cells == 1 else self._law(n, k).pfa(threshold)[0]

    def _pd(self, threshold: float, snr: float, cos2: float, n: int, k: int) -> float:
        if self.cells == 1:
            return Robust(self.epsilon)._pd(threshold, snr, cos2, n, k)
        return self._law(n, k).pd(threshold, snr, cos2)


def _one_cut_each(batch: Batch) -> tuple[Batch, Indices]:
    """Give each CUT a copy of its block's window, and return the index of that too."""
    counts = batch.windows[:, 5] - batch.windows[:, 4]
    windows = np.repeat(batch.windows, counts, axis=0)
    windows[:, 4] += np.arange(len(windows)) - np.repeat(np.cumsum(counts) - counts, counts)
    windows[:, 5] = windows[:, 4] + 1
    return batch._replace(windows=windows), np.argsort(windows[:, 4])
