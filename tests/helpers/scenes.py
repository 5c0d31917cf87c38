"""A scene whose places are known, and finding its objects in a picture."""

from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import true_paths
from matplotlib.colors import to_rgb

from pipeline.config.layers import layer_of, resolve
from pipeline.processing.processor import Processor
from pipeline.sources.files import file_source

FRAMES, FRAME_S = 20, 0.1
POST = np.array([-1.0, 4.0])
_WALKER_START, _WALKER_VELOCITY = np.array([1.0, 2.0]), np.array([0.0, 0.8])


def walker_at(frame):
    return _WALKER_START + _WALKER_VELOCITY * FRAME_S * frame


def walker_range_rate(frame):
    return _target(walker_at(frame), _WALKER_VELOCITY).speed


def _target(place, velocity):
    metres = np.hypot(*place)
    return true_paths.Target(metres, place @ velocity / metres, np.degrees(np.arctan2(*place)), 0, 40)


@cache
def walker_and_post():
    """Return the results of a BGT60's capture, in which a point walks straight ahead and another stands."""
    board, random = true_paths.BOARDS["BGT60TR13C"], np.random.default_rng(0)
    targets = ([_target(walker_at(frame), _WALKER_VELOCITY), _target(POST, np.zeros(2))] for frame in range(FRAMES))
    with TemporaryDirectory() as folder:
        path, config = true_paths.write_capture(
            Path(folder), board, [true_paths.frame(board, pair, random) for pair in targets]
        )
        layer = layer_of(config | {"preset": "auto"})
        source = file_source([path], [layer])
        return tuple(map(Processor(resolve(source.defaults, layer)).process, source.frames(None)))


def named_rows(scene, table, rows):
    """Return the packed `rows` of a scene's tracks or peaks as maps."""
    return [dict(zip(scene["fields"][table], row, strict=True)) for row in rows]


def middle_of(pixels, colour, tolerance=0.02):
    """Return the median column and row of the pixels that have a colour, or None if there are none."""
    places = np.argwhere(np.abs(pixels[..., :3] - to_rgb(colour)).max(axis=2) < tolerance)
    return np.median(places, axis=0)[::-1] if len(places) else None
