"""Running totals of results, for progress lines, summaries and metrics."""

import math
import time
from bisect import bisect_left
from collections import Counter

from pipeline.analysis.summary import Counts
from pipeline.detection.theory.loss_factor import loss_factor_law
from pipeline.model.readings import LATENCY_BUCKETS_S, Latencies, Readings
from pipeline.model.result import Result


def latency_s(result: Result) -> float:
    """Return the time from sending a frame until now; NaN if the source did not say when it sent it."""
    return (time.time_ns() - result.time_ns) / 1e9 if result.time_ns else math.nan


class Counters:
    """Counts frames, and those that are missing by cause."""

    def __init__(self) -> None:
        self.totals = Counts()
        self._causes: Counter[str] = Counter()
        self._latencies, self._latency_sum = [0] * (len(LATENCY_BUCKETS_S) + 1), 0.0
        self._loss_factor = self._expected = math.nan

    def add(self, result: Result) -> None:
        """Count a result."""
        totals, plan = self.totals, result.plan
        totals.frames += 1
        totals.radar_seconds += plan.frame_period or 0.0
        totals.tests += result.tests
        totals.detections += len(result.detections)
        totals.invalid += result.invalid_cells
        self._loss_factor = result.loss_factor
        self._expected = loss_factor_law(plan.n, plan.k)[0] if plan.lawful else math.nan
        if not math.isnan(latency := latency_s(result)):
            self._latencies[bisect_left(LATENCY_BUCKETS_S, latency)] += 1
            self._latency_sum += max(latency, 0)

    def miss(self, count: int, cause: str) -> None:
        """Count a gap. What follows a colon in its cause is detail."""
        self.totals.missing += count
        self.totals.gaps += 1
        self._causes[cause.partition(":")[0]] += count

    def readings(self) -> Readings:
        """Return the metrics."""
        return Readings(
            frames=self.totals.frames,
            dropped_frames={"refused": 0} | self._causes,
            detections=self.totals.detections,
            invalid_cells=self.totals.invalid,
            latency_seconds=Latencies(list(self._latencies), self._latency_sum),
            loss_factor=self._loss_factor,
            expected_loss_factor=self._expected,
        )
