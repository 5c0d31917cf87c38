"""A detector and a source as plug-ins. After `pip install ./examples/plugin`:

cfarstream threshold --detector blend:weight=0.5
cfarstream run --source bench --detector blend --frames 10 --out run.h5
"""

import numpy as np


def blend(m, q, n, k, weight=0.3):
    """The AMF plus a fraction of the energy outside the steering vector."""
    return m + weight * (q - m)


def bench(cells=256, seed=0):
    """Yield (pulse, channel, range) cubes, as your receiver's driver would."""
    rng = np.random.default_rng(seed)
    while True:
        yield rng.normal(size=(8, 1, cells)) + 1j * rng.normal(size=(8, 1, cells))
