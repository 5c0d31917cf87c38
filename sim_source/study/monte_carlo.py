"""Independent trials in the paper's scene, through the detection kernel."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.api.arrays.detect import detect_snapshots
from pipeline.cluster.batches import run_batches
from pipeline.detection.detector import Detector
from pipeline.detection.steering import steering_vectors
from pipeline.feedback.progress import Advance
from pipeline.model.arrays import Array
from sim_source.scene import Target
from sim_source.simulator import Simulator

DOPPLER = 0.08
_BATCH_SAMPLES = 1 << 17


@dataclass(frozen=True)
class Experiment:
    """Trials with K secondary snapshots of N pulses, and a target `mismatch` bins off the steering vector."""

    n: int
    k: int
    mismatch: float = 0.0

    @property
    def steering(self) -> Array:
        """The nominal steering vector."""
        return steering_vectors(DOPPLER, self.n)

    @property
    def covariance(self) -> Array:
        """The covariance of clutter and noise."""
        return self._scene().covariance

    @property
    def cos2(self) -> float:
        """The whitened cos² between the target and the steering vector."""
        return self._echo(0.0)[1]

    def count(
        self,
        detectors: Sequence[Detector],
        thresholds: Array,
        snr_db: float | None,
        trials: int,
        seed: Sequence[int],
        advance: Advance | None = None,
    ) -> Array:
        """Count the trials in which each of D detectors exceeds each of its `thresholds` (D, T). None is no target.

        Each batch is fixed by `seed` and its index, so the counts do not depend on the number of threads or workers.
        `advance` is told the trials of each batch that is done.
        """
        size, scene = min(max(_BATCH_SAMPLES // (self.n * self.k), 8), trials), self._scene()
        colour = np.linalg.cholesky(scene.covariance / 2).T.astype(complex)
        echo, steering = 0 if snr_db is None else self._echo(snr_db)[0], self.steering
        # Each structure has a covariance pass of its own, over the same trials.
        mirrored = [detector.traits.persymmetric for detector in detectors]
        by_structure = [
            [place for place, is_mirrored in enumerate(mirrored) if is_mirrored == kind] for kind in (False, True)
        ]

        def batch(first: int) -> Array:
            random = np.random.Generator(np.random.SFC64([*seed, first // size]))
            white = random.standard_normal((min(size, trials - first) * (self.k + 1), 2 * self.n)).view(complex)
            cut, secondary = np.split(white @ colour, [len(white) // (self.k + 1)])
            arrays, counts = (cut + echo, secondary.reshape(len(cut), self.k, self.n)), np.zeros(thresholds.shape, int)
            for places in filter(None, by_structure):
                chosen, given = [detectors[place] for place in places], list(thresholds[places, 0])
                results = detect_snapshots(*arrays, steering, detector=chosen, threshold=given, threads=1)
                counts[places] = (np.array([result.statistic for result in results]) > thresholds[places, None]).sum(
                    axis=1
                )
            return counts

        firsts, total = range(0, trials, size), np.zeros(thresholds.shape, int)
        for first, counts in zip(firsts, run_batches(batch, firsts), strict=True):
            total += counts
            if advance:
                advance(min(size, trials - first))
        return total

    def _scene(self) -> Simulator:
        return Simulator(pulses=self.n, targets=[])

    def _echo(self, snr_db: float) -> tuple[Array, float]:
        return self._scene().echo(Target(range=0, doppler=DOPPLER, snr_db=snr_db, mismatch=self.mismatch))
