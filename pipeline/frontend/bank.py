"""The steering bank of each mode."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pipeline.config.settings import DetectionSettings
from pipeline.detection.steering import steering_at
from pipeline.errors import InputError
from pipeline.frontend.step import Geometry
from pipeline.model.arrays import Array, Complexes, Floats, Indices
from pipeline.model.axes import Mode
from pipeline.model.limits import MOST_VECTORS, require_within

# Each further vector costs every target some sensitivity. So one for an aliased speed is left out if the bank has
# another with this squared cosine to it. An aliased target then loses about half a dB more than others.
_COVERED = 0.74


@dataclass(frozen=True)
class Bank:
    """(M, N) steering vectors, with the (M,) Doppler, angle and elevation of each: NaN where it has none.

    `places` gives, for each of those three that the vectors follow, the (N,) place of each element along it. A vector
    is for a Doppler that is higher by its `alias` in whole cycles per pulse. So many `aliases` are tested, and each
    turns the elements by their `delays` (N,) once more. With a phase code it turns the pulses' own channels instead,
    which the `coding` (N, N) makes of the elements.
    """

    vectors: Array
    doppler: Array
    angle: Array
    elevation: Array
    alias: Indices
    places: dict[str, Floats]
    delays: Floats
    aliases: int = 1
    coding: Floats | None = None

    def aliased(self, vector: Array, alias: int) -> Array:
        """Return what a `vector` becomes at an `alias`."""
        turns = steering_at(alias, self.delays)
        return np.asarray(vector * turns if self.coding is None else self.decoded(turns) @ vector)

    def decoded(self, factors: Array) -> Array:
        """Return the matrix that (N,) `factors` on the pulses' own channels are for the elements."""
        if self.coding is None:
            return np.diag(factors)
        return np.linalg.solve(self.coding, factors.reshape(-1, 1) * self.coding)


def parse_frequencies(text: str, name: str) -> Array:
    """Read `grid:M`, which is i/M − 0.5 for i = 0..M−1, or a comma-separated list."""
    kind, _, size = text.strip().lower().partition(":")
    try:
        count = int(size) if kind == "grid" else 0
        values = np.arange(min(count, MOST_VECTORS + 1)) / count - 0.5 if count else np.array(text.split(","), float)
    except ValueError:
        values = np.empty(0)
    if not values.size or not np.all((values >= -0.5) & (values < 0.5)):
        raise InputError(f"{name} {text!r}: give grid:M, or comma-separated values from -0.5 up to but not 0.5")
    require_within(f"the count of {name}", max(count, len(values)), MOST_VECTORS)
    return values


def make_bank(settings: DetectionSettings, geometry: Geometry) -> Bank:
    """Build a mode's bank. Angle runs fastest, then elevation, the alias, and in joint mode Doppler.

    Frequencies that are left out default to the bins of a DFT over the whole span.
    """
    places, pulses = element_places(settings.mode, geometry), np.array(geometry.tested.places("pulse"), float)
    doppler, in_time = np.array([np.nan]), np.ones((1, 1), complex)
    if "doppler" in places:
        doppler = _frequencies(settings.dopplers, "dopplers", pulses)
        in_time = steering_at(doppler, pulses)
    array = measured_bank(np.ones((1, 1), complex)) if settings.mode == "temporal" else _array_bank(settings, geometry)
    require_within("the count of steering vectors", len(doppler) * len(array.vectors), MOST_VECTORS)
    angle, elevation, alias = (np.tile(values, len(doppler)) for values in (array.angle, array.elevation, array.alias))
    vectors, delays = np.kron(in_time, array.vectors), np.tile(array.delays, in_time.shape[1])
    coding = None if array.coding is None else np.asarray(np.kron(np.eye(in_time.shape[1]), array.coding))
    dopplers = np.repeat(doppler, len(array.vectors))
    return Bank(vectors, dopplers, angle, elevation, alias, places, delays, array.aliases, coding)


def _frequencies(text: str | None, name: str, places: Floats) -> Floats:
    if text is not None:
        return parse_frequencies(text, name)
    require_within(f"the count of {name}", span := beamwidths(places), MOST_VECTORS)
    return np.fft.fftshift(np.fft.fftfreq(span))


def beamwidths(places: Floats) -> int:
    """Return how many beams of elements at these `places` fill one cycle."""
    return math.ceil(np.ptp(places)) + 1


def _array_bank(settings: DetectionSettings, geometry: Geometry) -> Bank:
    """Return the vectors over the channels alone."""
    places, texts = geometry.array_places, {"angle": settings.angles, "elevation": settings.elevations}
    if texts["elevation"] is None and "angle" not in places:  # an upright line takes the grid of a level one
        texts["elevation"] = settings.angles
    elif texts["elevation"] is None and "elevation" in places and beamwidths(places["elevation"]) <= 2:
        texts["elevation"] = "0"
    axes = {name: _frequencies(texts[name], f"{name}s", positions) for name, positions in places.items()}
    require_within("the count of steering vectors", math.prod(map(len, axes.values())), MOST_VECTORS)
    grids = np.meshgrid(*(axes.get(name, [np.nan]) for name in ("angle", "elevation")))
    aims = {"angle": grids[0].ravel(), "elevation": grids[1].ravel()}
    vectors = np.prod([steering_at(aims[name], positions) for name, positions in places.items()], axis=0)
    delays = np.array(geometry.channel_delays or np.zeros(geometry.channels))
    bank = replace(measured_bank(vectors), angle=aims["angle"], elevation=aims["elevation"], delays=delays)
    bank = replace(bank, coding=geometry.coding)
    if settings.doppler_aliases and geometry.aliases == 1 and (np.ptp(delays) or geometry.phase_code):
        raise InputError(
            "doppler_aliases needs all the channels of a phase code, and a loop_period that is in a simple ratio to "
            "the pulses' interval"
        )
    return _with_aliases(bank, geometry.aliases) if settings.doppler_aliases else bank


def _with_aliases(bank: Bank, aliases: int) -> Bank:
    """Add the vectors of the aliased speeds that the bank does not cover yet, from the level ones outwards."""
    count, channels = bank.vectors.shape
    vectors: Complexes = np.empty((min(aliases * count, MOST_VECTORS + 1), channels), complex)
    vectors[:count], kept = bank.vectors, [(0, index) for index in range(count)]
    for alias in range(1, aliases):
        for index in np.argsort(np.abs(np.nan_to_num(bank.elevation)), kind="stable").tolist():
            vector = vectors[len(kept)] = bank.aliased(bank.vectors[index], alias)
            if np.abs(vectors[: len(kept)] @ vector.conj()).max() ** 2 < _COVERED * channels**2:
                kept.append((alias, index))
                require_within("the count of steering vectors", len(kept), MOST_VECTORS)
    alias_of, like = np.array(kept).T
    aims = bank.doppler[like], bank.angle[like], bank.elevation[like]
    return Bank(vectors[: len(kept)], *aims, alias_of, bank.places, bank.delays, aliases, bank.coding)


def element_places(mode: Mode, geometry: Geometry) -> dict[str, Floats]:
    """Return a Bank's `places`."""
    pulses, array = np.array(geometry.tested.places("pulse"), float), geometry.array_places
    if mode == "joint":
        in_space = {name: np.tile(positions, len(pulses)) for name, positions in array.items()}
        return {"doppler": np.repeat(pulses, geometry.channels)} | in_space
    return {"doppler": pulses} if mode == "temporal" else array


def measured_bank(vectors: Array) -> Bank:
    """Wrap (M, N) measured vectors, which have no known Doppler or angle."""
    require_within("the count of steering vectors", len(vectors), MOST_VECTORS)
    unknown = np.full(len(vectors), np.nan)
    return Bank(vectors, unknown, unknown, unknown, np.zeros(len(vectors), np.int64), {}, np.zeros(vectors.shape[1]))


def best_tones(vectors: Array, places: dict[str, Floats]) -> dict[str, list[float]]:
    """Return the Doppler and angle, to an eighth of a beamwidth, of the tone that each of `vectors` is most like."""
    indices = tuple(positions.astype(int) for positions in places.values())
    sizes, found = [8 * int(index.max() + 1) for index in indices], []
    for vector in vectors:
        aperture = np.zeros(sizes, complex)
        aperture[indices] = vector
        found.append(np.unravel_index(np.abs(np.fft.fftn(aperture)).argmax(), sizes))
    return dict(zip(places, ((np.array(found) / sizes + 0.5) % 1 - 0.5).T.tolist(), strict=True))
