import shlex

import h5py
import numpy as np
import pytest

import pipeline

MOUNTAINTOP = "--dataset cube --axes pulse,range,channel --mode post-doppler --angles grid:32 --training 60 --guard 3"


def read(path, name):
    with h5py.File(path) as file:
        return file[name][:]


@pytest.mark.parametrize(
    ("name", "flags", "detections", "tests", "strongest"),
    [
        ("target", "--detector robust --epsilon 0.1 --pfa 1e-6 --stride 3", 730, 155_648, 8.27844),
        ("target", "--detector kelly --pfa 1e-6 --stride 3", 98, 155_648, 0.821575),
        ("jammer", "--pfa 1e-3 --stride 1", 31_730, 156_160, None),
        ("jammer", "--pfa 1e-3 --stride 3", 139, 156_160, None),
        ("jammer", "--detector kelly --pfa 1e-3 --stride 3", 176, 156_160, None),
    ],
)
def test_mountaintop(shell, recordings, name, flags, detections, tests, strongest):
    (shell.folder / "in.h5").symlink_to(recordings / f"mountaintop_{name}.h5")
    summary = shell.json(f"cfarstream replay in.h5 --out run.h5 {MOUNTAINTOP} {flags}")
    rows = read(shell.folder / "run.h5", "detections")
    assert (len(rows), summary["detections"], summary["tests"]) == (detections, detections, tests)
    if strongest:
        best = rows[rows["statistic"].argmax()]
        assert (best["range"], best["doppler"], best["angle"]) == (146, 0.25, 0.125)
        assert best["statistic"] == pytest.approx(strongest, rel=1e-6)
        peak = summary["detectors"][0]["peaks"][0]
        assert (peak["range"], peak["doppler"]) == (pytest.approx(146, abs=0.5), pytest.approx(0.25, abs=0.01))
        assert peak["angle"] == pytest.approx(0.115, abs=0.01)
        assert "varies from cell to cell" in summary["model_warning"]
    else:
        assert bool(summary["model_warning"]) == ("--stride 1" in flags)


RAW = {
    "mountaintop_raw.mat": "--shape 16,403,14 --axes pulse,range,channel --compress chirp --sample-rate 1e6 "
    "--chirp-bandwidth 5e5 --chirp-duration 100e-6 --angles grid:32 --training 60 --guard 3 --pfa 1e-6",
    "ti_two_movers.npy": "--axes pulse,channel,range --as-int16 --compress fft --angles grid:16 --training 32 "
    "--guard 4 --stride 1",
}


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("mountaintop_raw.mat", [(146, 0.25, 0.125, 8.27844)]),
        ("ti_two_movers.npy", [(60, -10 / 128, -0.125, 463.851), (60, 7 / 128, 0.0625, 59.6013)]),
    ],
)
def test_raw_recordings_in_one_command(shell, recordings, name, cells):
    (shell.folder / name).symlink_to(recordings / name)
    shell.run(f"cfarstream replay {name} --out run.h5 --mode post-doppler {RAW[name]}")
    rows, peaks = read(shell.folder / "run.h5", "detections"), read(shell.folder / "run.h5", "peaks")
    assert rows["statistic"].max() == pytest.approx(cells[0][3], rel=2e-6)
    for *place, statistic in cells:
        (row,) = (row for row in rows if row[["range", "doppler", "angle"]].tolist() == tuple(place))
        assert row["statistic"] == pytest.approx(statistic, rel=2e-6)
        assert (np.hypot(peaks["range"][:8] - place[0], 128 * (peaks["doppler"][:8] - place[1])) < 1.5).sum() == 1


def tone(frequency, n):
    return np.exp(2j * np.pi * frequency * np.arange(n))


def by_hand(cube, mode):
    """Snapshots and bank of a (pulse, channel, range) cube, for Dopplers 0 and 0.25 and angles −0.2 and 0.1."""
    temporal, spatial = [tone(0, 4), tone(0.25, 4)], [tone(-0.2, 3), tone(0.1, 3)]
    if mode == "temporal":
        return np.einsum("pcr->crp", cube), temporal
    if mode == "spatial":
        return np.einsum("pcr->prc", cube), spatial
    if mode == "post-doppler":
        return np.einsum("dp,pcr->drc", np.conj([tone(f, 4) for f in (-0.5, -0.25, 0, 0.25)]), cube), spatial
    return np.array([cube[:, :, r].ravel() for r in range(70)]), [np.kron(t, s) for t in temporal for s in spatial]


@pytest.mark.parametrize("mode", ["temporal", "spatial", "post-doppler", "joint"])
def test_each_mode_equals_the_in_process_call(shell, mode):
    cubes = np.random.default_rng(1).standard_normal((3, 4, 3, 140)).view(complex)
    cubes[1, :, :, 33] += 30 * np.outer(tone(0.25, 4), tone(0.1, 3))
    cubes[2, 0, 0, 5] = np.inf
    with h5py.File(shell.folder / "in.h5", "w") as file:
        file["deep/data"] = cubes.transpose(3, 0, 2, 1).astype(">c16")
    summary = shell.json(
        f"cfarstream replay in.h5 --out run.h5 --axes range,frame,channel,pulse --mode {mode} --dopplers 0,0.25 "
        "--angles -0.2,0.1 --training 25 --guard 1 --stride 2 --pfa 1e-2 --statistics all"
    )
    with np.errstate(invalid="ignore"):
        inputs = [by_hand(cube, mode) for cube in cubes]
    expected = pipeline.detect_cube(
        np.array([snapshots for snapshots, _ in inputs]),
        np.array(inputs[0][1]),
        pfa=1e-2,
        training=25,
        guard=1,
        stride=2,
    )
    np.testing.assert_allclose(read(shell.folder / "run.h5", "statistics"), expected.statistic, rtol=1e-10)
    assert summary["invalid"] == (~expected.valid).sum() > 0
    rows = read(shell.folder / "run.h5", "detections")
    np.testing.assert_allclose(rows["statistic"], expected.statistic[expected.detected], rtol=1e-10)
    best = rows[rows["statistic"].argmax()]
    place = [1, 33, np.nan if mode == "spatial" else 0.25, np.nan if mode == "temporal" else 0.1]
    np.testing.assert_array_equal(best[["frame", "range", "doppler", "angle"]].tolist(), place)


@pytest.mark.parametrize("scene", ["channels = 2", "kind = 'snapshots'\nsecondary = 5"])
@pytest.mark.sampled(2)
def test_kept_input_and_simulated_files_replay_with_no_flags(shell, process, scene):
    text = f"[source]\nranges = 200\npulses = 8\n{scene}\n[detection]\nepsilon = 0.3\npfa = 0.01\n"
    (shell.folder / "scene.toml").write_text(text, encoding="utf-8-sig", newline="\r\n")
    shell.run("cfarstream run scene.toml --out first.h5 --frames 6 --keep-input")
    shell.run("cfarsim cube scene.toml --out simulated.h5 --frames 6")
    for name in ("first", "simulated"):
        shell.run(f"cfarstream replay {name}.h5 --out again.h5 --overwrite")
        for dataset in ("detections", "statistics", "truth"):
            first = read(shell.folder / "first.h5", dataset)
            assert len(first) >= 6
            assert read(shell.folder / "again.h5", dataset).tobytes() == first.tobytes()
    (kelly,) = process([shell.folder / "first.h5"], frames=1, detector="kelly")
    assert pipeline.FrameResult.of(kelly).detectors[0]["label"] == "kelly"


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("absent.h5", "no such file"),
        ("text.h5", "as HDF5"),
        ("in.h5 --dataset real --axes pulse,range", "are real-valued"),
        ("in.h5", "shape (4, 30); name its 2 axes"),
        ("in.h5 --axes pulse,range --pfa 2", "pfa"),
        ("in.h5 --axes pulse,range --dopplers grid:x", "give grid:M"),
        ("in.h5 --axes pulse,range --detector kely", "kelly"),
        ("in.h5 --axes pulse,range --training 40", "training"),
        ("in.h5 --axes pulse,range --config bad.toml", "detection.gaurd: unknown key"),
    ],
)
@pytest.mark.sampled(2)
def test_wrong_input_is_named_and_destroys_nothing(shell, flags, cause):
    with h5py.File(shell.folder / "in.h5", "w") as file:
        file["cube"], file["real"] = np.ones((4, 30), complex), np.ones((4, 30))
    (shell.folder / "bad.toml").write_text("[detection]\ngaurd = 1")
    for name in ("text.h5", "old.h5"):
        (shell.folder / name).write_text("precious")
    assert cause in shell.run(f"cfarstream replay {flags} --out old.h5 --overwrite", status=2)[1]
    assert (shell.folder / "old.h5").read_text() == "precious"


def test_outputs_are_guarded(shell):
    shell.run("cfarsim cube --out in.h5 --frames 1")
    before = (shell.folder / "in.h5").read_bytes()
    assert "--overwrite" in shell.run("cfarstream run --out in.h5", status=2)[1]
    assert "also an input" in shell.run("cfarstream replay in.h5 --out ./in.h5 --overwrite", status=2)[1]
    assert "does not exist" in shell.run("cfarstream run --out no/run.h5", status=2)[1]
    assert (shell.folder / "in.h5").read_bytes() == before


def test_damage_midway_keeps_the_frames_before_it(shell):
    cubes = np.random.default_rng(0).standard_normal((3, 2, 150_000)).view(complex)
    with h5py.File(shell.folder / "in.h5", "w") as file:
        data = file.create_dataset("cube", data=cubes, chunks=(1, 2, 75_000), fletcher32=True)
        place = data.id.get_chunk_info(2).byte_offset
    with (shell.folder / "in.h5").open("r+b") as file:
        file.seek(place)
        file.write(b"damage")
    assert "damaged" in shell.run("cfarstream replay in.h5 --axes frame,pulse,range --out run.h5", status=1)[1]
    run = pipeline.read_run(shell.folder / "run.h5")
    assert run.frames["frame"].tolist() == [0, 1] and not run.ended


def test_inspect_suggests_a_command_that_runs_and_describes_the_run(shell):
    cube = np.random.default_rng(1).normal(0, 200, (8, 2, 96, 2)).astype("i2").view("u2")
    np.save(shell.folder / "in.npy", cube)
    out = shell.run("cfarstream inspect in.npy")[0]
    assert "is a guess" in out and "read as unsigned" in out
    command = " ".join(shlex.split(out.splitlines()[-1]))
    assert "pulse 8, channel 2, range 96" in shell.run(command)[1]
    assert "Run, ended: 1 frames, 0 missing" in shell.run("cfarstream inspect run.h5")[0]


def test_a_dead_channel_is_worked_round_and_a_run_that_tests_nothing_fails(shell):
    cubes = np.random.default_rng(0).standard_normal((12, 4, 3, 160)).view(complex)
    cubes[5:, :, 2] = 0
    np.save(shell.folder / "dies.npy", cubes)
    np.save(shell.folder / "blank.npy", 0 * cubes)
    flags = "--axes frame,pulse,channel,range --mode spatial --out run.h5 --overwrite"
    summary = shell.json(f"cfarstream replay dies.npy {flags} --workers 2")
    assert not summary["invalid"] and [row["n"] for row in summary["detectors"]] == [3, 2]
    assert [(event["kind"], event["first_frame"]) for event in summary["health"]] == [("rank", 5)]
    out, err = shell.run(f"cfarstream replay blank.npy {flags}", status=1)
    assert "Health        Frames 0 to 11: 80 range cells" in out and "error: no cell was tested" in err
