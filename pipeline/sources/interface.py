"""What a source of frames is."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Protocol, runtime_checkable

from pipeline.config.layers import Layer
from pipeline.model.frame import Frame


@runtime_checkable
class Source(Protocol):
    """Makes frames. It is built from its config keys and pickled to its own process, so open nothing until `frames`.

    One that gives the same frames each time may have a method `resume_at(start)`, which tells it that those before
    number `start` are stored. It need not make them, and any that it does make are not sent.
    """

    settings: dict[str, Any]
    """Its resolved parameters, as plain data for the run file."""
    defaults: Layer
    """Settings that suit its data; the config file and flags override them."""

    def length(self, limit: int | None) -> int | None:
        """How many frames it gives for the `frames` setting; None if there is no end."""

    def frames(self, limit: int | None) -> Iterator[Frame | None]:
        """Yield cube or snapshots frames with rising numbers, and None several times per second while waiting."""
