"""A DCA1000's packets give whole frames in their right places, or gaps."""

import random

from hypothesis import given
from hypothesis import strategies as st

from helpers import boards
from pipeline.sources.dca1000_packets import FrameAssembler


def assembled(some, size):
    assembler = FrameAssembler(size)
    return [frame for packet in some for frame in assembler.add(packet)] + assembler.flush()


@given(st.integers(0, 10**6), st.sampled_from([100, 1456, 5000, 60_000]), st.sampled_from([0, 0.01, 0.2]))
def test_every_frame_whose_packets_all_came_is_given_once_and_in_order(seed, size, loss):
    rng = random.Random(seed)
    data = rng.randbytes(1456 * 400)
    kept = [index for index in range(rng.randrange(3), 400) if rng.random() >= loss]
    order = sorted(kept + rng.sample(kept[3:], 5), key=lambda index: index + rng.random() * 20)
    packets, present = boards.packets(data), set(kept)
    whole = [
        n for n in range(len(data) // size) if present >= {*range(n * size // 1456, ((n + 1) * size - 1) // 1456 + 1)}
    ]
    assert assembled([packets[index] for index in order], size) == [(n, data[n * size : (n + 1) * size]) for n in whole]


def test_a_restart_is_numbered_on_after_a_gap():
    first, second = (random.Random(seed).randbytes(25_000) for seed in (1, 2))
    frames = assembled(boards.packets(first) + boards.packets(second), 10_000)
    assert frames == [(0, first[:10_000]), (1, first[10_000:20_000]), (3, second[:10_000]), (4, second[10_000:20_000])]


def test_so_is_one_whose_first_packets_are_lost_after_a_pause():
    first, second = (boards.packets(random.Random(seed).randbytes(25_000)) for seed in (1, 2))
    assembler = FrameAssembler(10_000)
    frames = [frame for packet in first for frame in assembler.add(packet)]
    frames += [frame for index, packet in enumerate(second[2:]) for frame in assembler.add(packet, paused=not index)]
    assert [number for number, _ in frames + assembler.flush()] == [0, 1, 4]
