"""The order of I and Q. Values that are paired wrongly give each echo a conjugate twin at a mirrored range."""

from typing import NamedTuple

import numpy as np

from pipeline.analysis.capture.echoes import beat_spectra, mean_power, strongest_echoes
from pipeline.frontend.spectra import SWAPPED_LAYOUT
from pipeline.model.arrays import Array, Floats

# So many values of I come before as many of Q. Which of the two is first only mirrors the spectrum.
_RUNS = {("iq", 2): 1, ("iiqq", 2): 2, ("iq", 4): 4}
# So many echoes are looked at. Within so many cells, one is its own mirror image.
_ECHOES, _MAIN_LOBE = 3, 4
# A receiver's own imbalance leaves twins of under this share of the power. Another order must cut them so many times.
_LEAST_TWINS, _FEWER = 0.01, 4.0
# Nor may it have no twins only because it scatters the echoes.
_AS_STRONG = 0.6
# In one frame, a twin counts if it is so many times what noise gives.
_OVER_NOISE = 12.0


class _Reading(NamedTuple):
    """The twins' share of the echoes' power, as a mean over the frames; and the mean spectrum."""

    twins: float
    power: Floats


def likelier_order(cubes: Array, layout: str, lanes: int, downward: bool) -> tuple[str, int] | None:
    """Return a layout and a count of lanes under which `cubes` (frame, chirp, receiver, sample) have no twins."""
    receivers, samples = cubes.shape[2:]
    swapped = layout.startswith("q")
    stated = SWAPPED_LAYOUT[layout] if swapped else layout, lanes
    if stated not in _RUNS or samples % 2 or cubes[0].size % 4:
        return None
    in_order = cubes.swapaxes(2, 3) if lanes == 4 else cubes
    parts = [in_order.imag, in_order.real] if swapped else [in_order.real, in_order.imag]
    values = np.stack([part.reshape(len(cubes), -1, _RUNS[stated]) for part in parts], axis=2)
    twins, power = _read(values, _RUNS[stated], receivers, samples)
    if not twins > _LEAST_TWINS:
        return None
    others = [order for order, run in _RUNS.items() if order != stated and (run < 4 or receivers == 4)]
    readings = {order: _read(values, _RUNS[order], receivers, samples) for order in others}
    fitting = [order for order in others if readings[order].twins < twins / _FEWER]
    fitting = [order for order in fitting if readings[order].power.max() > _AS_STRONG * power.max()]
    if not fitting:
        return None
    best = min(fitting, key=lambda order: (readings[order].twins, -readings[order].power.max()))
    # Echoes are stronger in the nearer half of range.
    power = readings[best].power
    mirrored = (power[1 : samples // 2].sum() < power[samples // 2 + 1 :].sum()) != downward
    return SWAPPED_LAYOUT[best[0]] if mirrored else best[0], best[1]


def _read(values: Array, run: int, receivers: int, samples: int) -> _Reading:
    """Take each frame's `values` as so many I, and then as many Q."""
    groups = values.reshape(len(values), -1, 2, run)
    streams = (groups[:, :, 0] + 1j * groups[:, :, 1]).astype(np.complex64)
    if run == 4:
        streams = streams.reshape(len(values), -1, samples, receivers).swapaxes(2, 3)
    spectra = beat_spectra(streams.reshape(len(values), -1, samples))
    shares = [share for share in map(_twins, spectra) if share is not None]
    return _Reading(float(np.mean(shares)) if shares else np.nan, mean_power(spectra))


def _twins(spectra: Array) -> float | None:
    """Return the twins' share of the strongest echoes' power in (record, frequency); None if there are no echoes."""
    (looks, samples), power = spectra.shape, mean_power(spectra)
    if not len(echoes := strongest_echoes(power, looks, _ECHOES)):
        return None
    total = 0.0
    for mirrored in (-echoes, samples // 2 - echoes):
        products = np.abs(np.mean(spectra[:, echoes] * spectra[:, mirrored], axis=0)) ** 2
        apart = np.abs((echoes - mirrored + samples // 2) % samples - samples // 2) > _MAIN_LOBE
        total += products[apart & (products > _OVER_NOISE * power[echoes] * power[mirrored] / looks)].sum()
    return float(total / np.sum((power[echoes] - np.median(power)) ** 2))
