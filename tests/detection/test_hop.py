"""Blocks of cells that share a window."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import pipeline
from helpers import twin
from pipeline import InputError, detect_cube, make_detector, steering_vectors
from sim_source.simulator import Simulator


def lines(frames, **scene):
    return np.array([frame.arrays["cube"][:, 0].T for frame in Simulator(targets=[], **scene).frames(frames)])


@settings(max_examples=60)
@given(
    st.integers(1, 9), st.integers(1, 12), st.integers(0, 5), st.integers(1, 4), st.integers(2, 20), st.integers(0, 60)
)
def test_every_cell_matches_the_twin(n, spare, guard, stride, hop, extra_cells):
    rng, k = np.random.default_rng(extra_cells), n + spare
    cube = twin.noise(rng, 2, stride * (k + 2 * (guard // stride) + 1) + hop - 1 + extra_cells, n)
    bank = twin.noise(rng, 11, n)
    result = detect_cube(cube, bank, training=k, guard=guard, stride=stride, hop=hop)
    m, q = twin.stack(twin.line_forms(line, bank, k, guard, stride, hop) for line in cube)
    assert_allclose(result.m, m, rtol=1e-8)
    assert_allclose(result.q, q, rtol=1e-8)


@pytest.mark.parametrize(("shape", "stride", "hop"), [((1, 5003), 3, 7), ((3, 1999), 2, 1), ((41, 150), 2, 16)])
def test_tasks_may_cut_lines_anywhere(shape, stride, hop):
    rng = np.random.default_rng(0)
    cube, bank = twin.noise(rng, *shape, 3), twin.noise(rng, 200, 3)
    one, two = (detect_cube(cube, bank, stride=stride, hop=hop, threads=threads).m for threads in (1, 2))
    assert_array_equal(one, two)
    windows = [twin.training_cells(r, shape[1], 6, 2, stride, hop) for r in range(shape[1])]
    scatter = np.einsum("lrki,lrkj->lrij", cube[:, windows], cube[:, windows].conj())
    solved = np.linalg.solve(scatter, bank[0][:, None])[..., 0].conj()
    assert_allclose(one[..., 0], abs((solved * cube).sum(axis=2)) ** 2 / (solved @ bank[0]).real, rtol=1e-8)


@pytest.mark.parametrize("name", ["normalised", "censored"])
def test_estimators_use_the_blocks_windows(name):
    rng = np.random.default_rng(0)
    line, bank = twin.noise(rng, 190, 4) * rng.gamma(1, size=(190, 1)), twin.noise(rng, 3, 4)
    windows, wide = ([twin.training_cells(r, 190, size, 2, 2, 5) for r in range(190)] for size in (9, 64))
    m, _ = twin.weighted_forms(line, windows, bank, *twin.estimator_weights(name, line, windows, wide, bank))
    assert_allclose(detect_cube(line, bank, training=9, stride=2, hop=5, estimator=name, threshold=1).m, m, rtol=1e-6)


@pytest.mark.parametrize("estimator", ["sample", "censored"])
def test_the_pfa_is_the_designs_at_the_edges_too(estimator):
    cube = twin.noise(np.random.default_rng(0), 4000, 70, 4) @ np.triu(np.ones((4, 4))) ** 3
    detectors = [make_detector("robust"), make_detector("kelly")]
    for result in detect_cube(cube, np.eye(4), detector=detectors, pfa=0.01, hop=16, estimator=estimator):
        for block in np.split(result.detected, [16, 32, 48, 64], axis=1):
            rates = block.mean(axis=(1, 2))
            assert abs(rates.mean() - 0.01) < 4 * rates.std() / np.sqrt(len(rates))


def test_a_hop_needs_room_and_a_whole_number():
    cube = np.ones((20, 4), complex)
    with pytest.raises(InputError, match=r"hop 9 and stride 1 need 21.*a smaller hop"):
        detect_cube(cube, np.ones(4), hop=9)
    with pytest.raises(InputError, match="hop is 0"):
        detect_cube(cube, np.ones(4), hop=0)


@pytest.mark.parametrize("hop", [8, 64, 512])
def test_a_stream_gives_the_same_statistics_and_no_health_event(hop):
    data, stage = lines(120), pipeline.StreamDetector(hop=hop, statistics="all")
    results = [stage.process(line, "range,pulse") for line in data]
    expected = detect_cube(data[-1], steering_vectors(np.arange(16) / 16 - 0.5, 16), hop=hop)
    assert_allclose(results[-1].statistics[0], expected.statistic, rtol=1e-12)
    assert len(results[-1].detections) == expected.detected.sum() and stage.health == []


def test_it_goes_with_windows_over_frames():
    data = twin.noise(np.random.default_rng(0), 2, 30, 6)
    stage = pipeline.StreamDetector(hop=4, train_frames=2, stride=1, detector="amf", dopplers="0")
    result = [stage.process(line, "range,pulse") for line in data][-1]
    for cell, z in enumerate(data[1]):
        rows = data[:, twin.training_cells(cell, 30, 6, 2, 1, 4)].reshape(12, 6)
        assert result.statistics[0, cell] == pytest.approx(twin.forms(z, rows, np.ones((1, 6)))[0][0], rel=1e-8)
