"""Where the sensor stands in a room, and which way it looks. docs/points.md has the drawing."""

import math
import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pipeline.model.arrays import Floats

_ANGLES = ("pitch", "yaw", "roll")
_FARTHEST_M = 1e8


class Mount(NamedTuple):
    """Metres and degrees. `pitch` is positive up, `yaw` to the right, and `roll` lowers the sensor's right side."""

    height: float = 0.0
    pitch: float = 0.0
    yaw: float = 0.0
    roll: float = 0.0
    x: float = 0.0
    y: float = 0.0

    @staticmethod
    @lru_cache(maxsize=8)
    def parse(text: str | None) -> "Mount":
        """Read `height=2.5,pitch=-15`, or the same values in their order with no names. This may raise a ValueError."""
        values: dict[str, float] = {}
        for place, entry in enumerate("".join(text.lower().split()).split(",") if text else []):
            name, _, value = entry.rpartition("=")
            name = name or "".join(Mount._fields[place : place + 1])
            try:
                number = float(re.sub("(deg|°)$" if name in _ANGLES else "m$", "", value))
            except ValueError:
                number = math.nan
            if name not in Mount._fields or name in values or not abs(number) <= _FARTHEST_M:
                raise ValueError(
                    f"cannot read {entry!r}; give height, x and y in metres, and pitch, yaw and roll in degrees, each "
                    "at most once, as in height=2.5,pitch=-15"
                )
            values[name] = number
        return Mount(**values)

    @property
    def place(self) -> Floats:
        """The sensor's x, y and z in the room."""
        return np.array([self.x, self.y, self.height])

    @property
    def rotation(self) -> Floats:
        """The matrix whose columns are the sensor's right, ahead and up in the room."""
        return _rotation(self.yaw, self.pitch, self.roll)


@lru_cache(maxsize=8)
def _rotation(yaw: float, pitch: float, roll: float) -> Floats:
    from scipy.spatial.transform import Rotation

    return np.asarray(Rotation.from_euler("ZXY", [-yaw, pitch, roll], degrees=True).as_matrix())
