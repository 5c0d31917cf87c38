"""Every pair of features finds a target and holds its Pfa, or is refused with the reason that the manual gives."""

import itertools
import re

import numpy as np
import pytest

import pipeline
from helpers import twin
from helpers.places import ROOT
from pipeline.config.combinations import REFUSED
from pipeline.config.layers import layer_of, resolve
from pipeline.sources.files import file_source
from pipeline.tuning.site_calibration import calibrate_site

PFA, SHAPE, CELL, DOPPLER, ANGLE = 0.01, (16, 4, 96), 40, 0.25, 0.25
BASE = {"mode": "post-doppler", "doppler_taper": "hann", "training": 24, "pfa": PFA}
DETECTORS = ("range-spread", "subspace", "two-stage", "os-cfar", "rank-one")
FAMILIES = {"os-cfar": "ca-cfar or os-cfar"}
SETTINGS = {
    "estimator": {"estimator": "censored"},
    "loading": {"loading": 0.05},
    "cfar measured": {"cfar": "measured"},
    "remove_static": {"remove_static": True},
    "train_bins": {"train_bins": 3},
    "train_frames": {"train_frames": 2},
    "bins": {"bins": 2},
    "hop": {"hop": 4},
    "window pooled": {"window": "pooled"},
    "structure persymmetric": {"structure": "persymmetric"},
}
FEATURES = [*DETECTORS, *SETTINGS, "threshold", "thresholds", "tune"]
PAIRS = list(itertools.combinations(FEATURES, 2))


def manual():
    """The manual's refused pairs, with their reasons."""
    rows = re.findall(
        r"^\| (.+?) \| (.+?) \| (.+?) \|$", (ROOT / "docs/combinations.md").read_text().split("\n## ")[0], re.MULTILINE
    )

    def name(text):
        flag = re.fullmatch(r"`--(\S+)(.*)`", text)
        return flag[1].replace("-", "_") + flag[2] if flag else text.strip("`")

    return {(name(first), name(second)): reason for first, second, reason in rows[1:]}


def refusal(pair):
    if "structure persymmetric" in pair and {*pair} & {*DETECTORS} - {"two-stage"}:
        pair = "structure persymmetric", "a detector that needs more than m and q"
    pair = tuple(FAMILIES.get(name, name) for name in pair)
    return manual().get(pair) or manual().get(pair[::-1])


def scene(seed, frames, static):
    """Noise under a jammer, which is the same in every cell and bin; and with `static`, fixed clutter."""
    rng = np.random.default_rng(seed)
    jammer = 0.5 * twin.noise(rng, frames, SHAPE[0], 1, SHAPE[2]) * pipeline.steering_vectors(-0.2, 4)[:, None]
    clutter = 30 * twin.noise(rng, *SHAPE[1:]) if static else 0
    return twin.noise(rng, frames, *SHAPE) + jammer + clutter


def settings_of(pair, folder):
    """Do what a user would to have both features: calibrate, ask for the thresholds, or tune."""
    settings = BASE | {"detector": [name for name in pair if name in DETECTORS] or ["robust"]}
    for name in pair:
        settings |= SETTINGS.get(name, {})
    survey = scene(0, 10, "remove_static" in pair)
    if set(pair) == {"loading", "bins"}:  # loading is not CFAR, and the taper correlates a snapshot's two bins
        taper = np.hanning(16) ** 2
        between = taper @ np.exp(2j * np.pi * np.arange(16) / 16) / taper.sum()
        settings["covariance"] = np.kron([[1, between], [between.conj(), 1]], np.eye(4))
    if "thresholds" in pair:
        np.save(folder / "survey.npy", survey)
        layer = layer_of(settings | {"axes": "frame,pulse,channel,range"})
        calibrate_site(file_source([folder / "survey.npy"], [layer]), resolve(layer), folder / "site.h5")
        settings["thresholds"] = folder / "site.h5"
    if "threshold" in pair:
        settings["threshold"] = float(pipeline.StreamDetector(**settings).process(survey[0]).detectors[0]["threshold"])
    if "tune" in pair:
        return {"config": pipeline.tune(survey[:4], rank_by="matched", **{"estimator": "sample"} | settings).config}
    return settings


@pytest.mark.sampled(5)
@pytest.mark.parametrize("pair", [pair for pair in PAIRS if not refusal(pair)], ids="+".join)
def test_a_pair_finds_the_target_and_holds_its_pfa(pair, tmp_path):
    stage = pipeline.StreamDetector(**settings_of(pair, tmp_path))
    *empty, last = scene(1, 21, "remove_static" in pair)
    results = list(map(stage.process, empty))[1:]
    tests = sum(result.valid.sum() for result in results) * 4
    alarms = np.bincount(np.concatenate([result.detections["detector"] for result in results]))
    # Of about 1,100 alarms, which a taper correlates, chance makes 5%. Loading is calibrated with no jammer.
    assert tests >= 19 * 15 * 96 * 4 and len(alarms) == len(results[0].detectors)
    assert alarms / tests == pytest.approx(PFA, rel=0.25) and not stage.health

    last[..., CELL] += 3 * np.outer(pipeline.steering_vectors(DOPPLER, 16), pipeline.steering_vectors(ANGLE, 4))
    peaks = stage.process(last).peaks
    for detector in range(len(alarms)):
        best = peaks[peaks["detector"] == detector][0]
        assert (best["range"], 16 * best["doppler"], 8 * best["angle"]) == pytest.approx((CELL, 4, 2), abs=0.5)


@pytest.mark.parametrize("pair", list(filter(refusal, PAIRS)), ids="+".join)
def test_a_pair_is_refused_with_the_manuals_reason(pair, tmp_path):
    with pytest.raises(pipeline.InputError) as caught:
        pipeline.StreamDetector(**settings_of(pair, tmp_path))
    assert str(caught.value).lower().endswith(refusal(pair).lower())


def test_few_pairs_are_refused_and_the_manual_lists_all_that_the_code_refuses():
    refused = [pair for pair in PAIRS if refusal(pair)]
    assert len(PAIRS) == 153 and len([pair for pair in refused if "structure persymmetric" not in pair]) <= 10
    assert {pair: reason.lower() for pair, reason in manual().items()} == {
        pair: reason.lower() for pair, reason in REFUSED.items()
    }
    assert all(feature in (ROOT / "docs/combinations.md").read_text().replace("-", "_") for feature in SETTINGS)
