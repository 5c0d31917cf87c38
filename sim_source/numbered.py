"""What the simulators share as sources."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from itertools import count, islice
from typing import Any

from pipeline.config.layers import Layer
from pipeline.model.frame import Frame

DEFAULT_FRAMES = 1000


class NumberedFrames(ABC):
    """A source that can make any frame alone, from its index."""

    settings: dict[str, Any]
    defaults: Layer
    _resumed = 0

    @abstractmethod
    def frame(self, index: int) -> Frame:
        """Make one frame, with its truth in `meta`."""

    def length(self, limit: int | None) -> int | None:
        """How many frames the `frames` setting asks for; None for no end."""
        return DEFAULT_FRAMES if limit is None else limit or None

    def frames(self, limit: int | None) -> Iterator[Frame]:
        """Yield frames from index 0, or from where a run resumes."""
        return map(self.frame, islice(count(), self._resumed, self.length(limit)))

    def resume_at(self, start: int) -> None:
        """Leave out the frames before number `start`."""
        self._resumed = start
