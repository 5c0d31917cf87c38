"""From each frame's matches to the contest's figures."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

from pipeline.analysis.objects import Matches

# Even a strong probe is lost now and then beside a stronger echo, so the curve of Pd has a ceiling below 1.
CEILINGS, WIDTHS_DB = (0.05, 0.9999), (0.3, 15.0)


class Figures(NamedTuple):
    """The probes' SNR for Pd 0.5, the share of the other objects that were found, and the false peaks per frame."""

    snr_db: float
    found: float
    false_peaks: float

    def text(self) -> str:
        """Return the SNR, with the share in brackets."""
        return (f"{self.snr_db:.1f}" if math.isfinite(self.snr_db) else "none") + self._share()

    def rate_text(self) -> str:
        """Return the false peaks per frame, with the share in brackets."""
        return f"{self.false_peaks:.2f}{self._share()}"

    def _share(self) -> str:
        return "" if math.isnan(self.found) else f" ({self.found:.0%})"


def figures(frames: Sequence[Matches], probes: int, false_per_frame: float | None = None) -> Figures:
    """Raise the threshold until at most `false_per_frame` remain, if that is given. The first targets are `probes`."""
    false = np.sort(np.concatenate([frame.false_peaks["statistic"] for frame in frames]))[::-1]
    allowed = len(false) if false_per_frame is None else min(int(false_per_frame * len(frames)), len(false))
    threshold = false[allowed] if allowed < len(false) else -np.inf
    found = np.concatenate([frame.statistics > threshold for frame in frames])
    is_probe = np.concatenate([frame.targets < probes for frame in frames])
    snr_db = np.concatenate([frame.snr_db for frame in frames])
    share = math.nan if is_probe.all() else float(found[~is_probe].mean())
    return Figures(snr_for_half(snr_db[is_probe], found[is_probe]), share, allowed / len(frames))


def snr_for_half(snr_db: NDArray, found: NDArray) -> float:
    """Return where the likeliest logistic curve of Pd crosses 0.5; infinity if the trials do not show that."""
    if found.all() or not found.any():
        return math.inf

    def negative_log_likelihood(parameters: NDArray) -> float:
        middle, width, ceiling = parameters
        pd = np.maximum(ceiling * special.expit((snr_db - middle) / width), 1 - CEILINGS[1])
        return -float(np.log(pd[found]).sum() + np.log1p(-pd[~found]).sum())

    start = [np.quantile(snr_db, 1 - found.mean()), 1.5, 0.95]
    bounds = [(snr_db.min(), snr_db.max()), WIDTHS_DB, CEILINGS]
    middle, width, ceiling = optimize.minimize(negative_log_likelihood, start, method="Nelder-Mead", bounds=bounds).x
    return float(middle - width * math.log(2 * ceiling - 1)) if ceiling > 0.5 else math.inf


def best_of(entries: Sequence[Figures]) -> Figures:
    """Return the best of each figure, which need not all be one chain's."""
    snr_db, found, false_peaks = np.transpose(entries)
    return Figures(snr_db.min(), found.max(), false_peaks.min())
