"""SigMF as its own package writes it, and metadata as people edit them."""

import json

import numpy as np
import pytest
import sigmf

from helpers.recorded import CUBES, RAW, read, source
from pipeline import InputError

LINE = {"shape": "4,20", "axes": "pulse,range"}
SAMPLES = CUBES.astype("c8").transpose(2, 0, 1, 3).reshape(2, -1)
FACTS = {"core:datatype": "cf32_le", "core:version": "1.2.0"}


def written(folder, meta, samples=SAMPLES[0]):
    samples.tofile(folder / "a.sigmf-data")
    (folder / "a.sigmf-meta").write_text(meta if isinstance(meta, str) else json.dumps(meta))
    return folder / "a.sigmf-meta"


@pytest.mark.parametrize("name", ["a.sigmf-meta", "a.sigmf", "a.sigmf.gz", "a.sigmf.xz", "a.sigmf.zip"])
def test_what_the_package_writes(tmp_path, name):
    sigmf.fromarray(SAMPLES[0]).tofile(tmp_path / name)
    np.testing.assert_array_equal(read(tmp_path / name, **LINE), CUBES[:, :, :1])


@pytest.mark.parametrize("as_lists", [False, True])
def test_a_collections_recordings_are_channels(tmp_path, as_lists):
    for name, samples in zip(("rx0", "rx1"), SAMPLES, strict=True):
        sigmf.fromarray(samples).tofile(tmp_path / name)
    sigmf.SigMFCollection(["rx0.sigmf-meta", "rx1.sigmf-meta"], base_path=tmp_path).tofile(tmp_path / "all")
    path = tmp_path / "all.sigmf-collection"
    if as_lists:
        path.write_text(json.dumps({"collection": {"core:streams": [["rx0", "hash"], ["rx1", "hash"]]}}))
    np.testing.assert_array_equal(read(path, **LINE, dataset="rx0,rx1"), CUBES)
    assert set(source(path, **LINE, dataset="rx0").files) == set(tmp_path.glob("*.sigmf-*"))
    with pytest.raises(InputError, match="choose one with --dataset: rx0 .*; rx1"):
        read(path, **LINE)
    (tmp_path / "rx1.sigmf-meta").unlink()
    with pytest.raises(InputError, match="rx1.sigmf-meta is missing"):
        read(path, **LINE)


@pytest.mark.parametrize("offset", [0, 5000])
def test_a_first_capture_with_no_global_index_has_that_of_its_start(tmp_path, offset):
    starts = [{"core:sample_start": offset + start} for start in (0, 80, 200)]
    starts[1]["core:global_index"] = offset + 85
    meta = {"global": FACTS | {"core:offset": offset}, "captures": starts}
    path = written(tmp_path, meta, np.delete(SAMPLES[0], np.s_[80:85]))
    assert [frame.sequence for frame in source(path, **LINE).frames(None)] == [0, 2]
    np.testing.assert_array_equal(read(path, **LINE), CUBES[::2, :, :1])


@pytest.mark.parametrize(
    ("meta", "reason"),
    [
        ('{"global": {\n"core:datatype": "cf32_le",\n\n}}', "line 2 has a comma after the last item"),
        ('{\n"captures": [{},\n]}', "line 2 has a comma after the last item"),
        ('{\n// mine\n"global": {}}', "line 2 has a comment"),
        ("{\n\n'global': {}}", "line 3 has the quotation mark '"),
        ('{"global": {}\n"captures": []}', "line 2 .* column 1 .*Expecting ','"),
        ('{"global": {\n"core:data', "line 2 ends too soon"),
        ("[" * 100_000, "nested too deeply"),
        ([], "must be a JSON object"),
        ({}, "lacks global,"),
        ({"global": {}}, "lacks global/core:datatype"),
        ({"global": {"core:datatype": "complex64"}}, "'complex64' is not one of SigMF's types"),
        ({"global": FACTS | {"num_channels": 2}}, "must be spelled 'core:num_channels'"),
        ({"global": FACTS | {"core:sample_rate": "1 MHz"}}, "core:sample_rate is '1 MHz'"),
        ({"global": FACTS | {"core:num_channels": 1000}}, "describes samples of 8,000 bytes"),
        ({"global": FACTS, "captures": [{"core:header_bytes": -8}]}, "captures/0/core:header_bytes is -8"),
        ({"global": FACTS, "captures": [{}, {"core:sample_start": 9, "core:global_index": 5}]}, "goes back by 4"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_wrong_metadata_get_the_true_reason(tmp_path, meta, reason):
    with pytest.raises(InputError, match=reason) as caught:
        read(written(tmp_path, meta), **RAW)
    assert "damaged" not in str(caught.value)
