"""Time StreamDetector in whichever release runs this: a line of JSON in, and the seconds out."""

import json
import logging
import sys
import time
from functools import cache
from itertools import islice

import numpy as np

from pipeline import StreamDetector, open_recording
from sim_source.simulator import Simulator

FRAMES = 16
"""One in so many has its samples checked."""


@cache
def stream(path: str) -> tuple[StreamDetector, list]:
    """With no recording's `path`, it is the demo."""
    source = open_recording(path) if path else Simulator()
    frames = source.frames() if path else source.frames(FRAMES)
    return StreamDetector(source.config if path else source.defaults, threads=1), list(islice(frames, FRAMES))


logging.disable()
np.empty(30 << 20, np.uint8)  # glibc then keeps freed memory, as it does in the stages
for line in sys.stdin:
    detector, frames = stream(*json.loads(line))
    start = time.perf_counter()
    for frame in frames:
        detector.process(frame.arrays["cube"], frame.axes["cube"])
    print((time.perf_counter() - start) / FRAMES, flush=True)
