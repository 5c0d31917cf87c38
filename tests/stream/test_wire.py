import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

from pipeline import InputError
from pipeline.model.frame import Frame
from pipeline.stream.messages import decode, encode

DTYPES = st.sampled_from(["<c8", ">c8", "<c16", ">c16", "f8", "i8", "?"])
GOOD = Frame("cube", 3, {"cube": np.ones((2, 3), complex)}, {"cube": ("pulse", "range")})


@given(hnp.arrays(DTYPES, hnp.array_shapes(min_side=0)), st.integers(0, 2**48 - 1))
def test_round_trip_in_any_order_of_bytes_and_axes(array, number):
    axes = tuple("abc"[: array.ndim])
    back = decode(encode(Frame("cube", number, {"x": array.T}, {"x": axes}, {"note": "é"}, "id", number)))
    np.testing.assert_array_equal(back.arrays["x"], array.T)
    assert (back.sequence, back.time_ns, back.stream) == (number, number, "id")
    assert (back.axes, back.meta) == ({"x": axes}, {"note": "é"})


def spec(**changes):
    return {"arrays": [{"name": "cube", "dtype": "complex128", "shape": [2, 3], "axes": ["pulse", "range"]} | changes]}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"version": 2}, "protocol version 2"),
        ({"kind": "other"}, "kind"),
        ({"sequence": -1}, "sequence"),
        ({"arrays": []}, "lists 0 arrays"),
        ({"meta": {"truth": [{"range": 3}]}}, "meta.truth.0.target"),
        ({"meta": {"config": {"key": b"bytes"}}}, "meta.config"),
        (spec(dtype="object"), "dtype"),
        (spec(shape=[2, 4]), "needs 128 bytes, but has 96"),
        (spec(axes=["range"]), "axes"),
        (spec(shape=[2**40, 2**40]), "but has 96"),
        ({"stream": "a\0b"}, "stream"),
    ],
)
def test_a_wrong_header_is_refused_with_its_cause(changes, cause):
    header, part = encode(GOOD)
    with pytest.raises(InputError, match=cause):
        decode([msgpack.packb(msgpack.unpackb(header) | changes), part])


@given(st.binary(max_size=30))
def test_noise_is_refused(header):
    with pytest.raises(InputError):
        decode([header, b"part"])


def test_a_table_travels_with_its_columns():
    table = np.array([(1, 2.5), (3, 4.5)], np.dtype([("a", ">i4"), ("b", "f8")], align=True))
    back = decode(encode(Frame("cube", arrays={"t": table}, axes={"t": ("row",)}))).arrays["t"]
    assert (back.tolist(), back.dtype) == (table.tolist(), [("a", "<i4"), ("b", "<f8")])


@pytest.mark.parametrize("frame", [Frame("cube", 0, {"cube": np.ones(3, "int16")}), Frame("cube", meta={"x": 1j})])
def test_a_frame_that_has_no_message_is_not_sent(frame):
    with pytest.raises(InputError, match="int16|plain Python data"):
        encode(frame)
