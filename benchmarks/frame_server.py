"""Time StreamDetector in whichever release runs this: a line of JSON in, and the seconds out."""

import json
import logging
import sys
import time
from functools import cache
from itertools import cycle

import numpy as np

from pipeline import StreamDetector


@cache
def stream(line: str) -> tuple[StreamDetector, cycle, str | None]:
    path, settings, axes = json.loads(line)
    return StreamDetector(**settings, threads=1), cycle(np.load(path)), axes


logging.disable()
np.empty(30 << 20, np.uint8)  # glibc then keeps freed memory, as it does in the stages
for request in sys.stdin:
    detector, cubes, names = stream(request)
    start = time.perf_counter()
    for _ in range(16):  # one frame in so many has its samples checked
        detector.process(next(cubes), names)
    print((time.perf_counter() - start) / 16, flush=True)
