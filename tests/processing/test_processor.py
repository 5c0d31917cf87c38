import numpy as np
import pytest

from sim_source.simulator import Simulator


@pytest.mark.parametrize(
    ("shape", "settings", "message"),
    [
        ((2000, 1, 2), {}, "N in the temporal mode is 2,000, above the limit of 1,024"),
        ((2, 1, 9), {"training": 10**9}, "training is 1,000,000,000, above"),
        ((2, 1, 9), {"dopplers": "grid:99999999999"}, "count of dopplers"),
        ((2, 2, 20), {"mode": "joint", "dopplers": "grid:200", "angles": "grid:200"}, "count of steering vectors"),
        ((1, 1, 20_000), {"dopplers": "grid:16384"}, "count of tests"),
    ],
)
def test_sizes_past_the_limits_are_refused(process, shape, settings, message):
    with pytest.raises(ValueError, match=message):
        process(np.ones(shape, np.complex64), **settings)


def tone(frequency, n):
    return np.exp(2j * np.pi * frequency * np.arange(n))


def test_measured_steering_vectors(tmp_path, process):
    np.save(tmp_path / "bank.npy", [tone(-0.3, 16), 2j * tone(0.08, 16)])
    from_file, from_list = (
        process(Simulator(), frames=1, statistics="all", **bank)[0].statistics.values
        for bank in ({"steering": tmp_path / "bank.npy"}, {"dopplers": "-0.3,0.08"})
    )
    np.testing.assert_allclose(from_file, from_list, rtol=1e-10)
