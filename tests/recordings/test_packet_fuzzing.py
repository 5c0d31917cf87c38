"""Spoiled packets and files of packets give frames or a clear error, within the caps on time and memory."""

import random
from itertools import islice

import pytest

from helpers import boards
from helpers.mutations import capped, fuzz, mutated
from pipeline import InputError
from pipeline.recordings.formats import packets
from pipeline.sources.dca1000_packets import FrameAssembler
from pipeline.sources.files import file_source

FRAME_BYTES = 64
PACKETS = boards.packets(random.Random(0).randbytes(10 * FRAME_BYTES), 40)
CUBE = {"input": {"dtype": "int16", "shape": "2,8", "axes": "pulse,range"}}
STORES = [boards.pcap, boards.pcapng, boards.with_sequence_numbers]
SEEDS = [range(40), pytest.param(range(40, 200), marks=pytest.mark.slow)]


def read(*paths):
    packets._indexed.cache_clear()  # a file may be written twice within one tick of its clock
    try:
        frames = list(islice(file_source(paths, [CUBE]).frames(None), 20))
    except InputError as error:
        assert "truncated or damaged:" not in str(error), "the parser did not name the fault"
        raise
    assert frames and all(frame.arrays["cube"].shape == (2, 8) for frame in frames)


@pytest.mark.parametrize("seeds", SEEDS)
@pytest.mark.parametrize("store", STORES)
def test_a_file(tmp_path, store, seeds):
    (path := tmp_path / "a.bin").write_bytes(store(PACKETS))
    assert fuzz(path, read, seeds).keys() == {"read", "refused"}


@pytest.mark.parametrize("seeds", SEEDS)
@pytest.mark.parametrize("store", STORES)
@pytest.mark.slow
def test_the_second_file_of_a_capture(tmp_path, store, seeds):
    (first := tmp_path / "a_Raw_0.bin").write_bytes(store(PACKETS[:5]))
    (second := tmp_path / "a_Raw_1.bin").write_bytes(store(PACKETS[5:]))
    assert fuzz(second, lambda path: read(first, path), seeds).keys() == {"read", "refused"}


@pytest.mark.parametrize("seeds", SEEDS)
def test_live_packets(seeds):
    assembler, numbers = FrameAssembler(FRAME_BYTES), []
    for seed in seeds:
        rng = random.Random(seed)
        sent = [mutated(packet, rng.getrandbits(32)) if rng.random() < 0.2 else packet for packet in PACKETS]
        with capped():
            frames = [frame for packet in sent for frame in assembler.add(packet)] + assembler.flush()
        assert all(len(data) == FRAME_BYTES for _, data in frames)
        numbers += [number for number, _ in frames]
    assert numbers == sorted(set(numbers)) and len(numbers) > len(seeds)
