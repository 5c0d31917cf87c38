"""The scene `room`: three walkers whose paths cross, and furniture. It is laid out in metres, level with the radar.

A place or a velocity is a complex number, with x (to the right) as its real part and y (ahead) as its imaginary part.
"""

import cmath
import math

import numpy as np

from pipeline.model.arrays import Array, Floats
from sim_source.fmcw.placing import Placement
from sim_source.fmcw.scatterers import scatterer_rows

WALKERS = 3
_CENTRE, _DEPTH_M = 5j, 10.0
_HALF_LENGTH_M, _HALF_WIDTH_M, _OFF_CENTRE_M = (2.2, 2.8), (0.4, 0.8), 0.3
_FASTEST_M_S, _STRIDE_S = (1.0, 1.5), (1.0, 1.3)
_FURNITURE = -3.4 + 3.5j, -3.3 + 7.2j, -0.8 + 8.8j, 1.9 + 8.6j, 3.5 + 5.6j, 1.6 + 1.9j
_BODY_M, _TREMOR_M_S = 0.18, 0.06
# Four scatterers of the trunk, then elbows, hands, knees and feet. A foot's speed swings up to twice the body's.
_SWINGS = np.array([0, 0, 0, 0, 0.3, -0.3, 0.6, -0.6, -0.5, 0.5, -1, 1])
_POWERS = np.where(_SWINGS, 0.05, 0.15)


def add_walker(scene: Placement, heading: float) -> None:
    """Add someone who walks to and fro along `heading`, round a narrow oval, and slows down for the turns."""
    lasting, passing, parts = scene.lasting, scene.passing, len(_SWINGS)
    length, width = lasting.uniform(*_HALF_LENGTH_M), lasting.choice([-1, 1]) * lasting.uniform(*_HALF_WIDTH_M)
    centre = _CENTRE + complex(*lasting.uniform(-_OFF_CENTRE_M, _OFF_CENTRE_M, 2))
    turning, striding = lasting.uniform(*_FASTEST_M_S) / length, math.tau / lasting.uniform(*_STRIDE_S)
    lap, stride = lasting.uniform(0, math.tau, 2) + np.array([turning, striding]) * scene.seconds
    along = cmath.exp(1j * heading)
    place = centre + along * complex(length * math.cos(lap), width * math.sin(lap))
    velocity = along * turning * complex(-length * math.sin(lap), width * math.cos(lap))
    build = _BODY_M * (lasting.uniform(-1, 1, parts) + 1j * lasting.uniform(-1, 1, parts))
    places = place + build - build.mean() + _SWINGS * velocity * math.sin(stride) / striding
    velocities = velocity * (1 + _SWINGS * math.cos(stride))
    velocities += passing.normal(0, _TREMOR_M_S, parts) + 1j * passing.normal(0, _TREMOR_M_S, parts)
    _add(scene, places, velocities, _POWERS * passing.exponential(size=parts), passing.random(parts))


def add_furniture(scene: Placement) -> None:
    """Add six fixed points round the walkers."""
    for place in _FURNITURE:
        moved = place + complex(*scene.lasting.uniform(-_OFF_CENTRE_M, _OFF_CENTRE_M, 2))
        _add(scene, np.array([moved]), np.zeros(1), np.ones(1), scene.lasting.random(1))


def add_room(scene: Placement) -> None:
    """Add the walkers, whose headings are evenly spread, and then the furniture."""
    first = scene.lasting.uniform(0, math.pi)
    for walker in range(WALKERS):
        add_walker(scene, first + walker * math.pi / WALKERS)
    add_furniture(scene)


def _add(scene: Placement, places: Array, velocities: Array, powers: Floats, phases: Floats) -> None:
    """For a radar of short reach, the room and the speeds shrink together."""
    radar, distances = scene.radar, np.abs(places)
    shrink = min(radar.cells * radar.metres_per_cell / _DEPTH_M, 1)
    cells = shrink * distances / radar.metres_per_cell
    rates = shrink * (velocities * places.conj()).real / distances
    rows = scatterer_rows(
        scene.objects,
        range=cells,
        doppler=rates * radar.loop_s / (radar.metres_per_cell * radar.cells_per_cycle),
        angle=places.real / distances / 2,
        snr_db=scene.snr_at(float(cells.mean())) + 10 * np.log10(powers),
        phase=phases,
    )
    scene.add(rows)
