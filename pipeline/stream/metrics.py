"""A stage's counters for Prometheus. They are read when it asks, so they cost the stream nothing."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import accumulate
from typing import Any
from urllib.parse import urlsplit

from pipeline.errors import InputError
from pipeline.model.readings import LATENCY_BUCKETS_S, Latencies, Readings
from pipeline.stream.link import Link
from pipeline.stream.security import is_local

log = logging.getLogger(__name__)

_HELP = {
    "frames": "Frames sent, tested or stored",
    "dropped_frames": "Frames that were not, by cause",
    "resent_frames": "Frames sent again",
    "bad_messages": "Messages refused",
    "detections": "Tests above the threshold",
    "invalid_cells": "Cells that could not be tested",
    "waiting_seconds": "Time spent waiting for a neighbour or the clock",
    "computing_seconds": "The rest of the time",
    "latency_seconds": "From sending a frame to its result",
    "loss_factor": "The mean loss factor of the last frame",
    "expected_loss_factor": "What the model makes it",
    "health_events": "Health events that have begun, by kind",
    "health_faults": "1 while a health event of this kind lasts",
}


def host_and_port(setting: str, text: str) -> tuple[str, int]:
    """Read PORT or HOST:PORT. The host defaults to loopback."""
    try:
        address = urlsplit(f"//{text if ':' in text else '127.0.0.1:' + text}")
        if address.hostname and address.port is not None:
            return address.hostname, address.port
    except ValueError:
        pass
    raise InputError(f"{setting} is {text!r}; give a port, or host:port")


class _Collector:
    def __init__(self, stage: str, links: list[Link], read: Callable[[], Readings]) -> None:
        self._stage, self._links, self._read, self._start = stage, links, read, time.monotonic()

    def collect(self) -> Iterator[Any]:
        from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily

        waited = sum(link.waited_s for link in self._links)
        common = {
            "bad_messages": sum(link.refused.count for link in self._links),
            "waiting_seconds": waited,
            "computing_seconds": max(max(link.woke for link in self._links) - self._start - waited, 0),
        }
        family: Any
        for key, value in (self._read()._asdict() | common).items():
            if value is None:
                continue
            name = f"cfarstream_{key}"
            kind = GaugeMetricFamily if key.endswith(("loss_factor", "faults")) else CounterMetricFamily
            if isinstance(value, Latencies):
                family = HistogramMetricFamily(name, _HELP[key], labels=["stage"])
                buckets = zip([*map(str, LATENCY_BUCKETS_S), "+Inf"], accumulate(value.counts), strict=True)
                family.add_metric([self._stage], list(buckets), value.total_s)
            elif isinstance(value, dict):
                family = kind(name, _HELP[key], labels=["stage", "kind" if key.startswith("health") else "cause"])
                for cause, count in value.items():
                    family.add_metric([self._stage, cause], count)
            else:
                family = kind(name, _HELP[key], labels=["stage"])
                family.add_metric([self._stage], value)
            yield family


@contextmanager
def serving_metrics(address: str | None, stage: str, links: list[Link], read: Callable[[], Readings]) -> Iterator[None]:
    """Serve /metrics at `address` for the length of the block, if there is one."""
    if address is None:
        yield
        return
    from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server

    host, port = host_and_port("metrics", address)
    if not is_local(f"tcp://{f'[{host}]' if ':' in host else host}"):
        log.warning("the metrics on %s are open to other hosts", address)
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_Collector(stage, links, read))
    try:
        server, _ = start_http_server(port, host, registry)
    except OSError as error:
        raise InputError(f"metrics {address}: {error.strerror}; give a free port") from None
    try:
        yield
    finally:
        server.shutdown()
        server.server_close()
