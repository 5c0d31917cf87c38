"""The summary lists each echo once."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers.runs import recorder_of
from pipeline.analysis import strongest
from pipeline.analysis.totals import Totals
from pipeline.analysis.wording import peak_remarks, peak_text
from pipeline.config.layers import layer_of, resolve
from pipeline.model.frame import cube_frame
from pipeline.model.tables import PEAKS
from pipeline.processing.processor import Processor


def plan_of(**options):
    """That of 32 pulses and 8 channels."""
    cube = np.random.default_rng(0).standard_normal((32, 8, 256)).view(complex)
    return Processor(resolve(layer_of({"mode": "post-doppler", **options}))).process(cube_frame(0, cube, None)).plan


@pytest.fixture(scope="module")
def plan():
    return plan_of(compress="fft")


def listed(blocks, plan, count=5):
    totals = Totals(count)
    for block in blocks:
        totals.add("peaks", block)
    return totals.summary([plan])[0].peaks


def sightings(echoes, frames, seed=0):
    """Each echo's (range, doppler, angle, statistic) in each frame, with jitter."""
    random, peaks = np.random.default_rng(seed), PEAKS.empty(frames * len(echoes))
    values = np.tile(echoes, (frames, 1)) + random.uniform(-1, 1, (len(peaks), 4)) * [0.4, 0.01, 0.02, 1]
    values[:, 1:3] = (values[:, 1:3] + 0.5) % 1 - 0.5
    peaks["range"], peaks["doppler"], peaks["angle"], peaks["statistic"] = values.T
    peaks["frame"] = np.repeat(np.arange(frames), len(echoes))
    return peaks


def test_echoes_that_differ_in_one_thing_come_once_each_even_across_the_ends_of_an_axis(plan):
    echoes = [(20.5, 0.5, 0.5, 90), (23, 0.5, 0.5, 70), (20.5, 0.4, 0.5, 50), (20.5, 0.5, 0.3, 30)]
    peaks = sightings(echoes, 2000)
    best = peaks["statistic"].reshape(-1, len(echoes)).max(axis=0)
    assert listed(np.array_split(peaks, 7), plan)["statistic"].tolist() == best.tolist()


def test_the_directions_of_unmatched_peaks_do_not_crowd_out_other_echoes(plan):
    peaks, random = sightings([(20, 0.1, 0, 90), (40, 0.1, 0, 10)], 5000), np.random.default_rng(1)
    peaks["unmatched"][::2] = 1
    peaks["angle"][::2], peaks["elevation"][::2] = random.uniform(-0.5, 0.5, (2, 5000))
    assert listed([peaks], plan)["range"].round().tolist() == [20, 40]


def test_measured_steering_vectors_tell_echoes_apart(plan):
    peaks = PEAKS.rows({"range": 20, "steering": index % 2, "statistic": index} for index in range(6))
    assert listed([peaks], plan)["statistic"].tolist() == [5, 4]


@settings(max_examples=25)
@given(seed=st.integers(0, 2**32), cuts=st.lists(st.integers(0, 600), max_size=8))
def test_the_blocks_do_not_matter_and_the_state_is_bounded(plan, seed, cuts):
    random = np.random.default_rng(seed)
    peaks = sightings(random.uniform([3, -0.1, -0.2, 0], [9, 0.1, 0.2, 9], (60, 4)), 10, seed)
    peaks["statistic"] = peaks["statistic"].round()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(strongest, "_KEPT_PLACES", 20)
        whole, pieces = (listed(blocks, plan, 100) for blocks in ([peaks], np.split(peaks, sorted(cuts))))
    assert whole.tobytes() == pieces.tobytes() and len(whole) <= 20
    assert whole[0].tobytes() == peaks[peaks["statistic"].argmax()].tobytes()


def test_leakage_is_one_echo_and_is_named_for_an_fmcw_radar_only(plan):
    peaks = sightings([(1, 0, 0.1, 90), (2, 0, -0.3, 70), (11, 0, 0.1, 50)], 3)
    leakage, reflector = listed([peaks], plan)
    assert peak_remarks(leakage, plan) == ["the antenna's leakage"] and peak_remarks(reflector, plan) == []
    assert peak_remarks(leakage) == peak_remarks(leakage, plan_of()) == [] and len(listed([peaks], plan_of())) == 3


@pytest.mark.parametrize("height", [np.nan, 0])
def test_no_figure_is_minus_zero(height):
    (peak,) = PEAKS.rows([{name: -1e-9 for name, kind in PEAKS.columns.items() if kind == "f8"} | {"z_m": height}])
    assert not re.search(r"-0\.0", peak_text(peak))


@pytest.mark.sampled(2)
@pytest.mark.parametrize("preset", ["none", "auto"])
def test_the_bgt60s_leakage_and_two_reflectors_come_once_each(process, recordings, tmp_path, preset):
    results = process([recordings / "bgt60_two_reflectors.npy"], preset=preset)
    (totals,) = recorder_of(tmp_path / "run.h5", results).summary().detectors
    cells = totals.peaks["range"].round().tolist()
    assert cells.count(11) == cells.count(17) == 1
    assert sum("leakage" in peak_text(peak, totals.plan) for peak in totals.peaks) == 1
