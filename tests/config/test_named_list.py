"""A file among one detector's own parameters is treated as any other file in the settings."""

from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import pipeline
from pipeline.config.layers import read_layer, resolve
from pipeline.config.named_list import entry_text, split_list, with_files

PATHS = st.text(' ,:="\\/%é1a', max_size=12).map(lambda text: Path(f"{text}u.npy"))
VALUES = st.one_of(PATHS, st.integers(), st.floats(allow_nan=False), st.booleans())
ENTRIES = st.tuples(st.sampled_from(["kelly", "rank-one"]), st.dictionaries(st.sampled_from(["u", "b_max"]), VALUES))


@given(st.lists(ENTRIES, min_size=1, max_size=3), PATHS)
def test_any_path_survives_being_written_and_moved(entries, folder):
    text = ",".join(entry_text(*entry) for entry in entries)
    assert split_list(text) == entries
    moved = [(name, {k: folder / v if isinstance(v, Path) else v for k, v in own.items()}) for name, own in entries]
    assert split_list(with_files(text, folder.joinpath)) == moved


def test_an_open_quote_is_named():
    with pytest.raises(pipeline.InputError, match="closing quote"):
        split_list('rank-one:u="a,b.npy')


@pytest.mark.parametrize("detector", ["'kelly,rank-one:u=u.npy'", "['kelly', {name = 'rank-one', u = 'u.npy'}]"])
def test_the_file_is_looked_for_beside_the_config(tmp_path, detector):
    (folder := tmp_path / "trial 2, 10:30").mkdir()
    (folder / "c.toml").write_text(f"[detection]\ndetector = {detector}")
    assert list(resolve(read_layer(folder / "c.toml")).detection.files.values()) == [folder / "u.npy"]
