"""A file format. After `pip install ./examples/extensions`, `cfarstream replay` knows such files by their start.

A file has the letters BNCH, its pulses and range cells as uint32, its sample rate as float64, and complex64 frames.
"""

import struct

import numpy as np

import pipeline

HEADER = struct.Struct("<4sIId")


def read(path, settings) -> pipeline.FileContents:
    with path.open("rb") as file:
        _, pulses, cells, sample_rate = HEADER.unpack(file.read(HEADER.size))
    samples = np.memmap(path, "<c8", "r", HEADER.size).reshape(-1, pulses, cells)
    cubes = pipeline.StoredArray.of(samples, labels=("frame", "pulse", "range"))
    return pipeline.FileContents("bench", {"cubes": cubes}, frontend={"sample_rate": sample_rate})


BENCH = pipeline.FileFormat("bench", read, magic=(b"BNCH",))
