"""Which data a zone's measured threshold may rest on."""

import numpy as np

import pipeline
from sim_source.simulator import Simulator


def spiky_cubes(frames, **scene):
    simulator = Simulator(pulses=4, ranges=1000, texture_shape=0.5, targets=[], **scene)
    return [frame.arrays["cube"] for frame in simulator.frames(frames)]


def after_spiky_clutter(**settings):
    detector = pipeline.StreamDetector(cfar="measured", dopplers="0,0.25", **settings)
    for cube in spiky_cubes(20):
        result = detector.process(cube)
    assert (result.thresholds > result.detectors[0]["threshold"]).any()
    return detector, result


def test_a_new_bank_of_the_same_size_does_not_inherit_the_old_ones_history():
    (detector, _), (cube,) = after_spiky_clutter(), spiky_cubes(1, seed=1)
    detector.change(dopplers="0.1,0.4")
    fresh = pipeline.StreamDetector(cfar="measured", dopplers="0.1,0.4")
    np.testing.assert_array_equal(detector.process(cube).thresholds, fresh.process(cube).thresholds)


def test_a_new_stride_does_not_inherit_the_old_ones_history():
    (detector, before), (cube,) = after_spiky_clutter(), spiky_cubes(1, seed=1, oversampling=4)
    after = detector.process(cube)
    assert before.settings["detection"]["stride"] == 1 < (stride := after.settings["detection"]["stride"])
    fresh = pipeline.StreamDetector(cfar="measured", dopplers="0,0.25", stride=stride)
    np.testing.assert_array_equal(after.thresholds, fresh.process(cube).thresholds)
