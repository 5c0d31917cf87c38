"""Detectors by name, and the SNR that they need."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from pipeline.config.named_list import split_list
from pipeline.detection.detector import Detector
from pipeline.detection.theory import design
from pipeline.errors import InputError
from pipeline.processing.thresholds.calibration import kept_detector
from pipeline.recordings.matrices import read_matrix


def make_detector(name: str | Detector = "robust", **parameters: Any) -> Detector:
    """Build a detector by its name.

    Parameters
    ----------
    name : str
        robust, kelly, amf, ace, kalson, kwa, abort, w-abort, rao, energy, robust-two-step, cone, second-order,
        modified-rao, designed, rank-one, two-step, range-spread, subspace, two-stage, ca-cfar, os-cfar, or a plug-in's;
        in any letter case. It may have parameters, as in "robust:epsilon=0.2". A detector object is returned as it is.
    **parameters
        The detector's own, such as `epsilon`; `loading` for diagonal loading; and `structure="persymmetric"`.

    Returns
    -------
    Detector

    Examples
    --------
    >>> detector = pipeline.make_detector("robust", epsilon=0.2)
    >>> detector
    <Detector robust epsilon=0.2>
    >>> round(detector.pd(15, pfa=1e-4, n=16, k=32), 3)
    0.787
    """
    if isinstance(name, Detector):
        if parameters:
            raise InputError(f"{name!r} has its parameters already; give its name to build another")
        return name
    if not isinstance(name, str) or len(entries := split_list(name)) != 1:
        raise InputError(
            f"detector is {name!r:.60}; give the name of one, such as kelly, or the result of make_detector"
        )
    own = {
        key: read_matrix(key, value) if isinstance(value, Path) else value
        for key, value in (entries[0][1] | parameters).items()
    }
    return kept_detector(entries[0][0], own)


def required_snr_db(detector: Detector | str, pd: float, cos2: float = 1.0, *, pfa: float, n: int, k: int) -> float:
    """Return the least SNR at which a steady target is detected with a given probability.

    Parameters
    ----------
    detector : str or Detector
        One whose Pd is known from theory.
    pd : float
        The probability of detection.
    cos2 : float
        The squared cosine between the whitened target and steering vector; 1 is a matched target.
    pfa : float
        The probability of false alarm.
    n, k : int
        The samples in a snapshot, and the training snapshots.

    Returns
    -------
    float
        The SNR in dB, or infinity if no SNR gives that Pd.

    Examples
    --------
    >>> round(pipeline.required_snr_db("kelly", 0.9, pfa=1e-4, n=16, k=32), 2)
    15.85
    """
    return design.needed_snr_db(make_detector(detector), pd, cos2, pfa=pfa, n=n, k=k)
