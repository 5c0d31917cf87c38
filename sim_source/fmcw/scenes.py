"""The named scenes. Ranges are nominal cells, Dopplers cycles per loop, and angles cycles per element.

Each scene begins with its probes: weak points, put where the scene makes detection hard, which measure Pd against SNR.
"""

from collections.abc import Callable

import numpy as np

from sim_source.fmcw.placing import FIELD, Body, Placement, Span
from sim_source.fmcw.room import add_room
from sim_source.fmcw.scatterers import CLUTTER, scatterer_rows

_PERSON = Body(scatterers=12, cells=2.5, doppler=0.08, angle=0.01)
_CAR = Body(scatterers=16, cells=20, doppler=0.005, angle=0.02)
_PROBE_DB: Span = (8, 28)
_MASKED_PROBE_DB: Span = (8, 48)
_BUSY_DOPPLER = 0.25
_ALIASED_DOPPLER = 1 + _BUSY_DOPPLER
_LANE_ENDS: Span = (25, 230)
_LANE_JITTER, _WIDEST_LANE = 5, 0.2
_HEDGE_STEP_CELLS, _HEDGE_DB, _PATCH_DB = 0.7, 28, 22


def _probes(
    scene: Placement, count: int, doppler: float | None = None, span: Span = FIELD, snr_db: Span = _PROBE_DB
) -> None:
    for _ in range(count):
        scene.add_object(scene.speed() if doppler is None else doppler, scene.bearing(), span=span, snr_db=snr_db)


def _reflectors(scene: Placement) -> None:
    for _ in range(scene.count(6)):
        scene.add_object(0, scene.bearing())


def _lane(scene: Placement, nominal: int) -> list[float]:
    """Return where vehicles start that follow one another at nearly even gaps."""
    count = max(scene.count(nominal), 2)
    jitter = _LANE_JITTER / max(scene.scale, 1)
    return list(map(float, np.linspace(*_LANE_ENDS, count) + scene.lasting.uniform(-jitter, jitter, count)))


def _points(scene: Placement, probes: int, probe_db: Span = _PROBE_DB) -> None:
    _probes(scene, probes, snr_db=probe_db)
    _reflectors(scene)
    for _ in range(scene.count(6)):
        scene.add_object(scene.speed(), scene.bearing())


def _interference(scene: Placement, probes: int) -> None:
    _points(scene, probes, _MASKED_PROBE_DB)


def _people(scene: Placement, probes: int) -> None:
    _probes(scene, probes)
    _reflectors(scene)
    for _ in range(scene.count(4)):
        scene.add_object(scene.speed(), scene.bearing(0.35), _PERSON)


def _cars(scene: Placement, probes: int) -> None:
    _probes(scene, probes)
    _reflectors(scene)
    for _ in range(scene.count(3)):
        scene.add_object(scene.speed(), scene.bearing(0.35), _CAR, span=(40, 225))


def _queue(scene: Placement, probes: int) -> None:
    doppler, angle = scene.speed(), scene.bearing(_WIDEST_LANE)
    _probes(scene, probes, doppler)
    _reflectors(scene)
    for start in _lane(scene, 10):
        scene.add_object(scene.lasting.normal(doppler, 0.005), scene.lasting.normal(angle, 0.01), start=start)


def _hedge(scene: Placement, probes: int) -> None:
    for _ in range(probes):
        scene.add_object(scene.lasting.uniform(-0.08, 0.08), scene.bearing(), snr_db=_MASKED_PROBE_DB)
    cells = np.arange(*scene.cells((4, 252)), _HEDGE_STEP_CELLS, dtype=float)
    leaves = scatterer_rows(
        CLUTTER,
        range=cells,
        doppler=scene.passing.normal(0, 0.03, len(cells)),
        angle=scene.lasting.normal(scene.bearing(_WIDEST_LANE), 0.01, len(cells)),
        snr_db=_HEDGE_DB + 10 * np.log10(scene.passing.exponential(size=len(cells))),
        phase=scene.passing.random(len(cells)),
    )
    scene.add(leaves)


def _fast(scene: Placement, probes: int) -> None:
    _probes(scene, probes, _BUSY_DOPPLER)
    _reflectors(scene)
    for start in _lane(scene, 6):
        scene.add_object(scene.lasting.normal(_ALIASED_DOPPLER, 0.01), scene.bearing(0.3), start=start, snr_db=(30, 50))


def _patch(scene: Placement, probes: int) -> None:
    """The patch counts as one object, since each of its spikes is a true echo that stands alone."""
    _probes(scene, probes, _BUSY_DOPPLER, span=(130, FIELD[1]))
    _reflectors(scene)
    count = scene.count(120)
    spikes = scatterer_rows(
        scene.objects,
        range=scene.lasting.uniform(*scene.cells((20, 60)), count),
        doppler=scene.passing.normal(_BUSY_DOPPLER, 0.03, count),
        angle=scene.lasting.uniform(-0.4, 0.4, count),
        snr_db=_PATCH_DB + 10 * np.log10(scene.passing.chisquare(1, count)),
        phase=scene.passing.random(count),
    )
    scene.add(spikes)


def _crowd(scene: Placement, probes: int) -> None:
    _probes(scene, probes, _BUSY_DOPPLER)
    _reflectors(scene)
    for _ in range(scene.count(40)):
        scene.add_object(scene.lasting.normal(_BUSY_DOPPLER, 0.04), scene.bearing(), snr_db=(13, 22))


def _room(scene: Placement, probes: int) -> None:
    _probes(scene, probes)
    add_room(scene)


CONTEST_SCENES: dict[str, Callable[[Placement, int], None]] = {
    "empty": _probes,
    "points": _points,
    "people": _people,
    "cars": _cars,
    "queue": _queue,
    "hedge": _hedge,
    "interference": _interference,
    "fast": _fast,
    "patch": _patch,
    "crowd": _crowd,
}
SCENES = CONTEST_SCENES | {"room": _room}
"""Each adds so many probes, and then its own objects."""
