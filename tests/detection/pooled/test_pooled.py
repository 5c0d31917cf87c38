"""The pooled window, against a literal twin, Monte Carlo, and the frames that it will meet."""

import numpy as np
import pooled as study
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pipeline
from helpers import twin
from pipeline import InputError, StreamDetector, steering_vectors

POOLED = {
    "window": "pooled",
    "mode": "post-doppler",
    "angles": "grid:16",
    "pfa": 1e-6,
    "stride": 1,
    "detector": "kelly",
}


def noise(*shape, seed=0):
    return twin.noise(np.random.default_rng(seed), *shape)


def add(cube, cell, snr_db, doppler=0.25, angle=0.125):
    pulses, channels, _ = cube.shape
    tone = np.outer(steering_vectors(doppler, pulses), steering_vectors(angle, channels))
    cube[..., cell] += tone * (10 ** (snr_db / 10) / tone.size) ** 0.5
    return cube


def test_a_line_that_stands_alone_has_kellys_pfa_for_the_other_blocks():
    cube, bank = noise(4, 1, 200) * np.array([1, 10, 2, 5])[:, None, None], steering_vectors([0.1], 4)
    result = StreamDetector(window="pooled", dopplers=0.1, stride=1, detector="kelly").process(cube)
    rows, kelly, nominal = cube[:, 0].T, pipeline.make_detector("kelly"), (200 - 50 - 4) * 1
    for cell in (0, 49, 77, 199):
        others = [one for one in range(200) if not cell // 50 * 50 - 2 <= one < cell // 50 * 50 + 52]
        m, q = twin.forms(rows[cell], rows[others], bank)
        expected = kelly.pfa(m[0] / (1 + q), 4, len(others))
        assert kelly.pfa(result.statistics[0, cell], 4, nominal) == pytest.approx(expected, rel=1e-8)


@pytest.mark.sampled(2)
@pytest.mark.parametrize("scene", study.SCENES)
@pytest.mark.parametrize(("channels", "samples"), [(4, 128), (8, 64), (2, 256)])
def test_the_pfa_holds_in_gaussian_noise_and_clutter_and_a_target_is_found(scene, channels, samples):
    ratios, pd = study.measured(study.SCENES[scene], channels, samples, 4e6, seed=1)
    assert ratios[:, 0] == pytest.approx(1, rel=0.35) and pd >= (0.3 if scene == "Ridge" else 0.85)


@pytest.mark.slow
def test_neighbours_whose_clutter_is_no_stronger_lend_none_to_hide_a_target():
    assert study.measured(study.ridge, 2, 1024, 1)[1] > 0.7


def test_a_queue_does_not_hide_itself_as_it_does_in_a_sliding_window():
    cube, cells = noise(16, 4, 256), list(range(20, 240, 11))
    for cell in cells:
        add(cube, cell, 25)
    assert sorted(StreamDetector(**POOLED).process(cube).peaks["range"].round()) == cells
    assert len(StreamDetector(**POOLED | {"window": "sliding", "training": 48}).process(cube).peaks) < 5


def test_an_uneven_noise_floor_neither_makes_nor_hides_targets():
    stage, gains, alarms, found = StreamDetector(**POOLED | {"pfa": 1e-3}), np.geomspace(3, 0.3, 256), 0, 0
    for seed in range(20):
        rows = stage.process(add(noise(32, 4, 256, seed=seed), 230, 14) * gains).detections
        alarms += np.histogram(rows["range"], [0, 100, 200])[0]
        found += np.any((rows["range"] == 230) & (rows["doppler"] == 0.25))
    assert alarms == pytest.approx(20 * 32 * 100 * 16e-3, rel=0.35) and found == 20


@settings(max_examples=25)
@given(st.integers(1, 9), st.integers(1, 6), st.integers(40, 90), st.floats(-12, 12), st.integers(0, 99))
def test_the_statistics_do_not_depend_on_the_scale_and_the_input_is_not_changed(pulses, channels, cells, power, seed):
    cube, options = noise(pulses, channels, cells, seed=seed), POOLED | {"statistics": "all"}
    before, (plain, scaled) = cube.copy(), (StreamDetector(**options).process(cube * gain) for gain in (1, 10**power))
    np.testing.assert_allclose(scaled.statistics, plain.statistics, rtol=1e-6, atol=1e-12)
    assert (
        plain.valid.all() and (plain.statistics >= 0).all() and (plain.statistics < 1).all() and (cube == before).all()
    )


@pytest.mark.parametrize(
    ("damage", "value", "kind", "invalid"),
    [
        (np.s_[:, 1], 0, "rank", 0),
        (np.s_[..., 100:130], 0, "blank", 16 * 30),
        (np.s_[3, 2, 52], np.nan, "invalid", 16),
        (np.s_[3, 2, 52], 1e200, "invalid", 16),
    ],
)
def test_damage_is_named_and_costs_no_target(damage, value, kind, invalid):
    cube, stage = add(noise(16, 4, 200), 50, 22), StreamDetector(**POOLED)
    cube[damage] = value
    result = stage.process(cube)
    assert result.peaks["range"].round().tolist() == [50] and np.count_nonzero(~result.valid) == invalid
    assert [event.kind for event in stage.health] == [kind]


def test_a_blank_frame_is_not_tested_and_the_next_is():
    stage = StreamDetector(**POOLED)
    assert (
        not stage.process(np.zeros((16, 4, 200), complex)).valid.any() and stage.process(noise(16, 4, 200)).valid.all()
    )


def test_correlated_range_cells_are_allowed_for_and_spiky_clutter_raises_an_event():
    stage = StreamDetector(**POOLED | {"stride": "auto", "pfa": 1e-3})
    cube = noise(32, 4, 2002)
    result = stage.process(cube[..., 2:] + cube[..., 1:-1] + cube[..., :-2])
    assert result.settings["detection"]["stride"] == 3 and len(result.detections) == pytest.approx(1024, rel=0.3)
    assert not stage.health
    texture = np.random.default_rng(0).gamma(1, 1, (32, 1, 2000))
    assert len(stage.process(np.fft.ifft(cube[..., 2:] * texture**0.5, axis=0)).detections) > 5000
    assert [event.kind for event in stage.health] == ["tail"]


@pytest.mark.parametrize("mode", ["temporal", "spatial", "joint"])
def test_the_other_modes_hold_their_pfa_in_fixed_clutter(mode):
    stage, alarms, tests = StreamDetector(window="pooled", mode=mode, pfa=0.01, stride=1), 0, 0
    for seed in range(20):
        result = stage.process(noise(4, 3, 400, seed=seed) + 10 * noise(3, 400, seed=seed + 100))
        alarms, tests = alarms + len(result.detections), tests + 400 * 12
    assert alarms / tests == pytest.approx(0.01, rel=0.25)


def test_too_short_a_line_is_refused_with_what_it_needs():
    with pytest.raises(InputError, match="cube has 20 range cells, but at N = 16 .* pooled window needs 28"):
        StreamDetector(window="pooled", stride=1).process(noise(16, 1, 20))
    assert StreamDetector(window="pooled", stride=1).process(noise(16, 1, 28)).valid.all()
