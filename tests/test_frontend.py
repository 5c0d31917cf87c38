"""Compression, units and peaks, on echoes built from the physics."""

import numpy as np
import pytest
from scipy.signal import correlate, get_window

from pipeline import InputError, steering_vectors
from pipeline.frontend.conditioning import Conditioner
from pipeline.frontend.unsigned import looks_unsigned
from pipeline.settings import FrontendSettings
from sim_source.simulator import Simulator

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
    peak = result.arrays["peaks"][0]
    assert peak["range_m"] == pytest.approx(metres, abs=8)  # a cell is 30 m or more
    assert peak["velocity_m_s"] == pytest.approx(12.4, abs=0.5)  # the nearest bin is at 11.2 m/s
    assert peak["angle_deg"] == pytest.approx(-20, abs=3)


def test_a_replica_filter_is_a_correlation_over_the_full_overlaps():
    cube, replica = noise(3, 2, 101), noise(1, 13)
    settings = FrontendSettings(compress="replica", replica="r.npy", range_taper="chebwin:50", select="channel=1")
    weighted = replica * get_window(("chebwin", 50), 13, fftbins=False)
    np.testing.assert_allclose(Conditioner(settings, replica).apply(cube), correlate(cube[:, 1:], [weighted], "valid"))


def test_unsigned_samples_are_named_and_mended(process, caplog):
    signed = (200 * noise(4, 1, 100)).round()
    unsigned = signed.real % 65536 + 1j * (signed.imag % 65536)
    assert not looks_unsigned(signed) and not looks_unsigned(signed + 32768 + 32768j)
    (mended,), (clean,) = process(unsigned, as_int16=True), process(signed)
    np.testing.assert_array_equal(mended.arrays["statistics"], clean.arrays["statistics"])
    assert "--as-int16" not in caplog.text
    process(unsigned)
    assert "--as-int16" in caplog.text


@pytest.mark.parametrize("mode", ["joint", "post-doppler"])
@pytest.mark.parametrize("detector", ["robust", "amf"])
def test_each_target_is_one_peak_between_the_cells_and_beams(process, mode, detector):
    targets = [
        {"range": 300.3, "doppler": 0.49, "angle": 0.11, "snr_db": 36},
        {"range": 1200.6, "doppler": -0.16, "angle": -0.5, "snr_db": 33},
    ]
    scene = Simulator(pulses=8, channels=4, ranges=1500, clutter_power=0, oversampling=2, targets=targets)
    grids = {"dopplers": "grid:16", "angles": "grid:16", "mode": mode, "detector": detector}
    (result,) = process(scene, frames=1, pfa=1e-9, training=160, guard=8, **grids)
    peaks, rows = result.arrays["peaks"], result.arrays["detections"]
    assert peaks["members"].sum() == len(rows) > 5 * len(peaks)
    strong = np.sort(peaks[peaks["snr_db"] > 28], order="range")
    for peak, target in zip(strong, targets, strict=True):
        assert peak["range"] == pytest.approx(target["range"], abs=0.2)
        for name in ("doppler", "angle"):
            assert abs((peak[name] - target[name] + 0.5) % 1 - 0.5) < 0.012
        assert peak["snr_db"] == pytest.approx(target["snr_db"], abs=3)


def test_two_targets_at_one_range_stay_apart_and_channels_merge(process):
    cube = noise(32, 3, 300)
    cube[:, :, 150] += (6 * steering_vectors(0.1, 32) + 4 * steering_vectors(0.2, 32))[:, None]
    (result,) = process(cube, dopplers="grid:128", training=200, pfa=1e-8)
    # Each target's sidelobes pull the other's peak, so the reference is the spectrum's own maxima.
    spectrum = abs(np.fft.fft(6 * steering_vectors(0.1, 32) + 4 * steering_vectors(0.2, 32), 10_000))
    expected = [(start + spectrum[start : start + 400].argmax()) / 10_000 for start in (800, 1800)]
    assert result.arrays["peaks"]["doppler"] == pytest.approx(expected, abs=0.003)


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
