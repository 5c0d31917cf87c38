"""Real recordings of clutter, as cubes (frame, pulse, channel, range) with the settings that suit them."""

import h5py
import numpy as np


def real_clutter(folder):
    infineon = np.load(folder / "bgt60_two_reflectors.npy").astype(float)
    infineon = np.fft.rfft(infineon - infineon.mean(axis=-1, keepdims=True))[..., :32].swapaxes(1, 2)
    ti = (np.fromfile(folder / "ti" / "awr1243_offset_binary.bin", "<u2") - 32768.0).view(complex)
    with h5py.File(folder / "uavsar_land.h5") as file:
        land = file["science/LSAR/SLC/swaths/frequencyA/HH"][:148].reshape(37, 4, 1, 200)
    return {
        "bgt60": (infineon, {"mode": "post-doppler", "training": 12, "stride": 1}),
        "awr1243": (
            np.fft.fft(ti.reshape(8, 32, 256, 4).swapaxes(2, 3)),
            {"mode": "post-doppler", "training": 16, "stride": 15},
        ),
        "uavsar": (land, {"mode": "temporal", "training": 16, "stride": 2}),
    }
