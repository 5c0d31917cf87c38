"""The best invariant detector for a stated mix of targets. The letters are those of exact.py, and b = 1 / (1 + a)."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, logsumexp, xlogy

from pipeline.detection.arguments import probability
from pipeline.detection.detector import Detector, Traits
from pipeline.detection.detectors.classical import Kelly
from pipeline.detection.detectors.exact import ExactDetector
from pipeline.errors import InputError
from pipeline.model.arrays import Floats

_USUAL_PFA, _PD, _MOST_SNR_DB = 1e-4, 0.9, 60.0
# The default mix: a matched target that Kelly's detector just finds, and now and then a stronger one 0.4 bins off.
_OFF_DB, _OFF_COS2, _OFF_SHARE = 3.15, 0.46, 0.1
_KNOTS = 1024


class _DesignTarget(NamedTuple):
    snr_db: float
    cos2: float
    weight: float


@dataclass(frozen=True)
class Designed(ExactDetector):
    """The log of the mean likelihood ratio of (b, t) over some `targets`, as `16/1/0.9+19/0.46/0.1`.

    Each is an SNR in dB, a cos² and a weight; Python may give rows of those. For SNR s and cos² c, the ratio is

        exp(-s(1 - c) - scb) 1F1(K + 1; N - 1; s(1 - c)(1 - b)) 1F1(L + 1; 1; scb t / (1 + t))

    With no `targets`, the mix follows N, K and the `design_pfa`, which a run or a call sets to its own.
    """

    targets: Any = None
    design_pfa: float | None = None
    _name = "designed"

    def __post_init__(self) -> None:
        if self.targets is not None:
            text = "+".join("/".join(f"{value:.12g}" for value in row) for row in _read(self.targets))
            object.__setattr__(self, "targets", text)
        if self.design_pfa is not None:
            object.__setattr__(self, "design_pfa", probability("design_pfa", self.design_pfa))

    @property
    def traits(self) -> Traits:
        return super().traits._replace(grows_with_m=False)  # a mix may favour targets that are far off

    def for_pfa(self, pfa: float) -> Detector:
        return self if self.targets or self.design_pfa else replace(self, design_pfa=pfa)

    def _statistic(self, m: Floats, q: Floats, n: int, k: int) -> Floats:
        b, kelly = 1 / (1 + (q - m)), m / (1 + q)
        terms = []
        for snr_db, cos2, weight in self._mix(n, k):
            along, beside = 10 ** (snr_db / 10) * np.array([cos2, 1 - cos2])
            term = math.log(weight) - along * b + _log_kummer(k - n + 2, 1, along)(b * kelly)
            terms.append(term + _log_kummer(k + 1, n - 1, beside)(1 - b) - beside if n > 1 else term)
        return np.asarray(reduce(np.logaddexp, terms))

    def _mix(self, n: int, k: int) -> tuple[_DesignTarget, ...]:
        return _parsed(self.targets) if self.targets else _usual_mix(n, k, self.design_pfa or _USUAL_PFA)


@lru_cache(maxsize=64)
def _parsed(text: str) -> tuple[_DesignTarget, ...]:
    targets = _read(text)
    total = sum(target.weight for target in targets)
    return tuple(target._replace(weight=target.weight / total) for target in targets)


def _read(targets: str | ArrayLike) -> list[_DesignTarget]:
    try:
        given = [row.split("/") for row in targets.split("+")] if isinstance(targets, str) else targets
        rows = [_DesignTarget(*row) for row in np.array(given, float, ndmin=2).tolist()]
    except (TypeError, ValueError):
        rows = []
    if not rows or not all(abs(snr) <= _MOST_SNR_DB and 0 <= c <= 1 and 0 < w < math.inf for snr, c, w in rows):
        raise InputError(
            f"targets is {targets!r:.60}; give each target's SNR of up to {_MOST_SNR_DB:g} dB, its cos² and its "
            "weight, as in 16/1/0.9+19/0.46/0.1"
        )
    return rows


@lru_cache(maxsize=64)
def _usual_mix(n: int, k: int, pfa: float) -> tuple[_DesignTarget, ...]:
    from pipeline.detection.theory.design import needed_snr_db

    snr_db = min(needed_snr_db(Kelly(), max(_PD, (1 + pfa) / 2), pfa=pfa, n=n, k=k), _MOST_SNR_DB - _OFF_DB)
    return _DesignTarget(snr_db, 1.0, 1 - _OFF_SHARE), _DesignTarget(snr_db + _OFF_DB, _OFF_COS2, _OFF_SHARE)


@lru_cache(maxsize=64)
def _log_kummer(a: int, b: int, scale: float) -> Callable[[Floats], Floats]:
    """Return ln 1F1(a; b; `scale` x) for x from 0 to 1, where a >= b are whole.

    Kummer's transformation makes that exp(scale x) times a polynomial with positive terms. Its log is interpolated.
    """
    from scipy.interpolate import make_interp_spline

    if not scale:
        return lambda x: 0 * x
    degree, steepness = a - b, scale * (a - b + 1) / b
    # Terms beyond these are negligible.
    j = np.arange(min(degree, int(4 * math.sqrt(degree * scale)) + 40) + 1)[:, None]
    factors = gammaln(degree + 1) - gammaln(degree + 1 - j) - gammaln(j + 1) + gammaln(b) - gammaln(b + j)
    knots = np.linspace(0, math.log1p(steepness), _KNOTS)
    spline = make_interp_spline(knots, logsumexp(factors + xlogy(j, scale * np.expm1(knots) / steepness), axis=0), k=5)
    return lambda x: scale * x + spline(np.log1p(steepness * x))
