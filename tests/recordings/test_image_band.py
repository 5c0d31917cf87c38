"""A TI board in its complex 2x mode, whose upper half of the spectrum is the image band."""

import pytest

import pipeline
from helpers import boards


@pytest.mark.parametrize(("adc_format", "metres"), [(1, [4, 9]), (2, [4])], ids=["complex 1x", "complex 2x"])
def test_a_tone_in_the_image_band_is_no_target(tmp_path, adc_format, metres):
    samples = boards.chirps(1, metres=4) + boards.chirps(1, metres=9, seed=1)  # the spectrum spans 12 m
    (capture := tmp_path / "adc.bin").write_bytes(boards.two_lanes(samples))
    (config := tmp_path / "board.cfg").write_text(boards.CFG.replace("adcCfg 2 1", f"adcCfg 2 {adc_format}"))
    recording = pipeline.open_recording(capture, ti_config=config)
    (result,) = pipeline.StreamDetector(recording.config, pfa=1e-8).replay(recording)
    assert sorted(result.peaks["range_m"]) == pytest.approx(metres, abs=0.1)
