"""Loss, repeats, reordering and restarts give whole frames or gaps with their causes, live and from files."""

import random
import socket
import struct
from contextlib import closing
from itertools import islice

import numpy as np
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

from helpers import boards
from pipeline.config.settings import InputSettings
from pipeline.sources.dca1000 import Dca1000Source
from pipeline.sources.dca1000_packets import FrameAssembler
from pipeline.sources.files import file_source
from pipeline.stream.gaps import NETWORK_LOSS, NOT_RECORDED, RESTART, first_number, gaps_between

SIZE, PAYLOAD = 4000, 1456
CUBE = {"dtype": "int16", "shape": "10,100", "axes": "pulse,range"}


def capture(seed, frames):
    """Its frames' bytes, and its packets."""
    data = random.Random(seed).randbytes(frames * SIZE)
    return [data[at : at + SIZE] for at in range(0, len(data), SIZE)], boards.packets(data)


def live(packets):
    assembler = FrameAssembler(SIZE)
    frames = [frame for packet in packets for frame in assembler.add(packet)] + assembler.flush()
    causes = {
        n: skip.cause for number, _ in frames for skip in assembler.skips_before(number) for n in range(*skip[:2])
    }
    return dict(frames), causes


def accounted(frames):
    """The frames' bytes and the gaps' causes by number, as a sink would store them."""
    found, causes, following = {}, {}, 0
    for frame in frames:
        start = following or first_number(frame.sequence, frame.meta)
        for gap in gaps_between("", start, frame.sequence, frame.meta):
            causes |= dict.fromkeys(range(gap.sequence, gap.sequence + gap.frames), gap.cause)
        found[frame.sequence] = frame.arrays["cube"].view(np.float32).astype("<i2").tobytes()
        following = frame.sequence + 1
    return found, causes


def replayed(folder, files, **given):
    for name, data in files.items():
        (folder / name).write_bytes(data)
    return accounted(file_source([folder / name for name in files], [{"input": CUBE | given}]).frames(None))


@pytest.fixture(params=["live", "pcap"])
def read(request, tmp_path):
    return live if request.param == "live" else lambda packets: replayed(tmp_path, {"a.pcap": boards.pcap(packets)})


@pytest.mark.parametrize("place", [1, 2, 10, 100])
def test_a_first_packet_that_comes_twice_changes_nothing(read, place):
    frames, packets = capture(0, 50)
    assert read([*packets[:place], packets[0], *packets[place:]]) == (dict(enumerate(frames)), {})


@pytest.mark.parametrize("holes", [(), (1,), (1, 2, 3)])
def test_a_quick_restart_whose_first_packet_is_lost(read, holes):
    (old, before), (new, after) = capture(1, 4), capture(2, 4)
    found, causes = read([packet for index, packet in enumerate(before[:7]) if index not in holes] + after[1:])
    whole = {n: old[n] for n in (0, 1) if not {*holes} & {*range(2 * n, 3 + 3 * n)}}
    # The second capture's packets that fit the first one's holes are given to neither.
    whole |= {5: new[2], 6: new[3]} | ({} if 3 in holes else {4: new[1]})
    assert found == whole and {*causes} == {*range(7)} - {*whole}
    assert (causes[2], causes[3]) == ((RESTART, NETWORK_LOSS) if read is live else (NOT_RECORDED, NOT_RECORDED))


def test_a_restart_with_the_same_samples_is_no_repeat(read):
    frames, packets = capture(3, 20)
    assert list(read(packets + packets)[0].values()) == frames + frames


@pytest.mark.parametrize(("lost", "missing"), [([0], [0]), ([1], [0]), ([2], [0, 1]), (range(12), [])])
def test_first_frames_that_were_lost_are_a_gap_and_a_late_start_is_none(read, lost, missing):
    _, packets = capture(4, 8)
    assert sorted(read([packet for index, packet in enumerate(packets) if index not in lost])[1]) == missing


@settings(max_examples=40, phases=[Phase.explicit, Phase.generate])
@example(7699, [120, 20], 0.167)  # the first packet to come has overtaken those of frame 0
@given(st.integers(0, 10**6), st.lists(st.sampled_from([6, 20, 120]), min_size=1, max_size=3), st.floats(0, 0.2))
def test_no_frame_is_spliced_or_vanishes(tmp_path_factory, seed, lengths, loss):
    rng, sent, packets, due = random.Random(seed), [], [], []
    for index, length in enumerate(lengths):
        frames, own = capture(seed + index, length)
        own = own[: len(own) - rng.randrange(3)]
        # Packets 1 and 8 are never lost. If two captures share no count, nothing in their packets tells them apart.
        kept = [at for at in range(len(own)) if at in (1, 8) or rng.random() > loss]
        order = sorted(kept + rng.choices(kept, k=4), key=lambda at: at + 4 * rng.random())
        packets += [own[at] for at in order]
        sent += frames
        # Next to a restart, a packet that could be of either capture is given up.
        safe = {at for at in kept if (at > 12 or not index) and (at < max(kept) - 4 or index == len(lengths) - 1)}
        due += [
            one for n, one in enumerate(frames) if safe >= {*range(n * SIZE // PAYLOAD, -(-(n + 1) * SIZE // PAYLOAD))}
        ]
    store = rng.choice([boards.pcap, boards.pcapng])
    found, causes = live(packets)
    places = [sent.index(bytes(frame)) for frame in found.values()]
    assert places == sorted(set(places)) and set(due) <= set(map(bytes, found.values()))
    assert sorted([*found, *causes]) == list(range(max(found, default=-1) + 1))
    if found:
        cut = rng.randrange(12, len(packets)) if len(packets) > 12 and len(lengths) == 1 else len(packets)
        files = {"a.pcap": store(packets[:cut]), "a.pcap1": store(packets[cut:])}
        assert replayed(tmp_path_factory.mktemp("faults"), files) == (found, dict.fromkeys(causes, NOT_RECORDED))


def stamped(packets, second):
    """A pcap whose packets were all captured in that second."""
    records = (struct.pack("<I", second) + boards.pcap([packet])[-len(packet) - 54 :] for packet in packets)
    return boards.pcap([]) + b"".join(records)


@pytest.mark.parametrize("store", [boards.pcap, boards.pcapng])
def test_a_pcap_in_several_files_is_joined(tmp_path, store):
    frames, packets = capture(5, 8)
    parts = [[], packets[:4], [], packets[4:13], packets[13:]]
    files = {f"a_{index:05}_20240101120000.pcap": store(part) for index, part in enumerate(parts)}
    assert replayed(tmp_path, files) == (dict(enumerate(frames)), {})


def test_those_files_are_put_in_the_order_of_time(tmp_path):
    frames, packets = capture(6, 8)
    files = {f"a.pcap{index or ''}": stamped(packets[2 * index : 2 * index + 2], index) for index in range(11)}
    assert replayed(tmp_path, dict(sorted(files.items()))) == (dict(enumerate(frames)), {})


def test_two_captures_stay_two(tmp_path):
    (old, before), (new, after) = capture(7, 3), capture(8, 3)
    files = {"a.pcap": boards.pcap(before), "b.pcap": boards.pcap(after)}
    assert replayed(tmp_path, files) == (dict(enumerate(old + new)), {})


def test_frames_before_the_first_that_is_asked_for_are_no_gap(tmp_path):
    _, packets = capture(9, 8)
    files = {"a.pcap": boards.pcap(packets[:4] + packets[9:])}
    assert [sorted(replayed(tmp_path, files, first_frame=first)[1]) for first in (0, 3, 4)] == [[1, 2, 3], [3], []]


def test_the_live_source_names_the_causes():
    (old, before), (new, after) = capture(10, 4), capture(11, 2)
    with socket.socket(type=socket.SOCK_DGRAM) as card:
        card.bind(("127.0.0.1", 0))
        address = card.getsockname()
    source = Dca1000Source(f"127.0.0.1:{address[1]}", InputSettings(**CUBE))
    with closing(source.frames(4)) as frames, socket.socket(type=socket.SOCK_DGRAM) as card:
        assert next(frames) is None
        for packet in before[:1] + before[2:9] + after:
            card.sendto(packet, address)
        found = accounted(filter(None, islice(frames, 600)))
    assert found == ({1: old[1], 2: old[2], 4: new[0], 5: new[1]}, {0: NETWORK_LOSS, 3: RESTART})
