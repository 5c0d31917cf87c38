import pytest

from pipeline import InputError
from pipeline.config.layers import read_layer, resolve
from pipeline.sources.choosing import load_source

TEXT = '[source]\nkind = "cube" # café\n[detection]\nmode = "post-doppler"\nb_max = 5\ndetector = "rank-one"\n'


def read(tmp_path, data):
    (tmp_path / "c.toml").write_bytes(data)
    layer = read_layer(tmp_path / "c.toml")
    return resolve(layer).detection, load_source(layer.get("source", {})).settings


@pytest.mark.parametrize(
    "data",
    [
        TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
        TEXT.replace("\n", "\r").encode(),
        TEXT.encode("utf-16"),
        TEXT.encode("cp1252"),
        TEXT.replace(" = ", "\xa0=\xa0").encode(),
        TEXT.upper().replace("RANK-ONE", "rank-one").replace("B_MAX", "B-Max").replace("T-D", "T_D").encode(),
    ],
)
def test_a_config_as_people_save_it(tmp_path, data):
    assert read(tmp_path, data) == read(tmp_path, TEXT.encode())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[detection]\ngaurd = 1", r"did you mean detection.guard\?"),
        ("[detecton]\nguard = 1", r"did you mean detection\?"),
        ("pfa = 0.1", r"did you mean detection.pfa\?"),
        ("[detection]\nprf = 1", r"did you mean frontend.prf\?"),
        ("[source]\ntargets = [{range = 1, snr = 3}]", r"did you mean targets.snr_db\?"),
        ("[detection]\npfa = 0.1\nPFA = 0.2", "pfa twice"),
        ("[detection]\nsteering = 'caf\xe9.npy'", "is not Unicode"),
        ("[detection\n", "not TOML"),
    ],
)
def test_a_wrong_config_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text.encode("latin-1"))


def test_a_flag_can_complete_what_the_file_begins(tmp_path):
    (tmp_path / "c.toml").write_text('[frontend]\nreplica = "r.npy"')
    config = resolve(read_layer(tmp_path / "c.toml"), {"frontend": {"compress": "replica"}})
    assert config.frontend.replica == tmp_path / "r.npy"
