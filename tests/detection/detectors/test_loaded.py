import numpy as np
import pytest
from scipy.stats import binomtest

import pipeline
from sim_source.simulator import Simulator


@pytest.mark.parametrize("k", [3, 12])
def test_loading_equals_its_formula_and_meets_its_calibrated_pfa(k):
    scene = Simulator(kind="snapshots", pulses=5, secondary=k, ranges=40_000, targets=[])
    (cut, secondary), v = scene.frame(0).arrays.values(), pipeline.steering_vectors(0.08, 5)
    detector = pipeline.make_detector("robust", loading=0.1, covariance=scene.covariance)
    result = pipeline.detect_snapshots(cut, secondary, v, detector=detector, pfa=0.02)
    scatter = secondary.swapaxes(1, 2) @ secondary.conj()
    scatter += 0.1 * np.trace(scatter, axis1=1, axis2=2)[:, None, None] / 5 * np.eye(5)
    np.testing.assert_allclose(result.q, (cut.conj() * np.linalg.solve(scatter, cut[..., None])[..., 0]).sum(1).real)
    assert not detector.exact and binomtest(result.detected.sum(), 40_000, 0.02).pvalue > 1e-3


def test_loading_in_a_run_is_marked_and_is_needed_below_n(process):
    scene = Simulator(pulses=4, ranges=100)
    (result,) = process(scene, frames=1, training=2, loading=0.5, pfa=0.1, detector="kelly,amf:threshold=3,rank-one")
    rows = result.plan.detectors
    assert [(row.method, row.pfa) for row in rows] == [("calibrated", 0.1), ("given", None), ("calibrated", 0.1)]
    assert rows[0].label == "kelly:loading=0.5" and result.valid.values.all()
    with pytest.raises(pipeline.InputError, match="or use loading"):
        process(scene, frames=1, training=2)
    with pytest.raises(pipeline.InputError, match="the same loading"):
        process(scene, frames=1, detector="kelly,amf:loading=0.1", pfa=0.1)
