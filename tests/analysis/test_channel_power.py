"""The health event for a channel whose power is unlike the others'."""

import numpy as np
import pytest

import pipeline
from helpers import twin


@pytest.mark.parametrize(("gain_db", "events"), [(-23, 1), (-17, 0), (17, 0), (23, 1)])
def test_a_channel_over_20_db_above_or_below_the_others_is_named(gain_db, events):
    cube = twin.noise(np.random.default_rng(0), 4, 4, 300)
    cube[:, 2] *= 10 ** (gain_db / 20)
    detector = pipeline.StreamDetector(mode="spatial")
    detector.process(cube)
    assert [(event.kind, "channel 2 " in event.cause) for event in detector.health] == [("channel", True)] * events
