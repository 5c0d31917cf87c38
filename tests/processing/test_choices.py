import pytest

import pipeline
from pipeline.config.layers import resolve
from pipeline.config.settings import DetectorSettings
from pipeline.processing.planning.choices import choose


def test_a_later_layer_keeps_only_the_parameters_that_still_apply():
    first = {"detection": {"detector": "robust,kalson", "epsilon": 0.3, "beta": 0.5}}
    choices = choose(resolve(first, {"detection": {"detector": ["KELLY", "robust"]}}).detection)
    assert [choice.label for choice in choices] == ["kelly", "robust:epsilon=0.3"]
    assert resolve({"detection": {"threshold": 2}}, {"detection": {"pfa": 0.1}}).detection.threshold is None


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"detector": "kelly,amf", "epsilon": 0.1}, "no parameter epsilon"),
        ({"detector": "kelly,amf", "threshold": 1}, "threshold is for one detector"),
        ({"detector": "robust,robust:epsilon=0.1"}, "listed twice"),
        ({"detector": "robust:0.1"}, "as in robust:epsilon=0.2"),
        ({"detector": "robust:epsilon=big"}, "epsilon is 'big'"),
        ({"detector": "kelly:threshold=nan"}, "finite"),
        ({"detector": "two-step", "sigma": "absent.npy"}, "sigma: absent.npy: no such file"),
    ],
)
def test_a_wrong_choice_is_named(settings, message):
    with pytest.raises(pipeline.InputError, match=message):
        choose(DetectorSettings(**settings))
