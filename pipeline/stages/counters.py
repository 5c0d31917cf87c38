"""Running totals of results, for progress lines, summaries and metrics."""

import math
import time
from bisect import bisect_left
from collections import Counter
from typing import Any

import numpy as np

from pipeline.report.model_check import loss_factor_law
from pipeline.stages.metrics import LATENCY_BUCKETS_S
from pipeline.stream.frame import Frame
from pipeline.stream.plan_record import PlanRecord, read_plan


def frame_figures(result: Frame) -> dict[str, Any]:
    """Return a result's columns of /frames, with its latency up to now."""
    valid = int(np.count_nonzero(result.arrays["valid"]))
    return {
        "time_ns": result.time_ns,
        "tests": valid * len(read_plan(result.meta["plan"]).bank_angle),
        "detections": len(result.arrays["detections"]),
        "invalid": result.arrays["valid"].size - valid,
        "ranges": result.arrays["valid"].shape[-1],
        "loss_factor": result.meta["loss_factor"],
        "latency_s": (time.time_ns() - result.time_ns) / 1e9 if result.time_ns else math.nan,
        "loss_deciles": result.meta["loss_deciles"],
    }


class Counters:
    """Counts frames, and those that are missing by cause."""

    def __init__(self) -> None:
        self.totals = {"frames": 0, "tests": 0, "detections": 0, "invalid": 0, "missing": 0, "gaps": 0}
        self._causes: Counter[str] = Counter()
        self._latencies, self._latency_sum = [0] * (len(LATENCY_BUCKETS_S) + 1), 0.0
        self._loss_factor = math.nan
        self._plan: PlanRecord | None = None

    def add(self, figures: dict[str, Any], plan: PlanRecord) -> None:
        """Count a result by its `frame_figures`."""
        self.totals["frames"] += 1
        for name in ("tests", "detections", "invalid"):
            self.totals[name] += figures[name]
        self._loss_factor, self._plan = figures["loss_factor"], plan
        if not math.isnan(latency := figures["latency_s"]):
            self._latencies[bisect_left(LATENCY_BUCKETS_S, latency)] += 1
            self._latency_sum += max(latency, 0)

    def miss(self, count: int, cause: str) -> None:
        """Count a gap. What follows a colon in its cause is detail."""
        self.totals["missing"] += count
        self.totals["gaps"] += 1
        self._causes[cause.partition(":")[0]] += count

    def readings(self) -> dict[str, Any]:
        """Return the metrics."""
        plan = self._plan
        return {
            "frames": self.totals["frames"],
            "dropped_frames": {"refused": 0} | self._causes,
            "detections": self.totals["detections"],
            "invalid_cells": self.totals["invalid"],
            "latency_seconds": (list(self._latencies), self._latency_sum),
            "loss_factor": self._loss_factor,
            "expected_loss_factor": loss_factor_law(plan.n, plan.k)[0] if plan and plan.lawful else math.nan,
        }
