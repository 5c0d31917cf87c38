"""The front end on frames large enough to be shared among threads."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from helpers import twin
from pipeline.config.settings import FrontendSettings
from pipeline.frontend.chain import FrontEnd

SETTINGS = FrontendSettings(compress="fft", range_taper="hann", doppler_taper="hann", transmitters=2)


def counts(level=3.0):
    tone = np.exp(
        2j * np.pi * (0.11 * np.arange(128)[:, None, None] + 0.2 * np.arange(4)[:, None] + np.arange(256) / 7)
    )
    return np.round(level * twin.noise(np.random.default_rng(0), 128, 4, 256) + 30_000 * tone).astype(np.complex64)


def literal(cube):
    cube = cube.astype(complex).reshape(64, 8, 256)
    spectra = np.fft.fft(cube * np.hanning(256), norm="ortho") * np.hanning(64)[:, None, None]
    turns = np.exp(-2j * np.pi * np.outer(np.fft.fftfreq(64), np.repeat([0, 0.5], 4)))
    return np.fft.fftshift(np.fft.fft(spectra, axis=0) * turns[..., None], axes=0)


def test_adc_counts_stay_in_single_precision_which_adds_little_to_their_own_rounding():
    cube = counts()
    one, two = (FrontEnd(SETTINGS, None, binned=True).apply(cube, threads)[0] for threads in (1, 2))
    assert_array_equal(one, two)
    assert_array_equal(cube, counts())
    rounding = np.mean(np.hanning(256) ** 2) * np.sum(np.hanning(64) ** 2) / 6
    assert one.dtype == np.complex64 and np.mean(abs(one - literal(cube)) ** 2) < 1e-3 * rounding


@pytest.mark.parametrize("change", ["fractions", "24 bits", "a sum of channels", "double"])
def test_other_samples_are_taken_to_double(change):
    cube = counts()
    if change == "a sum of channels":
        cube = np.round(cube / 4)
        cube[:, 3] = cube[:, 0] + cube[:, 1]
    cube = {"fractions": cube / 7, "24 bits": cube * 256, "double": cube.astype(complex)}.get(change, cube)
    expected = literal(cube)
    assert_allclose(FrontEnd(SETTINGS, None, binned=True).apply(cube, 2)[0], expected, atol=1e-13 * abs(expected).max())
