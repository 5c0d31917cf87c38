"""Sound data that once raised health events, beside the faults that must still raise them."""

import numpy as np
import pytest

import pipeline
from helpers import twin
from helpers.places import ROOT

FMCW = {"compress": "fft", "remove_dc": True, "mode": "post-doppler", "pfa": 1e-6, "training": 12}
BGT60 = ROOT.parent / "shared" / "recordings" / "bgt60_two_reflectors.npy"


def run(cubes, **settings):
    stage = pipeline.StreamDetector(**FMCW | settings)
    peaks = sum(len(stage.process(cube).peaks) for cube in cubes)
    return peaks, [event.kind for event in stage.health]


@pytest.mark.parametrize("options", [{}, {"remove_static": True}, {"remove_dc": False}, {"window": "pooled"}])
@pytest.mark.parametrize("level", [32768, 1001 + 7j])
def test_a_receiver_stuck_at_one_value_is_lost_rank_and_makes_no_ghosts(options, level):
    cubes = (28 * twin.noise(np.random.default_rng(0), 4, 8, 4, 256)).round()
    cubes[:, :, 1] = level
    peaks, kinds = run(cubes, range_taper="hann", **{"training": 24} | options)
    assert not peaks and kinds[0] == "rank" and "invalid" not in kinds


@pytest.mark.parametrize("cycles", [1.3, 9.4, 21.7])
def test_a_steady_echo_in_little_noise_is_not_clipped_until_it_meets_the_adcs_limit(cycles):
    noise = np.random.default_rng(0).normal(1720, 0.35, (1, 64, 3, 64))
    tone = np.cos(2 * np.pi * cycles * np.arange(64) / 64)
    assert "clipping" not in run((700 * tone + noise).round() + 0j, real_input=True)[1]
    assert "clipping" in run((2450 * tone + noise).round().clip(max=4095) + 0j, real_input=True)[1]


def test_one_strong_target_on_two_channels_fits_the_model_and_texture_does_not():
    random = np.random.default_rng(0)
    tone = np.exp(2j * np.pi * (0.1 * np.arange(16)[:, None, None] + 0.31 * np.arange(128)))
    cubes, tapers = twin.noise(random, 12, 16, 2, 128), {"range_taper": "hann", "doppler_taper": "hann", "training": 24}
    assert run(cubes + 2 * tone, **tapers) == (12, [])
    textured = np.fft.ifft(cubes * np.sqrt(random.gamma(0.5, 2, (12, 1, 1, 128))))
    assert {"model", "tail"} & {*run(textured, **tapers)[1]}


@pytest.mark.parametrize(
    ("cells", "kinds"),
    [([90], []), ([70, 115, 95], []), ([125], ["spectrum"]), ([118, 108, 98, 88, 78, 68], ["spectrum"])],
)
def test_far_targets_are_no_sign_of_swapped_i_and_q_unless_they_grow_to_the_end(cells, kinds):
    echoes = sum(8 / (1 + rank) * np.exp(2j * np.pi * cell * np.arange(128) / 128) for rank, cell in enumerate(cells))
    cubes = twin.noise(np.random.default_rng(0), 1, 16, 4, 128) + echoes
    assert [kind for kind in run(cubes, range_taper="hann", training=16)[1] if kind == "spectrum"] == kinds


@pytest.mark.slow
@pytest.mark.skipif(not BGT60.exists(), reason="needs the real recordings")
def test_two_channels_of_the_bgt60s_recording_raise_nothing():
    recording = pipeline.open_recording(BGT60)
    stage = pipeline.StreamDetector(recording.config, select="channel=0,2")
    assert len(list(stage.replay(recording))) == 128 and not stage.health
