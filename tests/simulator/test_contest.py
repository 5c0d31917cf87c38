"""The scoring of objects, and the contest's figures, on cases that can be worked out by hand."""

from dataclasses import replace

import contest_cases
import contest_chains
import numpy as np
import pytest
from contest_figures import figures, snr_for_half
from scipy.special import expit

from pipeline.analysis.objects import match_peaks
from pipeline.analysis.scoring import score
from pipeline.analysis.totals import Totals
from pipeline.analysis.verdict import findings
from pipeline.config.layers import resolve
from pipeline.model.tables import FRAMES, GAPS, PEAKS
from pipeline.model.truth import Truth
from pipeline.processing.processor import Processor
from sim_source.fmcw.simulator import FmcwSimulator


def scatterer(target, cell, doppler=0.1):
    return Truth(target, cell, doppler, 0.2, 20.0, 0.0, 1.0, fraction=0.25, beamwidth=1 / 8)


def peaks(*rows):
    return PEAKS.rows(dict(zip(("range", "doppler", "angle", "statistic"), row, strict=True)) for row in rows)


@pytest.mark.parametrize(
    ("peak", "found", "false"),
    [
        ((52.2, 0.25, 0.2), True, 0),
        ((52.3, 0.25, 0.2), False, 1),
        ((50, 0.29, 0.26), True, 0),
        ((50, 0.30, 0.2), False, 1),
        ((50, 0.25, 0.27), False, 0),
        ((50, 0.25, np.nan), True, 0),
    ],
)
def test_a_peak_finds_an_aliased_object_or_is_false_or_neither(peak, found, false):
    matches = match_peaks(peaks((*peak, 9)), [scatterer(4, 50, 1.25)], 32)
    assert (matches.found.tolist(), len(matches.false_peaks)) == ([found], false)


def test_an_object_counts_once_with_its_whole_snr_and_strongest_peak():
    truth = [scatterer(7, 50), scatterer(2, 90), scatterer(7, 60)]
    matches = match_peaks(peaks((50, 0.1, 0.2, 5), (60, 0.1, 0.2, 8), (70, 0.1, 0.2, 3)), truth, 32)
    assert matches.targets.tolist() == [2, 7] and matches.statistics.tolist() == [-np.inf, 8]
    assert matches.snr_db == pytest.approx([20, 23.0103]) and matches.false_peaks["range"].tolist() == [70]
    assert len(match_peaks(peaks((50, 0.1, 0.2, 5)), [], 32).false_peaks) == 1


def test_the_verdict_objects_to_lost_objects_and_to_false_peaks():
    source = FmcwSimulator(scene="points", transmitters=2, samples=128, probes=0, ideal=True)
    result = Processor(resolve(source.defaults)).process(source.frame(0))

    def verdict(rows):
        totals = Totals(0)
        totals.add("tallies", score(replace(result, tables=result.tables | {"peaks": rows}))["tallies"])
        frames = FRAMES.rows([{"tests": result.tests}])
        return [well for well, _ in findings(frames, GAPS.empty(), True, [], None, totals.summary([result.plan]))][-2:]

    true = peaks(*((row.range, row.doppler, row.angle, 9) for row in result.truth))
    assert verdict(true) == [True, True]
    assert verdict(true[:0]) == [False, True]
    assert verdict(np.concatenate([true, peaks(*((cell, 0.49, 0, 9) for cell in range(20)))])) == [True, False]


def test_the_threshold_is_raised_to_the_allowed_false_peaks():
    rows = peaks((10, 0.1, 0.2, 6.5), (20, 0.1, 0.2, 5.5), *((cell, 0.4, 0, cell) for cell in (5, 6, 7)))
    frames = [match_peaks(rows, [scatterer(0, 10), scatterer(1, 20)], 32)]
    assert [figures(frames, 0, rate)[1:] for rate in (0.5, 1, 2, None)] == [(0, 0), (0.5, 1), (1, 2), (1, 3)]


def test_the_snr_for_half_allows_for_a_ceiling():
    random = np.random.default_rng(0)
    snr_db = random.uniform(8, 28, 5000)
    found = random.random(5000) < 0.8 * expit(snr_db - 15)
    assert snr_for_half(snr_db, found) == pytest.approx(15 + np.log(5 / 3), abs=0.25)


@pytest.mark.parametrize("name", contest_chains.FIXED)
def test_a_fixed_chain_finds_the_strong_points(name):
    case = contest_cases.simulated("second", "points")
    cube, truth = case.frame(0)
    matches = match_peaks(contest_chains.chain(case, name)(cube), truth, 64)
    strong = matches.statistics[matches.snr_db > 25]
    assert len(strong) >= 3 and strong.min() > matches.false_peaks["statistic"].max()
