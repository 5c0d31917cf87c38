"""Windows over several frames and Doppler bins."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import binomtest

import pipeline
from helpers import twin
from helpers.runs import Page, record
from pipeline.model.messages import End
from pipeline.report.digest import digest
from pipeline.report.page import Report
from sim_source.simulator import Simulator

COUNTS = st.integers(1, 3)


@settings(max_examples=40)
@given(
    COUNTS,
    st.integers(1, 2),
    COUNTS,
    st.integers(1, 2),
    st.integers(4, 11),
    st.integers(1, 2),
    st.integers(0, 9),
    st.booleans(),
)
def test_the_window_matches_the_twin(frames, frame_stride, bins, bin_stride, k, stride, extra_cells, weighted):
    earlier, cells = (
        (frames - 1) * frame_stride,
        stride * (-(-k // (frames * bins)) + 2 * (1 // stride) + 1) + extra_cells,
    )
    cubes, bank = twin.noise(np.random.default_rng(k), earlier + 2, 5, 2, cells), pipeline.steering_vectors([0.1], 2)
    detector = pipeline.StreamDetector(
        mode="post-doppler",
        angles=0.1,
        detector="amf",
        threshold=9,
        training=k,
        guard=1,
        stride=stride,
        estimator="normalised" if weighted else "sample",
        train_frames=frames,
        frame_stride=frame_stride,
        train_bins=bins,
        bin_stride=bin_stride,
    )
    results = list(map(detector.process, cubes))
    assert [result.valid.all() for result in results] == [False] * earlier + [True] * 2

    spectra = np.fft.fftshift(np.fft.fft(cubes[1::frame_stride], axis=1), axes=1).swapaxes(2, 3)
    index = np.arange(spectra[..., 0].size).reshape(spectra.shape[:3])
    windows = [
        [
            index[layer // bins, (line + (layer % bins - (bins - 1) // 2) * bin_stride) % 5, r]
            for r, layer in twin.layered_rows(cell, cells, k, 1, stride, frames * bins)
        ]
        for _, line, cell in np.ndindex(index.shape)
    ]
    snapshots = spectra.reshape(-1, 2)
    weights = (
        twin.estimator_weights("normalised", snapshots, windows, None, bank) if weighted else [np.ones(index.size)]
    )
    assert_allclose(
        results[-1].statistics, twin.weighted_forms(snapshots, windows, bank, *weights)[0][index[-1], 0], rtol=1e-7
    )


@pytest.mark.parametrize("scene", [{}, {"clutter_power": 1e4, "pulse_correlation": 0.999}])
@pytest.mark.sampled(2)
def test_fourteen_range_cells_train_sixteen_pulses_at_the_design_pfa(process, caplog, tmp_path, scene):
    scene = Simulator(ranges=14, targets=[], **scene)
    with pytest.raises(pipeline.InputError, match="need 37; give train_frames 4, another mode"):
        process(scene, frames=1)
    results = process(scene, frames=2003, train_frames=4, dopplers="0,0.25", pfa=0.01)
    assert sum(result.tests for result in results) == 56_000 and "WARNING" not in caplog.text
    assert binomtest(sum(len(result.detections) for result in results), 56_000, 0.01).pvalue > 1e-3
    text = Page(Report(digest(record(tmp_path / "run.h5", [*results[:300], End(sequence=300)]))).html).text
    assert "found nothing wrong" in text and "The first 3 of them only filled" in text


@pytest.mark.parametrize(("taper", "spacing"), [(None, 1), ("hann", 2), ("blackmanharris", 3)])
def test_bins_that_a_taper_correlates_are_spaced_out(process, taper, spacing):
    scene = Simulator(
        pulses=32, channels=8, ranges=14, clutter_power=0, targets=[], jammers=[{"angle": 0.2, "power": 50}]
    )
    window = {"mode": "post-doppler", "train_bins": 3, "doppler_taper": taper, "pfa": 1e-3}
    results = process(scene, frames=100, **window)
    assert results[0].plan.setting("bin_stride") == spacing and results[0].plan.stride == 1
    assert 0.8e-3 < sum(len(one.detections) for one in results) / sum(one.tests for one in results) < 1.4e-3
    if taper:
        assert sum(len(one.detections) for one in process(scene, frames=10, bin_stride=1, **window)) > 3 * 36


def test_too_few_bins_for_their_spacing_get_a_warning(process, caplog):
    process(
        Simulator(pulses=8, channels=4, ranges=200), frames=1, mode="post-doppler", train_bins=5, doppler_taper="hann"
    )
    assert "Doppler bins are too correlated for train_bins 5" in caplog.text


@pytest.mark.parametrize(("frame_stride", "warned"), [(1, True), (3, False)])
def test_frames_that_repeat_are_noticed_and_a_frame_stride_cures_it(caplog, frame_stride, warned):
    fresh = twin.noise(np.random.default_rng(0), 30, 8, 4, 40)
    detector = pipeline.StreamDetector(mode="post-doppler", train_frames=3, frame_stride=frame_stride)
    for frame in range(20):
        detector.process(fresh[frame : frame + 3].sum(axis=0))
    assert caplog.text.count("try a larger --frame-stride") == warned


@settings(max_examples=60)
@given(
    st.integers(1, 12), st.integers(1, 9), st.integers(2, 6), st.integers(0, 40), st.integers(0, 10**6), st.floats(0, 4)
)
def test_independent_frames_and_bins_raise_no_warning(n, pulses, frames, spare, seed, decades):
    from pipeline.detection.training import stride
    from pipeline.detection.training.windows import RangeWindow

    window = RangeWindow(2 * n, 2, 1, frames)
    cubes = twin.noise(np.random.default_rng(seed), frames, pulses, window.cells_needed + spare, n)
    cubes = cubes * np.logspace(0, decades, n) @ np.fft.fft(np.eye(n))
    assert stride.independent_over_frames(cubes, window) is None
    assert (
        stride.range_stride(cubes[0], window).stride
        == 1
        == stride.bin_stride(cubes[0], window._replace(bins=min(3, pulses))).stride
    )


def test_a_frame_of_another_length_refills_the_window_and_a_reused_buffer_does_no_harm():
    cubes, options = twin.noise(np.random.default_rng(0), 4, 4, 1, 20), {"train_frames": 2, "stride": 1}
    one, other, buffer = pipeline.StreamDetector(**options), pipeline.StreamDetector(**options), np.empty_like(cubes[0])
    for cube in cubes:
        buffer[:] = cube
        np.testing.assert_array_equal(one.process(buffer).statistics, other.process(cube).statistics)
    assert [one.process(cube[..., :15]).valid.all() for cube in cubes[:2]] == [False, True]


@pytest.mark.parametrize(
    ("scene", "settings", "message"),
    [
        ({}, {"train_bins": 3}, "only the post-doppler mode has"),
        ({"pulses": 4}, {"mode": "post-doppler", "train_bins": 5}, "needs 5 Doppler bins, but the cube has 4"),
        ({"kind": "snapshots"}, {"train_frames": 2}, "train_frames does not work with snapshots"),
    ],
)
def test_what_cannot_work_is_refused(process, scene, settings, message):
    with pytest.raises(pipeline.InputError, match=message):
        process(Simulator(ranges=50, **scene), frames=1, **settings)
