"""Compression, units and peaks, on echoes built from the physics."""

import numpy as np
import pytest
from scipy.signal import correlate, get_window

from pipeline import InputError, StreamDetector, steering_vectors
from pipeline.config.settings import FrontendSettings
from pipeline.frontend.chain import FrontEnd
from pipeline.frontend.unsigned import unsigned_bits

C = 299_792_458.0
RADAR = {"carrier": 10e9, "prf": 4e3, "spacing": 0.014, "sample_rate": 5e6}


def noise(*shape):
    return np.random.default_rng(2).standard_normal((*shape[:-1], 2 * shape[-1])).view(complex) / np.sqrt(2)


def array_phase(speed, degrees):
    wavelength = C / RADAR["carrier"]
    doppler, angle = 2 * speed / wavelength / RADAR["prf"], RADAR["spacing"] / wavelength * np.sin(np.radians(degrees))
    return np.outer(steering_vectors(doppler, 16), steering_vectors(angle, 4))[..., None]


@pytest.mark.parametrize("bandwidth", [4e6, -4e6])
@pytest.mark.parametrize("compress", ["chirp", "fft"])
def test_a_target_comes_out_in_metres_speed_and_degrees(process, compress, bandwidth):
    times, duration, metres = np.arange(400) / 5e6, 20e-6, 3330.0
    if compress == "chirp":
        late = times - 2 * (metres - 300) / C
        echo = np.exp(1j * np.pi * bandwidth / duration * (late - duration / 2) ** 2) * (late >= 0) * (late < duration)
    else:
        duration = 80e-6
        echo = np.exp(2j * np.pi * bandwidth / duration * 2 * (metres - 300) / C * times)
    (result,) = process(
        noise(16, 4, 400) + 0.5 * array_phase(12.4, -20) * echo,
        **RADAR | {"chirp_bandwidth": bandwidth, "chirp_duration": duration, "range_offset": 300},
        compress=compress,
        select="range=20:290",
        range_taper="hann",
        mode="post-doppler",
        angles="grid:16",
        training=24,
        guard=4,
    )
    peak = result.peaks[0]
    assert peak["range_m"] == pytest.approx(metres, abs=8)  # a cell is 30 m or more
    assert peak["velocity_m_s"] == pytest.approx(12.4, abs=0.5)  # the nearest bin is at 11.2 m/s
    assert peak["angle_deg"] == pytest.approx(-20, abs=3)


def test_a_replica_filter_is_a_correlation_over_the_full_overlaps():
    cube, replica = noise(3, 2, 101), noise(1, 13)
    settings = FrontendSettings(compress="replica", replica="r.npy", range_taper="chebwin:50", select="channel=1")
    weighted = replica * get_window(("chebwin", 50), 13, fftbins=False)
    np.testing.assert_allclose(
        FrontEnd(settings, lambda *_: replica).apply(cube)[0], correlate(cube[:, 1:], [weighted], "valid")
    )


def test_unsigned_samples_are_named_and_mended(process):
    signed = (200 * noise(4, 1, 100)).round()
    unsigned = signed.real % 65536 + 1j * (signed.imag % 65536)
    assert not unsigned_bits(signed) and not unsigned_bits(signed + 32768 + 32768j)
    (mended,), (clean,) = process(unsigned, as_int16=True), process(signed)
    np.testing.assert_array_equal(mended.statistics.values, clean.statistics.values)
    assert not mended.symptoms and "--as-int16" in process(unsigned)[0].symptoms[0].remedy
    assert "--adc-bits=12" in process((signed.view(float) % 4096).view(complex))[0].symptoms[0].remedy
    assert "--remove-dc" in process(signed + 32768 + 32768j)[0].symptoms[0].remedy


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"compress": "chirp", "sample_rate": 1e6}, "needs chirp_bandwidth and chirp_duration"),
        ({"compress": "chirp", "sample_rate": 1e6, "chirp_bandwidth": 1, "chirp_duration": 100}, "check the units"),
        ({"compress": "fft", "range_taper": "round"}, "SciPy window"),
        ({"range_taper": "hann"}, "only with compress"),
        ({"doppler_taper": "hann"}, "post-doppler"),
        ({"select": "range=50:500"}, "the cube has 0:100"),
        ({"select": "time=1:2"}, "as in range=100:400"),
        ({"stride": "0"}, "give auto"),
    ],
)
def test_wrong_settings_are_named(process, settings, message):
    with pytest.raises(InputError, match=message):
        process(noise(4, 1, 100), **settings)


STEPS = """
    import pipeline

    class halve(pipeline.Step):
        def apply(self, cube):
            return cube[:, :, ::2]

    class spoil(pipeline.Step):
        def apply(self, cube):
            cube *= 2

    class mix(pipeline.Step):
        before_compression = True
        def __init__(self, tone):
            self.tone = tone
        def apply(self, cube):
            return cube * self.tone
"""


def test_a_step_runs_where_it_says_and_is_held_to_what_it_describes(install, process, tmp_path):
    install(STEPS, steps="halve spoil mix")
    np.save(tmp_path / "tone.npy", steering_vectors(7 / 100, 100))
    cube = noise(4, 1, 100) + 9 * steering_vectors(30 / 100, 100)
    (result,) = process(cube, steps=f"mix:tone={tmp_path}/tone.npy", compress="fft", dopplers=0)
    assert result.detections["range"].tolist() == [37]
    for steps, message in {
        "halve": "its describe method",
        "spoil": "read-only",
        "mix": "tone",
        "mux": "one of halve",
    }.items():
        with pytest.raises(ValueError, match=message):
            process(cube, steps=steps)


def test_metres_follow_a_change_in_the_length_of_a_sweep():
    radar = {"sample_rate": 5e6, "chirp_bandwidth": 4e6, "chirp_duration": 80e-6}
    detector = StreamDetector(compress="fft", dopplers=0, pfa=1e-8, **radar)
    for samples in (400, 200):
        beat = steering_vectors(4e6 / 80e-6 * 2 * 3000 / C / 5e6, samples)
        assert detector.process(noise(4, 1, samples) + 9 * beat).peaks[0]["range_m"] == pytest.approx(3000, abs=10)
