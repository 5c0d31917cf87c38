"""Samples in CSV as programs and people save them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers.recorded import CUBES, IQ, RAW, read, source
from pipeline import InputError
from pipeline.recordings.formats import text

VALUES = CUBES.ravel() / 8
PAIRS = IQ.reshape(-1, 2) / 8


def lines(head, row, values=VALUES):
    return head + "".join(row.format(z.real, z.imag, n=n, z=z) + "\n" for n, z in enumerate(values.tolist()))


SAVED = {
    "numbered": pd.DataFrame(PAIRS).to_csv(index=False),
    "numbered with an index": pd.DataFrame(PAIRS).to_csv(),
    "named with an index": pd.DataFrame(PAIRS, columns=["re", "im"]).to_csv(),
    "series": pd.Series(VALUES).to_csv(index=False),
    "series with an index": pd.Series(VALUES).to_csv(),
    "complex table": pd.DataFrame(VALUES.reshape(-1, 20)).to_csv(),
    "spaced": lines("", "{0} {1:+}i").replace(" -", " - ").replace(" +", " + "),
    "half spaced": lines("", "  {0} {1:+}i"),
    "spaced table": "\n".join(
        "   ".join(f"{z.real} {'-' if z.imag < 0 else '+'} {abs(z.imag)}i" for z in row)
        for row in VALUES.reshape(-1, 4)
    ),
    "c++": lines("", "({0},{1})"),
    "units": lines("I (V),Q (V)\n", "{0},{1}"),
    "units and spaces": lines("I [mV] Q [mV]\n", "{0} {1}"),
    "no units": lines("t,I,Q\ns,-,-\n", "{n},{0},{1}"),
    "in words": lines("Time (s),In-phase,Quadrature\n", "{n},{0},{1}"),
    "preamble": lines("SampleRate,1000000\nI,Q\n", "{0},{1}"),
    "preamble alone": lines("Device,Scope\nSampleRate,1e6\n", "{0},{1}"),
    "long preamble": lines("Model;X1;rev 2\nPoints;480\nMode;IQ\n\nQ;I\nV;V\n", "{1};{0}"),
    "comments": lines("# my data\n", "{0} {1}") + "# 480 samples, all good\n",
    "decimal commas and spaces": lines("", "{0} {1}").replace(".", ","),
    "quoted": lines('"I","Q"\n', '"{0}","{1}"').replace(".", ","),
    "times and labels": lines("when,I,Q,port\n", "2024-01-02 12:00:{n},{0},{1},rx1"),
    "empty columns": lines(",I,Q,,\n", ",{0},{1},,"),
}


@pytest.mark.parametrize("name", SAVED)
def test_it_reads_as_the_clean_file_does(tmp_path, monkeypatch, name):
    monkeypatch.setattr(text, "_HEAD_LINES", 30)
    monkeypatch.setattr(text, "_BLOCK_CHARACTERS", 1000)
    (tmp_path / "a.csv").write_text(SAVED[name])
    np.testing.assert_array_equal(read(tmp_path / "a.csv", **RAW), CUBES / 8)


@pytest.mark.parametrize("header", ["", "0,1\n"])
def test_the_shape_tells_pandas_header_from_a_first_sample_of_0_and_1(tmp_path, header):
    (path := tmp_path / "a.csv").write_text(header + "0,1\n2,3\n4,5\n")
    assert read(path, shape="3", axes="range").ravel().tolist() == [1j, 2 + 3j, 4 + 5j]
    assert "line 1 is taken as a sample" in source(path, axes="range").settings["warnings"][0]


@pytest.mark.parametrize(
    ("saved", "reason"),
    [
        ("1.2.3,4\n5,6\n7,8\n", "line 1 has '1.2.3' in column 1"),
        ("n/a,n/a\n5,6\n7,8\n", "line 1 has 'n/a'"),
        ("4\n5,6\n7,8\n", "line 1 ends at column 1"),
        ("1,2\n3,4\n5,6,7\n7,8\n9,1\n", "line 3 ends at column 3"),
        ("t,I,Q\nx,1,2\nx,3,4,5\nx,7,8\nx,9,1\n", "line 3 ends at column 4"),
        ("1,2\n3,4\nI,Q\n5,6\n7,8\n", "line 3 has 'I'"),
        ("1,2\n3,4\n5,6\n7", "line 4 .* truncated"),
        ("1,2\n3,4\n5,1_0\n7,8\n", "line 3 has '1_0'"),
        ('I,Q\n"1,234",5\n12,7\n', "line 2 has 1,234, whose mark may part thousands"),
        ("1.234;5,5\n12,25;7\n", "line 1 has 1.234, whose mark may part thousands"),
        ("1.234;5\n12;7\n", "line 1 has 1.234, whose mark may part thousands"),
        ("t,I,Q\n12:00,1,2\n12:01,3,4\nTotal,4,6\n", "line 4 has 'Total' in column 1"),
        ("I,Q\n1,\n3,\n", "line 2 ends at column 1"),
        ("I (V),Q (mV)\n1,2\n3,4\n", "--dataset I,Q"),
    ],
)
def test_what_may_be_a_damaged_sample_is_refused_with_its_line(tmp_path, saved, reason):
    (tmp_path / "a.csv").write_text(saved)
    with pytest.raises(InputError, match=reason):
        read(tmp_path / "a.csv", axes="range")


def test_a_setting_that_may_be_a_sample_is_warned_of(tmp_path):
    (tmp_path / "a.csv").write_text(SAVED["preamble alone"])
    assert "line 2, which begins with 'SampleRate'" in source(tmp_path / "a.csv", **RAW).settings["warnings"][0]


def test_a_large_file_is_read_anew_once_it_changes_and_its_wrong_line_is_found(tmp_path):
    row = "1.000000000000000000000000000000+2.000000000000000000000000000000i\n"
    (path := tmp_path / "a.csv").write_text(20_000 * row)
    next(source(path, axes="range").frames(1)).arrays["cube"][:] = 0
    assert read(path, axes="range").sum() == 20_000 * (1 + 2j)
    path.write_text(15_000 * row + "lost\n" + 5000 * row)
    with pytest.raises(InputError, match="line 15001 has 'lost'"):
        read(path, axes="range")


@settings(max_examples=15)
@given(
    st.lists(st.complex_numbers(allow_nan=False, allow_infinity=False), min_size=2, max_size=6),
    st.sampled_from([",", ";", "\t", " ", ", ", "|"]),
    st.sampled_from(["{0!r}@{1!r}", "{0:.17e}@{1:+.17E}@", "{n}@{0!r}@{1!r}"]),
    st.sampled_from(["", "Title\n", "Rate@5\n\n"]),
    st.sampled_from(["utf-8-sig", "utf-16"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_any_numbers_come_back_exactly(tmp_path_factory, values, mark, row, title, encoding, newline):
    head = title + ("n@I@Q\n" if "{n}" in row else "I@Q\n")
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text(lines(head, row, np.array(values)).replace("@", mark), encoding, newline=newline)
    assert read(path, axes="range").ravel().tolist() == values
