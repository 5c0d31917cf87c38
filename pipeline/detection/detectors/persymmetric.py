"""A detector of m and q, on a covariance that is estimated as persymmetric."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from pipeline.detection.arguments import whole_number
from pipeline.detection.detector import Aperture, Detector, Forms, Traits
from pipeline.detection.detectors.custom import Custom
from pipeline.detection.detectors.exact import ExactDetector
from pipeline.detection.theory.distributions import solve_threshold
from pipeline.errors import InputError
from pipeline.model.arrays import Complexes, Floats

if TYPE_CHECKING:
    from pipeline.detection.theory.persymmetric import PersymmetricLaw

STRUCTURES = "none", "persymmetric"


@dataclass(frozen=True)
class Persymmetric(ExactDetector):
    """The `inner` detector, where each training snapshot counts with its mirror image. Its statistic takes 2K for K.

    The mirror image of a snapshot is its conjugate reversed, once it has been multiplied by any `basis`.
    """

    inner: ExactDetector
    basis: Complexes | None = field(default=None, compare=False)

    @property
    def name(self) -> str:
        return self.inner.name

    @property
    def parameters(self) -> dict[str, Any]:
        return self.inner.parameters | {"structure": "persymmetric"}

    @property
    def traits(self) -> Traits:
        return self.inner.traits._replace(persymmetric=True)

    def for_aperture(self, aperture: Aperture) -> Detector:
        return replace(self, basis=aperture.mirroring)

    def for_pfa(self, pfa: float) -> Detector:
        inner = self.inner.for_pfa(pfa)
        assert isinstance(inner, ExactDetector)
        return self if inner is self.inner else replace(self, inner=inner)

    def evaluate(self, forms: Forms) -> Floats:
        return self.inner.evaluate(replace(forms, k=2 * forms.k))

    def floor(self, n: int, k: int) -> float:
        return self.inner.floor(n, 2 * k)

    def check_sizes(self, n: int, k: int, k_name: str = "k") -> tuple[int, int]:
        n, k = whole_number("n", n, 1), whole_number(k_name, k, 1)
        if 2 * k < n:
            raise InputError(
                f"{k_name} gives K = {k} secondary snapshots for N = {n}; with structure persymmetric, give at least "
                f"{-(-n // 2)} ({n} is usual)"
            )
        self.inner.check_sizes(n, 2 * k, k_name)
        return n, k

    def _statistic(self, m: Floats, q: Floats, n: int, k: int) -> Floats:
        return self.inner._statistic(m, q, n, 2 * k)

    def _boundary(self, threshold: float, a: Floats, n: int, k: int) -> Floats:
        return self.inner._boundary(threshold, a, n, 2 * k)

    def _threshold(self, pfa: float, n: int, k: int) -> float:
        with np.errstate(all="ignore"):
            statistic, pfa_at = partial(self._statistic, n=n, k=k), partial(self._pfa, n=n, k=k)
            return solve_threshold(statistic, pfa_at, pfa, n, k, _law(n, k).grid(pfa))

    def _pfa(self, threshold: float, n: int, k: int) -> float:
        return _law(n, k).pfa(partial(self._clipped_boundary, threshold, n=n, k=k))

    def _pd(self, threshold: float, snr: float, cos2: float, n: int, k: int) -> float:
        return _law(n, k).pd(partial(self._clipped_boundary, threshold, n=n, k=k), snr, cos2)


def _law(n: int, k: int) -> "PersymmetricLaw":
    from pipeline.detection.theory.persymmetric import persymmetric_law  # which loads much of SciPy

    return persymmetric_law(n, k)


def structured(detector: Detector, structure: str | None) -> Detector:
    """Return the detector for a covariance of this `structure`. With none, it stays as it is."""
    if structure is not None and str(structure).lower() not in STRUCTURES:
        raise InputError(f"structure is {structure!r}; give {' or '.join(STRUCTURES)}")
    if structure is None or structure.lower() == "none" or detector.traits.persymmetric:
        return detector
    if not detector.traits.of_m_and_q:
        raise InputError(f"structure persymmetric needs a detector of m and q without loading, not {detector!r}")
    if not isinstance(detector, ExactDetector):  # a plug-in's own class
        detector = Custom(detector.name, partial(_statistic_of, detector), detector.parameters)
    return Persymmetric(detector)


def _statistic_of(detector: Detector, m: Floats, q: Floats, n: int, k: int, **_: Any) -> Floats:
    return detector.statistic(m, q, n, k)


def mirrored_one(detectors: Iterable[Detector]) -> Persymmetric | None:
    """Return one of some detectors whose covariance is persymmetric. All that share its pass are then so."""
    return next((detector for detector in detectors if isinstance(detector, Persymmetric)), None)
