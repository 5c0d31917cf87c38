"""A detector that needs more than m and q. After `pip install ./examples/extensions`, choose `--detector slope`."""

from dataclasses import dataclass

import numpy as np

import pipeline


@dataclass(frozen=True, eq=False)
class Slope(pipeline.CalibratedDetector):
    """Kelly's GLRT, plus a `share` of the CUT's power along the steering vector's derivative in frequency."""

    share: float = 1.0

    def evaluate(self, forms: pipeline.Forms):
        v, slope = forms.whiten(forms.bank), forms.whiten(forms.bank * np.arange(forms.bank.shape[1]))  # (B, M, N)
        slope -= v * (np.sum(v.conj() * slope, axis=2) / np.sum(abs(v) ** 2, axis=2))[..., None]
        power = abs(np.sum(slope.conj() * forms.whitened_cut[:, None], axis=2)) ** 2 / np.sum(abs(slope) ** 2, axis=2)
        return (forms.m + self.share * power) / (1 + forms.q[:, None])
