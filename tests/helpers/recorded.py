"""Three small frames, and reading a recording's frames back."""

import numpy as np

from pipeline.config.settings import InputSettings
from pipeline.frontend.cube import order_cube
from pipeline.sources.files import FileSource

IQ = np.random.default_rng(0).integers(-300, 300, (3, 4, 2, 20, 2)).astype("<i2")
CUBES = IQ[..., 0] + 1j * IQ[..., 1]
ROWS = IQ.swapaxes(2, 3).reshape(-1, 4)
"""As a recorder has them: each sample with I and Q of both channels."""
RAW = {"shape": "4,2,20", "axes": "pulse,channel,range"}


def source(paths, **settings):
    return FileSource(paths if isinstance(paths, list) else [paths], InputSettings(**settings))


def read(paths, **settings):
    frames = source(paths, **settings).frames(None)
    return np.array([order_cube(frame.arrays["cube"], frame.axes["cube"]) for frame in frames])
