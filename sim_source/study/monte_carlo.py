"""Independent trials in the paper's scene, through the detection kernel."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from pipeline.detection.detect import detect_snapshots
from pipeline.detection.detector import Detector
from pipeline.detection.steering import steering_vectors
from pipeline.detection.threads import in_threads
from sim_source.scene import Target
from sim_source.simulator import Simulator

DOPPLER = 0.08
_BATCH_SAMPLES = 1 << 18


@dataclass(frozen=True)
class Experiment:
    """Trials with K secondary snapshots of N pulses, and a target `mismatch` bins off the steering vector."""

    n: int
    k: int
    mismatch: float = 0.0

    @property
    def steering(self) -> NDArray:
        """The nominal steering vector."""
        return steering_vectors(DOPPLER, self.n)

    @property
    def covariance(self) -> NDArray:
        """The covariance of clutter and noise."""
        return self._scene(1).covariance

    @property
    def cos2(self) -> float:
        """The whitened cos² between the target and the steering vector."""
        return self._echo(0.0)[1]

    def count(
        self,
        detectors: Sequence[Detector],
        thresholds: NDArray,
        snr_db: float | None,
        trials: int,
        seed: Sequence[int],
    ) -> NDArray:
        """Count the trials in which each of D detectors exceeds each of its `thresholds` (D, T). None is no target.

        Each batch is fixed by `seed` and its index, so the counts do not depend on the number of threads.
        """
        size = min(max(_BATCH_SAMPLES // (self.n * self.k), 8), trials)
        scene = self._scene(size, int(np.random.SeedSequence(seed).generate_state(1)[0]))
        echo = 0 if snr_db is None else self._echo(snr_db)[0]

        def batch(first: int) -> NDArray:
            cut, secondary = (array[: trials - first] for array in scene.frame(first // size).arrays.values())
            results = detect_snapshots(
                cut + echo,
                secondary,
                self.steering,
                detector=list(detectors),
                threshold=list(thresholds[:, 0]),
                threads=1,
            )
            return (np.array([result.statistic for result in results]) > thresholds[:, None]).sum(axis=1)

        with threadpool_limits(1):
            return sum(in_threads(batch, range(0, trials, size), None), np.zeros(thresholds.shape, int))

    def _scene(self, cells: int, seed: int = 0) -> Simulator:
        return Simulator(kind="snapshots", pulses=self.n, secondary=self.k, ranges=cells, targets=[], seed=seed)

    def _echo(self, snr_db: float) -> tuple[NDArray, float]:
        return self._scene(1).echo(Target(range=0, doppler=DOPPLER, snr_db=snr_db, mismatch=self.mismatch))
