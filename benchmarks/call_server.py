"""Time detect_cube in whichever release runs this: a line of JSON in, and the seconds out."""

import json
import sys
import time
from functools import lru_cache

import numpy as np
from timing import noise

from pipeline import detect_cube, make_detector, steering_vectors

cached_noise = lru_cache(maxsize=1)(noise)
np.empty(30 << 20, np.uint8)  # glibc then keeps freed memory, as it does in the stages
for line in sys.stdin:
    shape, vectors, name, options, path = json.loads(line)
    cube, bank = cached_noise(*shape), steering_vectors(np.arange(vectors) / vectors - 0.5, shape[-1])
    detector, start = make_detector(name), time.perf_counter()
    result = detect_cube(cube, bank, detector=detector, threads=1, **options)
    seconds = time.perf_counter() - start
    if path:
        np.save(path, result.statistic)
    print(seconds, flush=True)
