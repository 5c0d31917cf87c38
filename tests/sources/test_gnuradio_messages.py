"""GNU Radio's stream sinks: their format, and the real thing where it is installed."""

import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pipeline
from pipeline.sources.gnuradio_messages import Assembler, split_tagged


def tagged(offset, items, tags=b"", count=0):
    return struct.pack("<HBQQ", 0x5FF0, 1, offset, count) + tags + items


@given(st.lists(st.tuples(st.integers(0, 30), st.booleans()), max_size=30), st.booleans())
def test_cubes_come_whole_from_any_cuts_and_only_whole_ones_survive_loss(pieces, tags):
    stream, assembler, cubes, lost, at = np.arange(1000, dtype="<u2"), Assembler(14, 2, 2), {}, set(), 0
    for length, dropped in pieces:
        if dropped and tags:
            lost |= {item // 7 for item in range(at, at + length)}
        else:
            items = stream[at : at + length].tobytes()
            cubes |= dict(assembler.add(tagged(at, items) if tags else items))
        at += length
    cubes |= dict(assembler.settle())
    assert cubes == {n: stream[7 * n : 7 * n + 7].tobytes() for n in range(at // 7) if n not in lost}


def test_a_flowgraph_that_starts_again_is_numbered_on_and_a_mismatch_is_named():
    assembler = Assembler(4, 2)
    assert [number for _ in range(2) for number, _ in assembler.add(tagged(0, bytes(10)))] == [0, 1, 3, 4]
    with pytest.raises(pipeline.InputError, match="pass_tags"):
        list(assembler.add(bytes(8)))
    with pytest.raises(pipeline.InputError, match="--dtype"):
        list(Assembler(16, 8, 4).add(bytes(10)))


@pytest.mark.parametrize("item", [2, 4, 40])
def test_the_size_of_an_item_is_found_from_the_headers_despite_a_late_start_and_a_loss(item):
    stream, assembler, cubes = np.random.default_rng(0).bytes(2000), Assembler(100, 4, 2), {}
    for at in sorted(set(range(40, 2000, 40)) - {80}):
        cubes |= dict(assembler.add(tagged(at // item, stream[at : at + 40])))
    assert cubes == {n: stream[100 * n : 100 * n + 100] for n in range(2, 20)}


@pytest.mark.parametrize("values", [[0.0, 0.0], [1.5, -2.0]])
def test_the_tags_of_gnu_radio_3_8_are_refused(values):
    floats = b"\x0a\x08" + struct.pack(">IB", 2, 1) + b"\0" + struct.pack(">2d", *values)
    with pytest.raises(pipeline.InputError, match="tags that cannot be read"):
        list(Assembler(8, 8).add(tagged(0, bytes(64), bytes(8) + b"\x02\0\1k" + floats + b"\x01", 1)))


def test_without_tags_a_new_connection_begins_a_cube_after_a_gap():
    assembler = Assembler(4, 2)
    assert [number for number, _ in assembler.add(bytes(6))] == [0]
    assembler.reconnect()
    assert list(assembler.add(b"next")) == [(2, b"next")]


@given(st.binary(max_size=60), st.integers(0, 2**64 - 1))
def test_damaged_tags_are_never_read_past_the_message(noise, count):
    found = split_tagged(message := tagged(5, b"", noise, count))
    assert found is None or (found[0] == 5 and found[1] <= len(message))
