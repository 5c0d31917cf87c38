"""The steps that users apply by habit leave the false-alarm rate as it was designed."""

import numpy as np
import pytest

from helpers import twin
from pipeline import InputError, StreamDetector, steering_vectors

FFT, BINS = {"compress": "fft", "remove_dc": True}, {"mode": "post-doppler"}
HANN = {"range_taper": "hann", "stride": 3}


@pytest.mark.parametrize(
    "settings",
    [
        FFT | BINS,
        FFT | BINS | HANN,
        {"compress": "fft", "real_input": True} | BINS,
        FFT | {"real_input": True} | BINS | HANN,
        {"remove_dc": True},
        {"remove_static": True},
        {"remove_static": True, "mode": "joint", "select": "pulse=0:3"},
        {"remove_static": True, "doppler_taper": "hann"} | BINS,
        {"transmitters": 2, "elements": "0,1,2.5,3,4,7,8,9", "doppler_taper": "hann"} | BINS,
    ],
    ids=str,
)
def test_pfa_holds_at_the_ends_of_range_as_in_the_middle(settings):
    stage, rng, counts, tests = StreamDetector(pfa=0.01, statistics="all", **settings), np.random.default_rng(0), 0, 0
    for _ in range(100):
        cube = twin.noise(rng, 8, 4, 128) + 50 * settings.get("remove_dc", 0)
        cube += 100 * twin.noise(rng, 1, 4, 128) * settings.get("remove_static", 0)
        result = stage.process(cube.real + 0j if "real_input" in settings else cube)
        by_range = np.moveaxis(result.statistics, -2, 0).reshape(result.valid.shape[-1], -1)
        counts, tests = (
            counts + np.sum(by_range > result.detectors[0]["threshold"], axis=1),
            tests + np.isfinite(by_range).sum(axis=1),
        )
    assert counts.sum() / tests.sum() == pytest.approx(0.01, rel=0.1) and not stage.health
    for end in (np.s_[:6], np.s_[-6:]):
        assert counts[end].sum() / tests[end].sum() == pytest.approx(0.01, rel=0.35)


def test_cells_keep_their_numbers_when_bins_are_left_out():
    cube = twin.noise(np.random.default_rng(0), 4, 1, 256) + 3 * steering_vectors(50 / 256, 256) + 999
    for select, first in (("range=0:256", 2), ("range=20:", 20)):
        result = StreamDetector(**FFT, range_taper="hann", select=select, pfa=1e-6).process(cube)
        assert result.first_range == first and result.peaks["range"].round().tolist() == [50]


def test_matlabs_sign_for_a_taylor_window_works_and_a_window_that_is_not_finite_is_refused():
    cube = twin.noise(np.random.default_rng(0), 4, 1, 100)
    ours, matlabs = (
        StreamDetector(compress="fft", range_taper=f"taylor:4:{level}").process(cube) for level in (30, -30)
    )
    assert ours.valid.all() and ours.statistics.tobytes() == matlabs.statistics.tobytes()
    with pytest.raises(InputError, match="not finite"):
        StreamDetector(compress="fft", range_taper="kaiser:nan")
