"""A stage's figures, named as its metrics are."""

from typing import NamedTuple

LATENCY_BUCKETS_S = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10)


class Latencies(NamedTuple):
    """The frames in each of LATENCY_BUCKETS_S and beyond, and the sum of their latencies."""

    counts: list[int]
    total_s: float


class Readings(NamedTuple):
    """None is a figure that the stage does not have."""

    frames: int
    dropped_frames: dict[str, int]
    """By cause."""
    resent_frames: int | None = None
    detections: int | None = None
    invalid_cells: int | None = None
    latency_seconds: Latencies | None = None
    loss_factor: float | None = None
    expected_loss_factor: float | None = None
    health_events: dict[str, int] | None = None
    """By kind, as is the next."""
    health_faults: dict[str, int] | None = None
