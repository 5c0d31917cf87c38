"""Measuring the channels' factors and the range bias on a reflector."""

import numpy as np
import points
import pytest
import true_paths as paths
from true_paths import BOARDS, Target

from pipeline import InputError
from pipeline.config.layers import layer_of, resolve
from pipeline.sources.files import file_source
from pipeline.tuning.array_calibration import Reflector, calibrate_array

ODS, REFLECTOR = BOARDS["IWR6843ISK-ODS"], Target(2.57, 0, 0, 0, 50)


def measured(folder, board, targets, gains=1.0, reflector="2.5m", frames=3, **settings):
    random = np.random.default_rng(0)
    each = gains if isinstance(gains, list) else [gains] * frames
    path, config = paths.write_capture(folder, board, [paths.frame(board, targets, random, own) for own in each])
    source = file_source([path], [layer := layer_of(config | settings)])
    return calibrate_array(source, resolve(source.defaults, layer), Reflector.parse(reflector))


@pytest.mark.parametrize("name", ["IWR6843ISK", "IWR6843ISK-ODS", "BGT60TR13C"])
@pytest.mark.parametrize("direction", [(0, 0), (-20, 10)])
def test_the_factors_undo_the_gains_and_signs_beside_a_wall_and_a_walker(tmp_path, name, direction):
    board = BOARDS[name]
    gains = paths.channel_errors(board, 2, 40, np.random.default_rng(1))
    scene = [Target(2.57, 0, *direction, 50), Target(4, 0, 30, 0, 55), Target(2.6, 1, -40, 0, 35)]
    found = measured(tmp_path, board, scene, gains, "2.5 m,{}deg,{}".format(*direction), remove_static=True)
    left = found.factors * (gains * board.signs).ravel()
    assert left / left.mean() == pytest.approx(np.ones(len(left)), abs=0.08)
    assert found.range_bias_m == pytest.approx(0.07, abs=0.003)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["xWR1642BOOST", "IWR6843ISK", "IWR6843AOP", "BGT60TR13C"])
def test_a_calibrated_array_is_nearly_as_good_as_a_perfect_one(tmp_path, name):
    wrong, mended, _ = points.calibration_ratios(tmp_path, BOARDS[name], 60, seed=7)
    assert np.nanmax(wrong) > 3 and np.nanmax(mended) < 1.5


def test_a_cell_gives_factors_and_no_bias(tmp_path):
    found = measured(tmp_path, ODS, [REFLECTOR], reflector="26")
    assert found.range_bias_m == 0 and found.factors == pytest.approx(ODS.signs * 3, abs=0.05)


@pytest.mark.parametrize(
    ("target", "reflector", "cause"),
    [
        (REFLECTOR, "5m", "SNR of .* dB in a channel"),
        (REFLECTOR, "50m", "the cube has cells 2 to 126"),
        (REFLECTOR._replace(speed=0.3, snr_db=70), "2.5m", "must both stand still"),
        (REFLECTOR, "near", "give its range"),
        (REFLECTOR, "2.5m,95", "give its range"),
        (REFLECTOR, "2,5m", "give its range"),
    ],
)
def test_a_recording_with_no_such_reflector_is_refused(tmp_path, target, reflector, cause):
    with pytest.raises(InputError, match=cause):
        measured(tmp_path, ODS, [target], reflector=reflector)


def test_channels_that_change_are_refused_and_a_dead_one_or_a_rival_is_warned_of(tmp_path, caplog):
    random = np.random.default_rng(0)
    with pytest.raises(InputError, match="not steady"):
        measured(tmp_path, ODS, [REFLECTOR], [paths.channel_errors(ODS, 0, 30, random) for _ in range(3)])
    assert not caplog.text
    assert measured(tmp_path, ODS, [REFLECTOR], np.arange(12).reshape(3, 4) != 5).factors[5] == 1
    assert "channel 5 hardly shows" in caplog.text
    measured(tmp_path, ODS, [REFLECTOR._replace(metres=2.7), Target(2.3, 0, 30, 0, 46)])
    assert "within 10 dB" in caplog.text
