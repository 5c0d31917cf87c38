"""Saying whom a stage is waiting for."""

import logging
import time
from threading import Event

from pipeline.feedback import progress

log = logging.getLogger(__name__)

PATIENCE_S = 10.0
progress_elsewhere = Event()
"""Set by a supervisor while another of its stages shows progress."""


class Waiting:
    """Warns when a wait grows long, and again each time that it has grown fourfold.

    After a wait has ended, one twice as long passes without remark, up to a minute: the radar may just be slow.
    Time in which a stage shows progress, as it compiles kernels or calibrates a threshold, does not count.
    """

    def __init__(self) -> None:
        self._since: float | None = None
        self._patience = self._due = PATIENCE_S

    def goes_on(self, awaited: str) -> None:
        """Note that the stage is still waiting."""
        now = time.monotonic()
        if self._since is None or progress_elsewhere.is_set():
            self._since = now
        self._since = max(self._since, progress.last_shown())
        if now - self._since >= self._due:
            log.warning(f"waited {now - self._since:.0f} s for {awaited}")
            self._due = 4 * (now - self._since)

    def is_over(self) -> None:
        """Note that it has got what it waited for."""
        if self._since is not None and self._due > self._patience:
            seconds = time.monotonic() - self._since
            log.info(f"going on after a wait of {seconds:.0f} s")
            self._patience = self._due = min(2 * seconds, 6 * PATIENCE_S)
        self._since = None
