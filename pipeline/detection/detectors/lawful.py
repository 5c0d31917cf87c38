"""The base of the detectors whose Pfa and Pd are known, and the same in any covariance."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from pipeline.detection.arguments import numeric_array, probability, real_number
from pipeline.detection.detector import Detector, Forms, Snapshots, Traits
from pipeline.errors import InputError
from pipeline.model.arrays import Floats

LARGEST_SNR_DB = 300.0


@dataclass(frozen=True)
class LawfulDetector(Detector):
    """Checks the arguments, and keeps the thresholds."""

    exact = True

    def threshold(
        self, pfa: float, n: int, k: int, steering: ArrayLike | None = None, *, structure: str = "none"
    ) -> float:
        detector = self._with(structure)
        return _cached_threshold(detector, probability("pfa", pfa), *detector.check_sizes(n, k))

    def pfa(self, threshold: float, n: int, k: int, *, structure: str = "none") -> float:
        threshold, detector = real_number("threshold", threshold), self._with(structure)
        n, k = detector.check_sizes(n, k)
        return float(threshold < 0) if math.isinf(threshold) else detector._pfa(threshold, n, k)

    def pd(
        self, snr_db: ArrayLike, cos2: float = 1.0, *, pfa: float, n: int, k: int, structure: str = "none"
    ) -> float | Floats:
        detector = self._with(structure, probability("pfa", pfa))
        threshold = detector.threshold(pfa, n, k)
        n, k = detector.check_sizes(n, k)
        cos2 = real_number("cos2", cos2)
        # A cosine computed from two parallel vectors can exceed 1 by rounding.
        if not 0 <= cos2 <= 1 + 1e-9:
            raise InputError(f"cos2 is {cos2!r}; give a value from 0 to 1 (1 is a matched target)")
        decibels = numeric_array("snr_db", snr_db)
        if decibels.dtype.kind == "c" or not (decibels <= LARGEST_SNR_DB).all():
            raise InputError(f"snr_db is complex, NaN or too large; give real values up to {LARGEST_SNR_DB:g} dB")
        snrs = 10 ** (decibels.astype(np.float64).ravel() / 10)
        values = [detector._pd(threshold, snr, min(cos2, 1.0), n, k) for snr in snrs]
        return np.reshape(values, decibels.shape) if decibels.ndim else values[0]

    def _with(self, structure: str, pfa: float | None = None) -> LawfulDetector:
        """Return it for a covariance of this `structure`, and as it would be used at any `pfa`."""
        from pipeline.detection.detectors.persymmetric import structured  # whose class derives from this one

        detector = structured(self if pfa is None else self.for_pfa(pfa), structure)
        assert isinstance(detector, LawfulDetector)
        return detector

    @abstractmethod
    def _threshold(self, pfa: float, n: int, k: int) -> float: ...

    @abstractmethod
    def _pfa(self, threshold: float, n: int, k: int) -> float: ...

    @abstractmethod
    def _pd(self, threshold: float, snr: float, cos2: float, n: int, k: int) -> float: ...


@dataclass(frozen=True)
class OwnPassDetector(LawfulDetector):
    """One that makes its own pass over the snapshots."""

    @property
    def traits(self) -> Traits:
        return Traits(has_law=True, own_pass=True)

    def _snapshots(self, forms: Forms) -> Snapshots:
        if forms.snapshots is None:
            raise InputError(
                f"detector {self.name} needs the snapshots themselves; use detect_snapshots or detect_cube"
            )
        return forms.snapshots


@lru_cache(maxsize=1024)
def _cached_threshold(detector: LawfulDetector, pfa: float, n: int, k: int) -> float:
    threshold = detector._threshold(pfa, n, k)
    if not detector._pfa(threshold, n, k):
        raise InputError(f"pfa {pfa:g} rounds the threshold to the statistic's largest value; raise pfa or k")
    return threshold
