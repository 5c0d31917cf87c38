"""The questions that size a radar: the SNR that a Pd needs, and what a choice of K or of detector costs."""

import math
from collections.abc import Callable

from scipy.optimize import brentq
from scipy.stats import ncx2

from pipeline.detection.arguments import bounded_number, probability
from pipeline.detection.detector import Detector
from pipeline.detection.detectors.classical import Kelly
from pipeline.detection.detectors.persymmetric import structured
from pipeline.detection.detectors.robust import Robust
from pipeline.errors import InputError

_LOWEST_DB, _HIGHEST_DB = -100, 200
_LARGEST_EPSILON = 1e6


def _first_crossing(pd_at: Callable[[float], float], pd: float, pfa: float) -> float:
    """Return the least SNR in dB at which a curve reaches `pd`, or infinity. Under mismatch a curve can fall again."""
    if probability("pd", pd) <= probability("pfa", pfa):
        raise InputError(f"pd is {pd!r}, which false alarms alone give; give one above pfa = {pfa:g}")
    below = _LOWEST_DB
    for snr_db in [*range(0, 50), *range(50, _HIGHEST_DB + 1, 10)]:
        if pd_at(snr_db) >= pd:
            return below if pd_at(below) >= pd else brentq(lambda x: pd_at(x) - pd, below, snr_db, xtol=1e-9)
        below = snr_db
    return math.inf


def needed_snr_db(detector: Detector, pd: float, cos2: float = 1.0, *, pfa: float, n: int, k: int) -> float:
    """Return the least SNR at which a steady target is detected with probability `pd`; infinity if it never is."""
    return _first_crossing(lambda snr_db: float(detector.pd(snr_db, cos2, pfa=pfa, n=n, k=k)), pd, pfa)


def known_covariance_snr_db(pd: float, cos2: float = 1.0, *, pfa: float) -> float:
    """Return the SNR that a steady target needs with the matched filter that knows the covariance.

    Parameters
    ----------
    pd : float
        The probability of detection.
    cos2 : float
        The squared cosine between the whitened target and steering vector; 1 is a matched target.
    pfa : float
        The probability of false alarm.

    Returns
    -------
    float
        The SNR in dB.

    Examples
    --------
    >>> round(pipeline.known_covariance_snr_db(0.9, pfa=1e-4), 2)
    11.75
    """
    matched = _first_crossing(lambda snr_db: ncx2.sf(-2 * math.log(pfa), 2, 2 * 10 ** (snr_db / 10)), pd, pfa)
    return matched - 10 * math.log10(cos2) if bounded_number("cos2", cos2, 0, 1) else math.inf


def largest_epsilon(
    max_loss_db: float, pd: float, *, pfa: float, n: int, k: int, structure: str = "none"
) -> float | None:
    """Return the largest epsilon that `robust` can afford on a matched target.

    Parameters
    ----------
    max_loss_db : float
        How much more SNR than Kelly's detector it may need.
    pd, pfa : float
        The probabilities of detection and of false alarm at which the two are compared.
    n, k : int
        The samples in a snapshot, and the training snapshots.
    structure : str
        The covariance's: "none" or "persymmetric".

    Returns
    -------
    float or None
        Infinity if every epsilon is within the loss, and None if not even 0 is.

    Examples
    --------
    >>> round(pipeline.largest_epsilon(0.1, 0.9, pfa=1e-4, n=16, k=32), 1)
    0.3
    """
    snr_db = needed_snr_db(structured(Kelly(), structure), pd, pfa=pfa, n=n, k=k) + bounded_number(
        "max_loss_db", max_loss_db, 0, 100
    )
    if math.isinf(snr_db):
        raise InputError(f"pd is {pd!r}, which Kelly's detector does not reach; give a lower pd or a larger k")

    def margin(detector: Detector) -> float:
        return float(structured(detector, structure).pd(snr_db, pfa=pfa, n=n, k=k)) - pd + 1e-9

    if margin(Robust(_LARGEST_EPSILON)) >= 0:
        return math.inf
    if margin(Robust(0)) < 0:
        return None
    return math.expm1(brentq(lambda x: margin(Robust(math.expm1(x))), 0, math.log1p(_LARGEST_EPSILON), xtol=1e-9))
