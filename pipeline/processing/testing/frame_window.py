"""The earlier frames that a window over several frames trains on."""

from collections import deque

import numpy as np

from pipeline.config.settings import DetectionSettings
from pipeline.model.arrays import Array
from pipeline.model.limits import MOST_MESSAGE_BYTES, require_within


class FrameWindow:
    """Holds copies of the latest frames' lines, (line, range, N). A frame of another shape starts it afresh."""

    def __init__(self, settings: DetectionSettings) -> None:
        self._stride = settings.frame_stride
        self._held: deque[Array] = deque(maxlen=settings.earlier_frames)

    def with_earlier(self, lines: Array) -> Array | None:
        """Return the training frames (frame, line, range, N), with `lines` last; None until there are enough."""
        if not (wanted := self._held.maxlen):
            return lines[None]
        require_within("the size in bytes of the training frames", wanted * lines.nbytes, MOST_MESSAGE_BYTES)
        if len(self._held) < wanted or self._held[-1].shape != lines.shape:
            return None
        return np.stack([*list(self._held)[:: self._stride], lines])

    def add(self, lines: Array) -> None:
        """Keep a frame that has been tested."""
        if self._held.maxlen:
            if self._held and self._held[-1].shape != lines.shape:
                self.reset()
            self._held.append(np.array(lines, order="C"))

    def reset(self) -> None:
        """Forget them all."""
        self._held.clear()
