"""A user's own statistic of m and q, with the exact threshold, Pfa and Pd of the built-in ones."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pipeline.detection.detector import Detector, Forms, Traits
from pipeline.detection.detectors.exact import ExactDetector
from pipeline.detection.theory.distributions import at_t, probes_of_a
from pipeline.errors import InputError
from pipeline.model.arrays import Floats

Formula = Callable[..., ArrayLike]


@dataclass(frozen=True, eq=False)
class Custom(ExactDetector):
    """The detector that `custom_detector` returns."""

    title: str
    formula: Formula
    keywords: dict[str, Any]

    # The formula need not be hashable, and two with one name must not share a cached threshold.
    __eq__ = object.__eq__
    __hash__ = object.__hash__

    @property
    def name(self) -> str:
        return self.title

    @property
    def parameters(self) -> dict[str, Any]:
        return dict(self.keywords)

    @property
    def traits(self) -> Traits:
        return super().traits._replace(grows_with_m=False)  # it need only grow with t at a fixed a

    def evaluate(self, forms: Forms) -> Floats:
        return np.where(np.isnan(forms.m), np.nan, super().evaluate(forms))

    def check_sizes(self, n: int, k: int, k_name: str = "k") -> tuple[int, int]:
        n, k = super().check_sizes(n, k, k_name)
        _require_growth(self, n, k)
        return n, k

    def _statistic(self, m: Floats, q: Floats, n: int, k: int) -> Floats:
        m, q = (np.array(values) for values in np.broadcast_arrays(m, q))  # copies, which the formula may change
        try:
            values = np.asarray(self.formula(m, q, n, k, **self.keywords))
            return np.broadcast_to(values.astype(np.float64, casting="same_kind"), m.shape).copy()
        except Exception as error:
            raise InputError(
                f"the statistic of detector {self.name} failed with {type(error).__name__}: {error}; it must take "
                "(m, q, n, k), where m and q are NumPy arrays, and return a real value for each element"
            ) from error


@lru_cache(maxsize=256)
def _require_growth(detector: Custom, n: int, k: int) -> None:
    """Refuse a statistic that is NaN, falls, or never rises, on a grid of t at the likely values of a."""
    t, a = np.geomspace(1e-6, 1e6, 241)[:, None], probes_of_a(n, k, 15.0)
    with np.errstate(all="ignore"):
        values = at_t(lambda m, q: detector._statistic(m, q, n, k), t, a)
        # a = q - m is known only to the rounding error of q, which bounds what a change of the statistic proves.
        noise = 1e-13 * (1 + t[1:]) * np.maximum(np.abs(values[1:]), np.abs(values[:-1]))
        change = np.diff(values, axis=0)
    for fault, where in (("is NaN", np.isnan(values)), ("falls", change < -noise)):
        if where.any():
            row, column = np.argwhere(where)[0]
            place = f"it {fault} at t = {t[row, 0]:.3g}, a = {a[column]:.3g}"
            break
    else:
        if (change > noise).any():
            return
        place = "it does not change with t"
    raise InputError(
        f"the statistic of detector {detector.name} must grow with t = m / (1 + a) at fixed a = q - m, "
        f"but for n = {n}, k = {k} {place}"
    )


def custom_detector(name: str, statistic: Formula, **parameters: Any) -> Detector:
    """Make a detector, with an exact threshold and Pd, of your own statistic.

    Parameters
    ----------
    name : str
        Its name in results.
    statistic : function
        It is called as `statistic(m, q, n, k, **parameters)`, where m and q are NumPy arrays of one shape. It must grow
        with t = m / (1 + a) at fixed a = q - m. That is checked now for N = 16 and K = 32, and again at each size used.
    **parameters
        Passed on to the function.

    Returns
    -------
    Detector

    Examples
    --------
    >>> mine = pipeline.custom_detector("mine", lambda m, q, n, k: m / (1 + q))
    >>> round(mine.threshold(1e-4, n=16, k=32), 4)
    0.4183
    """
    if not isinstance(name, str) or not name:
        raise InputError(f"name is {name!r}; give the detector's name first, and then its statistic")
    detector = Custom(name, statistic, parameters)
    detector.check_sizes(16, 32)
    return detector
