"""WAV files, as software radios write them: I on the left and Q on the right."""

import warnings
from pathlib import Path

import numpy as np

from pipeline.config.settings import InputSettings
from pipeline.errors import InputError
from pipeline.model.arrays import Array
from pipeline.recordings.contents import FileContents, Index, StoredArray
from pipeline.recordings.datasets import joined


def read_wav(path: Path, settings: InputSettings) -> FileContents:
    """Return each pair of tracks as a complex channel. One track, or any with --layout real, is real samples."""
    from scipy.io import wavfile

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wavfile.WavFileWarning)  # recorders add chunks of their own
        try:
            rate, data = wavfile.read(path, mmap=True)
        except ValueError:  # samples of 24 bits cannot be mapped, nor can a file that was cut short
            rate, data = wavfile.read(path)
    tracks, centre = data.reshape(len(data), -1), np.float32(128 * (data.dtype == np.uint8))
    paired = tracks.shape[1] > 1 and settings.layout != "real"
    if paired and tracks.shape[1] % 2:
        raise InputError(f"{path} has {tracks.shape[1]} tracks, which are not pairs of I and Q; give --layout real")
    channels = tracks.shape[1] // (1 + paired)
    shape = (len(tracks), *[channels] * (channels > 1))

    def read(index: Index) -> Array:
        values = tracks[index[0]] - centre
        values = joined(values[:, ::2], values[:, 1::2]) if paired else values
        return np.asarray(values.reshape(-1, *shape[1:])[:, *index[1:]])

    array = StoredArray(shape, read((slice(0),)).dtype, read, stream=True)
    return FileContents("WAV", {"samples": array}, frontend={"sample_rate": rate} if rate else {})
