"""The base of the detectors that have no exact law, and whose thresholds therefore come from Monte Carlo."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from pipeline.detection.arguments import (
    matrix_root,
    numeric_array,
    probability,
    steering_bank,
    whole_number,
)
from pipeline.detection.detector import Calibration, Detector
from pipeline.detection.theory.monte_carlo import Calibrator, Case, Trials, in_this_process
from pipeline.errors import InputError
from pipeline.model.arrays import Complexes


@dataclass(frozen=True, eq=False, kw_only=True)
class CalibratedDetector(Detector):
    """A detector whose threshold is calibrated in noise of the given `covariance`, or else in white noise.

    `seed` fixes the Monte Carlo run, and `trials` overrides its length. A subclass needs only `evaluate`, which gets
    whitened vectors from its `Forms`. If it is a frozen dataclass, its fields are its parameters.

    Examples
    --------
    >>> class Whitened(pipeline.CalibratedDetector):
    ...     def evaluate(self, forms: pipeline.Forms):
    ...         return forms.m / (1 + (abs(forms.whitened_cut) ** 2).sum(axis=1, keepdims=True))
    >>> round(Whitened().threshold(0.1, n=4, k=8, steering=np.ones(4)), 1)
    0.4
    """

    covariance: ArrayLike | None = field(default=None, repr=False)
    seed: int = 0
    trials: int | None = None

    @property
    def needs_factors(self) -> bool:
        return True

    def __post_init__(self) -> None:
        whole_number("seed", self.seed, 0)
        if self.trials is not None:
            whole_number("trials", self.trials, 1)
        self._keep_copy("covariance")
        if self._colour is not None and self._colour.shape[1] < len(self._colour):
            raise InputError("covariance is singular; give one that includes the receiver's noise")

    def threshold(self, pfa: float, n: int, k: int, steering: ArrayLike | None = None) -> float:
        return self.calibrate(pfa, n, k, steering).threshold

    def calibrate(self, pfa: float, n: int, k: int, steering: ArrayLike | None = None) -> Calibration:
        """Return the threshold for `pfa`, on average over `steering`, with a confidence interval of its true Pfa."""
        pfa = probability("pfa", pfa)
        n, k = self.check_sizes(n, k)
        bank = None if steering is None else steering_bank(steering, n)
        if (key := (pfa, n, k, None if bank is None else bank.tobytes())) not in self._calibrations:
            trials = Trials(self._cases(bank, n), self._colour, pfa, k, self.seed, self.trials, self._search_cost(n))
            self._calibrations[key] = self._calibrator(trials)
        return self._calibrations[key]

    def _calibration(self, pfa: float, n: int, k: int, bank: Complexes) -> Calibration:
        return self.calibrate(pfa, n, k, bank)

    def calibrated_by(self, calibrator: Calibrator) -> Self:
        """Return a copy that has its trials run by `calibrator`, which may keep results or share out the work."""
        other = copy(self)
        vars(other).update(_calibrator=calibrator, _calibrations={})
        return other

    def check_sizes(self, n: int, k: int, k_name: str = "k") -> tuple[int, int]:
        n, k = super().check_sizes(n, k, k_name)
        for name, value in self.parameters.items():
            if isinstance(value, np.ndarray) and value.shape[-1] != n:
                raise InputError(f"{name} has shape {value.shape}, but the snapshots have N = {n}")
        return n, k

    def _cases(self, bank: Complexes | None, n: int) -> list[Case]:
        """Return the equally likely cases to calibrate: each a steering vector, and the detector for it."""
        return [Case(v, self) for v in self._required(bank)]

    def _search_cost(self, n: int) -> float:
        """Return roughly the microseconds that one test takes beyond the kernel."""
        return 1 + 0.002 * n**2

    @cached_property
    def _calibrator(self) -> Calibrator:
        return in_this_process

    @cached_property
    def _calibrations(self) -> dict[tuple[float, int, int, bytes | None], Calibration]:
        return {}

    @cached_property
    def _colour(self) -> Complexes | None:
        return None if self.covariance is None else matrix_root("covariance", self.covariance)

    def _keep_copy(self, name: str) -> None:
        if (value := getattr(self, name)) is not None:
            object.__setattr__(self, name, numeric_array(name, value).copy())

    def _required(self, bank: Complexes | None) -> Complexes:
        if bank is None:
            raise InputError(f"the threshold of this {self.name} detector depends on the steering; give steering too")
        return bank
