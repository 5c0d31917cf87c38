"""What the compiled peak finder needs to know of a plan, and the call to it."""

from typing import NamedTuple

import numpy as np

from pipeline.detection.arguments import by_precision
from pipeline.detection.cells import Pooled
from pipeline.detection.kernels.echoes import ALIAS, FREQUENCIES
from pipeline.detection.kernels.grouping import group
from pipeline.detection.kernels.sidelobes import BINS, LOOKS, SEPARATE
from pipeline.detection.training.subspace import Subspace
from pipeline.detection.training.windows import LEAST_SPARE, RangeWindow, partners
from pipeline.frontend.bank import Bank
from pipeline.frontend.bins import middle_bin
from pipeline.frontend.step import Geometry
from pipeline.model.arrays import Array, Complexes, Floats, Indices, descending
from pipeline.model.plan import Plan
from pipeline.processing.peaks.axes import NO_MIX, FittedAxes
from pipeline.processing.peaks.doppler import bin_noise, bin_tones, leakage, notch_tones

# Estimates train on at least so many snapshots, where the cube has them.
_LEAST_TRAINING = 32
# A pooled covariance counts as so many, which leaves room for what it misses round a cell.
_POOLED_TRAINING = 64
# Noise passes for a second target in a cell no more often than this.
_SECOND_PFA = 1e-6
_STAND_IN_LOADING = 0.01
_NO_NUMBERS = np.empty(0, np.int64)
_NO_COVARIANCES = np.empty((0, 0, 0), np.complex128), np.empty((0, 0), np.int64)
# The limit on a frame's snapshots that are fitted: one for this number of cells, within these bounds.
_CELLS_PER_FIT, _LEAST_FITS, _MOST_FITS = 8, 256, 4096


class FrameSamples(NamedTuple):
    """The `frames` (frame, line, range, N) that were tested, and any `idle` cells (line, range) of the last.

    For snapshots, each line is a CUT and then its secondary snapshots, and `numbers` are those CUTs' indices.
    Echoes are fitted with the `pooled` covariances, if the tests had such.
    """

    frames: Array
    idle: Array | None = None
    numbers: Indices | None = None
    pooled: Pooled | None = None


class PeakSearch:
    """Finds peaks under one `plan`. `fitted` has the frequencies that it estimates in a snapshot.

    The detectors' `loading` is None if none adapts. The estimates still do.
    """

    def __init__(
        self,
        plan: Plan,
        bank: Bank,
        vectors: Complexes,
        window: RangeWindow | None,
        subspace: Subspace | None,
        loading: float | None,
        geometry: Geometry,
    ) -> None:
        self._elements: Indices | None = None
        if plan.bins > 1:  # Doppler is estimated across single bins
            bank, subspace, self._elements = middle_bin(bank, plan.bins, subspace)
            vectors = np.ascontiguousarray(vectors[:, self._elements])
        window = window or RangeWindow(plan.k, 0, 1)
        if window.pooling:
            window = window._replace(k=_POOLED_TRAINING)
        if plan.persymmetric:  # fits in a cube take no structure, and need more cells; snapshots bring their twins
            n, window = vectors.shape[1], window._replace(k=2 * window.k)
            if plan.input == "cube" and window.most_training(geometry.ranges) < n + LEAST_SPARE:
                loading = _STAND_IN_LOADING
            window = window._replace(k=max(window.k, 2 * n) if plan.input == "cube" else window.k)
        if loading is None:
            loading = 0.0 if window.k >= 2 * vectors.shape[1] else _STAND_IN_LOADING
        self.fitted = fitted = FittedAxes(bank, subspace, vectors, geometry.channels)
        self._tones = tuple(fitted.tones)
        self.aims = np.full((plan.vectors, ALIAS - FREQUENCIES + 1), np.nan)
        """Each steering vector's FREQUENCIES and ALIAS."""
        for axis, name in enumerate(fitted.widths):
            self.aims[:, axis] = plan.bank[name]
        self.aims[:, -1] = plan.alias_of
        self._window, self._loading, self._sidelobes = window, loading, geometry.range_sidelobes
        self._circle = geometry.range_bins
        self._doppler = self._tones, self._tones, _NO_NUMBERS, NO_MIX, NO_MIX, fitted.skew
        self._lines = LOOKS if plan.input == "cube" else SEPARATE, np.empty((1, 0))
        if plan.binned:
            across, bins = notch_tones(geometry)
            self._doppler = tuple(bin_tones(geometry)), tuple(across), bins, *bin_noise(geometry), fitted.skew
            self._lines = BINS, leakage(geometry)

    def find(
        self, samples: FrameSamples, places: Indices, statistic: Floats, pfa: float | None
    ) -> tuple[Floats, Indices]:
        """Return the peaks of the tests at these flat `places`, with the columns of an echo, and each test's peak."""
        frames, window, numbers = samples.frames, self._window, _NO_NUMBERS
        frames = frames if self._elements is None else frames[..., self._elements]
        lines, cells = frames.shape[1:3]
        if samples.numbers is not None:
            numbers, (cuts, vectors) = samples.numbers, np.divmod(places, len(self.aims))
            places = np.searchsorted(numbers, cuts) * cells * len(self.aims) + vectors
        cube = frames[0] if len(frames) == 1 else frames.reshape(-1, *frames.shape[2:])
        marks = np.zeros((lines, cells), np.uint8) if samples.idle is None else (samples.idle > 0).astype(np.uint8)
        training = max(window.k, _LEAST_TRAINING), window.guard, window.stride, self._loading, self._sidelobes
        circle = max(self._circle, cells)
        return group(
            (
                *by_precision(cube),
                partners(window, lines),
                marks,
                *training,
                circle,
                *self._covariances(samples.pooled),
            ),
            self._tones,
            self._doppler,
            (*self._lines, numbers),
            self.aims,
            places,
            descending(statistic),
            min(max(marks.size // _CELLS_PER_FIT, _LEAST_FITS), _MOST_FITS),
            min(pfa or _SECOND_PFA, _SECOND_PFA),
        )

    def _covariances(self, pooled: Pooled | None) -> tuple[Complexes, Indices]:
        if pooled is None:
            return _NO_COVARIANCES
        if self._elements is None:
            return pooled.covariances, pooled.of_cell
        return np.ascontiguousarray(pooled.covariances[:, self._elements[:, None], self._elements]), pooled.of_cell
