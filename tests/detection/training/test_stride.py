import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import pipeline
from sim_source.simulator import Simulator


@settings(max_examples=150)
@given(st.integers(1, 24), st.integers(1, 5), st.integers(0, 300), st.integers(0, 10**6), st.floats(0, 5))
def test_independent_cells_keep_stride_one_whatever_the_clutter_and_targets(n, lines, spare, seed, decades):
    rng = np.random.default_rng(seed)
    cube = rng.standard_normal((lines, 2 * n + 5 + spare, 2 * n)).view(complex) @ np.diag(np.logspace(0, decades, n))
    cube[:, 3] *= 10**decades
    cube[0, 1] = np.nan
    choice = pipeline.choose_stride(cube @ np.fft.fft(np.eye(n)))
    assert (choice.stride, choice.wanted) == (1, 1)


def test_a_long_cube_that_is_blank_in_the_middle_is_still_measured():
    cube = Simulator(targets=[], oversampling=2, ranges=6000).frame(0).arrays["cube"][:, 0].T
    cube[1500:4500] = 0
    assert pipeline.choose_stride(cube).stride == 2


def test_a_cube_too_short_for_its_stride_says_what_that_costs(process, caplog):
    process(Simulator(targets=[], oversampling=4, ranges=100, channels=8), frames=1, mode="temporal")
    assert "stride 4 is needed, which takes 132" in caplog.text and "at most 24" in caplog.text
    assert "At stride 3 the 32 training cells are worth about 2" in caplog.text
