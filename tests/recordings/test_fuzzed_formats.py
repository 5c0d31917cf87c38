"""Mutations of good SigMF, CSV and WAV files give frames or an InputError, within the caps on time and memory."""

import json
from collections import Counter

import pytest
import soundfile

from helpers.mutations import fuzz
from helpers.recorded import IQ, ROWS, source
from pipeline.extensions import plugins

PAIRS = IQ.reshape(-1, 2)[:12] / 8


def sigmf(path):
    ROWS.tofile(path.with_suffix(".sigmf-data"))
    facts = {"datatype": "ci16_le", "num_channels": 1, "sample_rate": 1e6, "offset": 0, "trailing_bytes": 4}
    captures = [{"sample_start": 0, "frequency": 1e9}, {"sample_start": 90, "global_index": 95, "header_bytes": 8}]
    facts, *captures = ({f"core:{key}": value for key, value in part.items()} for part in (facts, *captures))
    path.write_text(json.dumps({"global": facts, "captures": captures}, indent=1))


def collection(path):
    sigmf(path.with_name("rx0.sigmf-meta"))
    path.write_text(json.dumps({"collection": {"core:streams": [{"name": "rx0", "hash": "0f"}]}}, indent=1))


def table(head, row):
    return lambda path: path.write_text(head + "".join(row.format(*pair) for pair in PAIRS))


def wav(**form):
    return lambda path: soundfile.write(path, ROWS[:40, :2], 48_000, **form)


WRITERS = {
    "a.sigmf-meta": sigmf,
    "a.sigmf-collection": collection,
    "plain.csv": table("0,1\n", "{},{}\n"),
    "logger.csv": table("Rate;1000\n# note\nTime;I (V);Q (V)\n", '12:00;"{}";{}\n'),
    "complex.txt": table("", "{} + {}i\n"),
    "plain.wav": wav(),
    "long.wav": wav(format="RF64", subtype="PCM_24"),
    "float.wav": wav(subtype="FLOAT"),
}


@pytest.fixture(autouse=True)
def no_plug_ins(monkeypatch):
    """Looking for them would take most of the time."""
    monkeypatch.setattr(plugins, "installed", lambda group: [])


def parse(path):
    frames = source(path, shape="2", axes="range").frames(1)
    assert next(frames).arrays["cube"].dtype.kind == "c"


def fuzzed(folder, name, seeds):
    WRITERS[name](folder / name)
    return fuzz(folder / name, parse, seeds)


def test_a_few_mutations_of_each(tmp_path):
    outcomes = sum((fuzzed(tmp_path, name, range(15)) for name in WRITERS), Counter())
    assert min(outcomes["read"], outcomes["refused"]) > 20


@pytest.mark.slow
@pytest.mark.parametrize("name", WRITERS)
def test_many_mutations(tmp_path, name):
    assert set(fuzzed(tmp_path, name, range(15, 165))) == {"read", "refused"}
