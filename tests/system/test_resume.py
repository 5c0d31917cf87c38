"""A resumed run stores each frame once, whatever its source and wherever it runs."""

import shutil

import h5py
import numpy as np

import pipeline


def test_resuming_snapshots_at_a_gap_stores_the_gap_and_no_frame_twice(shell):
    (shell.folder / "scene.toml").write_text("[source]\nkind = 'snapshots'\npulses = 4\nranges = 100")
    shell.run("cfarstream run scene.toml --out in.h5 --frames 10 --keep-input")
    with h5py.File(shell.folder / "in.h5", "r+") as file:
        file["frames"]["frame"] = numbers = np.array([0, 1, 2, 3, 9, 10, 11, 13, 14, 15])
    shell.run("cfarstream replay in.h5 --out streamed.h5 --frames 4")
    shutil.copy(shell.folder / "streamed.h5", shell.folder / "dask.h5")
    shell.run("cfarstream replay in.h5 --out streamed.h5 --resume")
    shell.run("cfarstream replay in.h5 --out dask.h5 --resume --scheduler local")
    original = np.concatenate(list(pipeline.read_run(shell.folder / "in.h5").blocks("statistics")))
    for name in ("streamed.h5", "dask.h5"):
        run = pipeline.read_run(shell.folder / name)
        assert run.frames["frame"].tolist() == numbers.tolist(), name
        assert run.gaps[["frame", "count"]].tolist() == [(4, 5), (12, 1)], name
        np.testing.assert_array_equal(np.concatenate(list(run.blocks("statistics"))), original)


def test_a_source_that_cannot_go_back_loses_no_frame_to_a_resume(shell, install):
    install("import numpy\ndef radar():\n    yield from numpy.load('air.npy')", sources="radar")
    cubes = np.random.default_rng(0).standard_normal((10, 4, 1, 200)).view(complex)
    for part in np.split(cubes, [4]):
        np.save(shell.folder / "air.npy", part)
        shell.run("cfarstream run --source radar --out run.h5 --keep-input --resume")
    run = pipeline.read_run(shell.folder / "run.h5")
    assert run.frames["frame"].tolist() == list(range(10)) and run.streams["frame"].tolist() == [0, 4]
    np.testing.assert_array_equal(np.concatenate(list(run.blocks("cubes"))), cubes)
