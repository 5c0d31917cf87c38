"""The SNR that a detector needs, by its name or as an object."""

from pipeline.detection.detector import Detector
from pipeline.detection.theory import design
from pipeline.processing.calibration import make_detector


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
