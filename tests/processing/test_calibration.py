import numpy as np
import pytest
from scipy.stats import beta, binomtest

import pipeline
from helpers import twin
from helpers.places import EXAMPLES


@pytest.mark.parametrize("changed", ["3 * m", "m + (m > 1.5) * m"])
def test_a_plug_in_whose_formula_changes_is_calibrated_again(install, changed):
    data, thresholds = twin.noise(np.random.default_rng(0), 40_000, 7, 3), []
    for formula in ("m", changed):
        install(f"def mine(m, q, n, k):\n    return {formula}", detectors="mine")
        detector = pipeline.make_detector("mine", loading=0.1)
        result = pipeline.detect_snapshots(data[:, 0], data[:, 1:], np.ones(3), detector=detector, pfa=0.01)
        assert binomtest(result.detected.sum(), 40_000, 0.01).pvalue > 1e-3
        thresholds.append(result.threshold)
    assert thresholds[1] > 1.5 * thresholds[0]


def test_a_detector_class_is_calibrated_to_the_law_that_it_happens_to_have(install):
    install(EXAMPLES / "extensions")
    detector, v = pipeline.make_detector("slope"), pipeline.steering_vectors(0.1, 5)
    found = detector.calibrate(0.01, 5, 12, v)
    assert found.pfa_low < beta.sf(found.threshold, 2, 12 - 5 + 1) < found.pfa_high  # the GLRT for a subspace of rank 2
    cube = twin.noise(np.random.default_rng(0), 60, 5)
    cube[30] = np.nan
    result = pipeline.detect_cube(cube, v, detector=detector, pfa=0.01, training=12)
    assert (np.isnan(result.statistic[:, 0]) == ~result.valid).all() and result.valid.sum() == 60 - 13


CLASSES = """
    import pipeline

    class own(pipeline.Detector):
        def __init__(self, gain=1):
            self.gain = gain
        def threshold(self, pfa, n, k, steering=None):
            return self.gain * pipeline.make_detector("amf").threshold(pfa, n, k)
        def evaluate(self, forms):
            return self.gain * forms.m

    class flat(own):
        def evaluate(self, forms):
            return forms.q

    class whitens(own):
        def evaluate(self, forms):
            return forms.whitened_cut

    class bare(pipeline.Detector):
        pass
"""


def test_a_class_with_its_own_threshold_is_labelled_so_and_its_faults_are_named(install, process):
    install(CLASSES, detectors="own flat whitens bare")
    cube = twin.noise(np.random.default_rng(0), 4, 1, 300)
    (result,) = process(cube, detector="amf,own:gain=2", pfa=0.05)
    assert [(row.label, row.method) for row in result.plan.detectors] == [("amf", "exact"), ("own:gain=2", "plug-in")]
    first, second = (result.detections["range"][result.detections["detector"] == index].tolist() for index in (0, 1))
    assert first == second != []
    for name, message in {
        "flat": "a real value for each",
        "whitens": "needs_factors",
        "bare": "lacks the method",
    }.items():
        with pytest.raises(pipeline.InputError, match=message):
            process(cube, detector=name)
