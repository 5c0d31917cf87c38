"""Faults that may come many times per second."""

import logging
import time

log = logging.getLogger(__name__)

_WARNING_S = 5.0


class Complaints:
    """Counts faults, and logs one now and then."""

    def __init__(self) -> None:
        self.count = 0
        self._due = 0.0

    def add(self, text: str) -> None:
        """Count a fault, and log it unless one was logged a moment ago."""
        self.count += 1
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + _WARNING_S
            # The text may quote a peer, who must not write control characters to a terminal.
            shown = "".join(letter if letter.isprintable() else "?" for letter in text[:500])
            log.warning(shown + (f" ({self.count:,} so far)" if self.count > 1 else ""))
