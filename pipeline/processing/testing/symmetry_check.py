"""Whether the data are persymmetric enough for that structure to pay."""

import math
from collections.abc import Iterator

import numpy as np

from pipeline.detection.detectors.persymmetric import mirrored_one
from pipeline.detection.symmetry import asymmetry_db
from pipeline.model.arrays import Array
from pipeline.model.health import Symptom
from pipeline.processing.planning.setup import Setup

# A covariance is estimated from so many snapshots per element, and in all; or from a shorter line, if it has the least.
_LENGTH_EACH, _LENGTH, _LEAST_EACH, _LEAST_SPARE = 4, 64, 2, 8
_MOST_WINDOWS, _MOST_VECTORS = 32, 32
# The gain in detection is at least so many times that in mean SINR. Below K = N there is no plain estimate to beat.
_DETECTION_GAIN, _MOST_GAIN_DB = 1.25, 6.0
_TOLERATED_DB, _DEVIATIONS = 1.0, 3.0
# Windows with a larger sample, or one that is not finite, are left out.
_LARGEST_SAMPLE = 1e100


def check_symmetry(lines: Array, setup: Setup) -> Iterator[Symptom]:
    """Look at the snapshots (line, range, N) that were tested, if the `setup` takes them to be persymmetric."""
    if (detector := mirrored_one(setup.detectors)) is None:
        return
    n, k, lines = setup.plan.n, setup.plan.k, lines[:, :: setup.plan.stride]
    length = min(max(_LENGTH_EACH * n, _LENGTH), lines.shape[1])
    if length < _LEAST_EACH * n + _LEAST_SPARE:
        return
    each = lines.shape[1] // length
    line, place = np.divmod(_spread(len(lines) * each, _MOST_WINDOWS), each)
    windows = lines[line[:, None], place[:, None] * length + np.arange(length)].astype(np.complex128)
    windows = windows[(np.abs(windows) < _LARGEST_SAMPLE).all(axis=(1, 2))]
    losses = asymmetry_db(windows, setup.vectors[_spread(len(setup.vectors), _MOST_VECTORS)], detector.basis)
    if not len(losses := losses[np.isfinite(losses)]):
        return
    loss, gain = float(losses.mean()), _gain_db(n, k)
    chance = _DEVIATIONS * 10 / math.log(10) / math.sqrt(2 * (length - n) * len(losses))
    if loss - gain > _TOLERATED_DB + chance:
        cause = (
            f"The data are not persymmetric: taking them to be costs about {loss:.1f} dB of SINR, where it gains "
            f"{gain:.1f} dB with K = {k}."
        )
        yield Symptom(
            "symmetry", cause, "Leave out --structure, or calibrate the array. `cfarstream tune` compares both."
        )


def _spread(count: int, most: int) -> Array:
    return np.unique(np.arange(most) * count // most)


def _gain_db(n: int, k: int) -> float:
    """The mean SINR of sample weights is (K - N + 2) / (K + 1) of the best (Reed, Mallett and Brennan)."""
    if k < n:
        return _MOST_GAIN_DB
    ratio = (2 * k - n + 2) / (2 * k + 1) * (k + 1) / (k - n + 2)
    return min(_DETECTION_GAIN * 10 * math.log10(ratio), _MOST_GAIN_DB)
