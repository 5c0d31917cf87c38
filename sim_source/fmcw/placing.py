"""Putting objects into one frame of a scene."""

import math
from typing import NamedTuple

import numpy as np

from pipeline.model.arrays import Rows
from sim_source.fmcw.radar import Radar
from sim_source.fmcw.scatterers import SCATTERER, scatterer_rows

Span = tuple[float, float]

NOMINAL_CELLS = 256
"""Scenes are laid out for so many range cells. Places and counts are scaled to the radar's own."""
FIELD: Span = (12, 240)
_NEAREST_CELL = 3  # the front end leaves out those next to DC
_SPEEDS: Span = (0.08, 0.38)
_WEAKEST_DB, _STRONGEST_DB, _CROSS_SECTION_SPREAD_DB = 15, 70, 4


class Body(NamedTuple):
    """A kind of object: how many `scatterers` it has, and how far they reach to each side of its centre."""

    scatterers: int = 1
    cells: float = 0
    doppler: float = 0
    angle: float = 0


POINT = Body()


class Placement:
    """Gathers a frame's scatterers, `elapsed` loops after the scene began.

    What an object keeps from frame to frame is drawn from `lasting`, and what flickers from `passing`. So a scene
    moves continuously if each frame is given the same `lasting` numbers.
    """

    def __init__(
        self, radar: Radar, lasting: np.random.Generator, passing: np.random.Generator, elapsed: float
    ) -> None:
        self.lasting, self.passing = lasting, passing
        self.scale = radar.cells / NOMINAL_CELLS
        self.objects = 0
        self.radar, self._elapsed = radar, elapsed
        self.seconds = elapsed * radar.loop_s
        self._parts = [np.empty(0, SCATTERER)]

    def scatterers(self) -> Rows:
        """Return all that has been added."""
        return np.concatenate(self._parts)

    def count(self, nominal: int) -> int:
        """Return how many objects are as dense in range as so many are in the nominal cells."""
        return math.ceil(nominal * self.scale)

    def cells(self, span: Span) -> Span:
        """Return a nominal span of range in the radar's own cells."""
        return max(span[0] * self.scale, _NEAREST_CELL), span[1] * self.scale

    def speed(self) -> float:
        """Draw a Doppler in either direction, clear of both zero and aliasing."""
        return float(self.lasting.choice([-1, 1]) * self.lasting.uniform(*_SPEEDS))

    def bearing(self, widest: float = 0.4) -> float:
        """Draw an angle."""
        return self.lasting.uniform(-widest, widest)

    def add_object(
        self,
        doppler: float,
        angle: float,
        body: Body = POINT,
        *,
        span: Span = FIELD,
        start: float | None = None,
        snr_db: Span | None = None,
    ) -> None:
        """Add an object that begins at the nominal cell `start`, or anywhere in its `span`, round which it wraps.

        Its SNR is drawn from `snr_db`, or else falls with the fourth power of its range.
        """
        lasting, passing, count = self.lasting, self.passing, body.scatterers
        near, far = self.cells(span)
        first = lasting.uniform(near, far) if start is None else start * self.scale
        cycles = doppler * self._elapsed
        centre = near + (first - near + cycles * self.radar.cells_per_cycle) % (far - near)
        total_db = self.snr_at(centre) if snr_db is None else lasting.uniform(*snr_db)
        reach = body.cells * min(self.scale, 1)
        rows = scatterer_rows(
            self.objects,
            range=centre + lasting.uniform(-reach, reach, count),
            doppler=doppler + passing.uniform(-body.doppler, body.doppler, count),
            angle=angle + lasting.uniform(-body.angle, body.angle, count),
            snr_db=total_db + 10 * np.log10(passing.dirichlet(np.ones(count))),
            phase=(lasting.random(count) + cycles) % 1,
        )
        self.add(rows)

    def add(self, rows: Rows) -> None:
        """Add scatterers as they are: clutter, or those of the next object."""
        self._parts.append(rows)
        self.objects = max(self.objects, int(rows["target"].max()) + 1)

    def snr_at(self, cell: float) -> float:
        """Draw the SNR in dB of an object in this cell."""
        level = _STRONGEST_DB - 40 * math.log10(cell / (FIELD[0] * self.scale))
        return min(max(level + self.lasting.normal(0, _CROSS_SECTION_SPREAD_DB), _WEAKEST_DB), _STRONGEST_DB)
