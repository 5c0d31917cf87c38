import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from helpers import twin
from pipeline import TimeWindow
from pipeline.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")
N, K = 5, 13


def scene(entering):
    rng = np.random.default_rng(3)
    return twin.noise(rng, 150, N), twin.noise(rng, 150, entering, N), twin.noise(rng, 2, N)


def streamed(cut, secondary, bank, size):
    window = TimeWindow(K)
    results = [window.detect(cut[i : i + size], secondary[i : i + size], bank) for i in range(0, len(cut), size)]
    return (np.concatenate([getattr(result, name) for result in results]) for name in ("m", "q", "valid"))


@pytest.mark.parametrize("size", [1, 2, 7, 64, 150])
@pytest.mark.parametrize("entering", [1, 3, 12, 13])
def test_any_frame_size_matches_the_twin(entering, size):
    cut, secondary, bank = scene(entering)
    m, q, valid = streamed(cut, secondary, bank, size)
    twin_m, twin_q = twin.time_forms(cut, secondary, bank, K)
    assert_allclose(m, twin_m, rtol=1e-8)
    assert_allclose(q, twin_q, rtol=1e-8)
    assert_array_equal(valid, entering * np.arange(1, 151) >= K)


@pytest.mark.parametrize("size", [1, 16, 150])
@pytest.mark.parametrize("scale", [1e9, np.nan])
def test_a_spike_or_a_nan_leaves_no_trace(scale, size):
    cut, secondary, bank = scene(1)
    twin_m, _ = twin.time_forms(cut, secondary, bank, K)
    secondary[40] *= scale
    m, _, valid = streamed(cut, secondary, bank, size)
    clear = np.r_[:40, 40 + K : 150]
    assert_allclose(m[clear], twin_m[clear], rtol=1e-8)
    assert not valid[40 : 40 + K].any()


def test_refused_and_empty_calls_and_reused_buffers_leave_the_window_alone_and_reset_empties_it():
    cut, secondary, bank = scene(1)
    window, buffer = TimeWindow(K), secondary[:20].copy()
    window.detect(cut[:20], buffer, bank)
    buffer[:] = 0
    window.detect(cut[:0], secondary[:0], bank)
    for change, message in [
        ({"pfa": 0}, "pfa"),
        ({"threads": 0}, "threads"),
        ({"secondary": np.ones((150, K + 1, N), complex)}, "J = 14"),
        ({"secondary": secondary[:, :0]}, "J = 0"),
        ({"cut": cut[:, :3], "secondary": secondary[..., :3]}, "reset"),
    ]:
        with pytest.raises(InputError, match=message):
            window.detect(**{"cut": cut, "secondary": secondary, "steering": bank, **change})
    expected = twin.time_forms(cut, secondary, bank, K)[0][20:]
    assert_allclose(window.detect(cut[20:], secondary[20:], bank).m, expected, rtol=1e-8)
    window.reset()
    assert not window.detect(cut[: K - 1], secondary[: K - 1], bank).valid.any()


@pytest.mark.parametrize("training", [0, 2.5, N - 1])
def test_bad_training_is_refused(training):
    with pytest.raises(InputError, match="training"):
        TimeWindow(training).detect(*scene(1))
