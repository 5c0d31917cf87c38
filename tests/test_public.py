"""What a release made public may be added to, and never taken away. Never write these fixtures again."""

import json

import pytest

import pipeline
from helpers import surface
from helpers.places import FIXTURES

RELEASES = sorted(FIXTURES.glob("public-*.json"))


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
@pytest.mark.parametrize(
    ("part", "facts"), [("python", surface.python_names), ("flags", surface.flags), ("config", surface.config_keys)]
)
def test_names_signatures_flags_and_keys_stay(release, part, facts):
    assert surface.broken(json.loads(release.read_text())[part], facts()) == []


def test_the_comparison_sees_each_kind_of_break():
    released = {"f": True, "g": True, "f(a)": [0, None], "f(b)": [1, "2"], "f(c)": [None, "3"]}
    now = {"f": True, "f(a)": [1, None], "f(b)": [1, "5"], "f(c)": [2, "3"], "f(d)": [3, None], "f(e)": [4, "0"]}
    assert surface.broken(released, now) == ["g", "f(a)", "f(b)", "f(d)"]


def test_dir_lists_the_public_names_and_each_loads():
    assert set(dir(pipeline)) == {*pipeline.__all__, "__version__"}
    assert all(getattr(pipeline, name).__name__ == name for name in pipeline.__all__)
