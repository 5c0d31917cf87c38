"""A resumed run stores each frame once, and goes on with the settings and the health that it had."""

import shutil
from dataclasses import replace
from itertools import pairwise

import h5py
import numpy as np
import psutil
import pytest

import pipeline
from helpers import trials, twin
from helpers.runs import record, recorder_of
from helpers.shell import wait_for
from pipeline.analysis.health import QUIET_FRAMES, stored_events
from pipeline.cli.summary import print_summary
from pipeline.config.layers import layer_of, resolve
from pipeline.errors import InputError
from pipeline.model.frame import cube_frame
from pipeline.processing.processor import Processor
from pipeline.runfile import history
from pipeline.runfile.series import Destination
from pipeline.sources.resumption import resume_point
from sim_source.simulator import Simulator


@pytest.mark.slow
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


def go_on(path, settings, change=None, **storage):
    """Resume a run for two frames, with a `change` between them, and return its first and last plans."""
    source, results = Simulator(pulses=4, ranges=100, targets=[]), []
    config, start = resume_point(Destination(path, resume=True), source, [layer_of(settings)])
    processor = Processor(config)
    for frame in map(source.frame, range(start, start + 2)):
        if change and frame.sequence > start:
            processor.change(change)
        results.append(processor.process(replace(frame, meta={"config": {"source": source.settings}})))
    record(path, results, resume=True, **storage)
    return results[0].plan, results[-1].plan


@pytest.mark.parametrize(
    ("first", "change", "said", "storage"),
    [
        ({"pfa": 0.01}, {"pfa": 0.1}, "pfa = 0.1", {"rotate_bytes": 1}),
        ({"detector": "robust", "epsilon": 0.2}, {"detector": "kelly,amf"}, "detector = kelly,amf, pfa", {}),
        ({"pfa": 0.01, "alarms_per_frame": 2}, {"dopplers": "grid:3"}, "alarms_per_frame = 2.0, dopplers = grid:3", {}),
        ({"alarms_per_frame": 2}, {"pfa": 0.1}, "pfa = 0.1", {}),
        ({"threshold": 5}, {"alarms_per_frame": 3}, "epsilon = 0.1, alarms_per_frame = 3.0", {}),
    ],
)
def test_a_change_of_settings_outlasts_a_resume(tmp_path, caplog, storage, first, change, said):
    path = tmp_path / "run.h5"
    original, changed = go_on(path, first, change, **storage)
    assert original != changed and "were changed" not in caplog.text
    assert go_on(path, first, **storage)[0] == changed and said in caplog.text
    again, latest = go_on(path, change, {"angles": "0.1"}, **storage)
    assert again == changed != latest == go_on(path, first, **storage)[0]
    for other in ({"pfa": 0.3}, first | {"guard": 5}):
        with pytest.raises(InputError, match=f"it was made with detection.*its last: .*{said.split(', ')[-1]}"):
            go_on(path, other, **storage)


def test_an_unchanged_run_resumes_without_a_remark(tmp_path, caplog):
    settings = {"pfa": 0.01, "alarms_per_frame": 2}
    assert go_on(tmp_path / "run.h5", settings) == go_on(tmp_path / "run.h5", settings)
    assert "were changed" not in caplog.text


@pytest.mark.slow
def test_control_a_kill_and_the_same_command_on_two_workers(shell, endpoints):
    trials.write_scene(shell)
    path, line = (
        shell.folder / "run.h5",
        "cfarstream run scene.toml --out run.h5 --detector robust --workers 2 --resume",
    )
    running = shell.start(f"{line} --frames 0 --rate 100 --control-endpoint {endpoints[0]}")
    wait_for(lambda: trials.stored(path))
    shell.run(f"cfarstream control {endpoints[0]} --detector kelly,amf")
    wait_for(lambda: np.count_nonzero(pipeline.read_run(path).frames["plan"]) > 30)
    psutil.Process(shell.stages(running)["sink"]).kill()
    shell.finish(running, status=1)
    stored = len(pipeline.read_run(path).frames)
    assert "it goes on with its last: detector = kelly,amf" in shell.run(f"{line} --frames {stored + 20}")[1]
    run = pipeline.read_run(path)
    assert len(run.plans) == 2 and run.frames["plan"][stored:].tolist() == [1] * 20


@pytest.fixture(scope="module")
def ailing():
    """Results with a dead channel, then another, an offset, frames of NaN, and ever more uneven clutter."""
    rng = np.random.default_rng(1)
    cubes = twin.noise(rng, 300, 1, 4, 200)
    cubes[5:62, :, 2] = cubes[62:70, :, 1] = 0
    cubes[:100] += 2 * (cubes[:100] != 0)
    cubes[130:] *= np.sqrt(rng.gamma(5, 1 / 5, (170, 1, 1, 200)))
    cubes[260:] *= np.sqrt(rng.gamma(1, 1, (40, 1, 1, 200)))
    cubes[150:153] = np.nan
    processor = Processor(resolve(layer_of({"detector": "kelly,amf", "mode": "spatial", "stride": 1})))
    return [processor.process(cube_frame(index, cube, None)) for index, cube in enumerate(cubes)]


@pytest.mark.parametrize("storage", [{}, {"rotate_bytes": 300_000}], ids=["one file", "rotated"])
def test_health_is_that_of_an_unbroken_run(ailing, tmp_path, monkeypatch, storage):
    monkeypatch.setattr(history, "_LEAST_FRAMES", QUIET_FRAMES)  # as if the run were far longer
    whole, cuts = record(tmp_path / "whole.h5", ailing), [0, 7, 60, 90, 152, 205, 271, 300]
    kinds = whole.health["kind"].tolist()
    assert kinds.count(b"rank") == 2 and {b"offset", b"invalid", b"model", b"tail"} <= set(kinds)
    for start, stop in pairwise(cuts):
        summary = recorder_of(tmp_path / "run.h5", ailing[start:stop], resume=True, **storage).summary()
        events = stored_events(whole.health[whole.health["frame"] < stop], whole.frames[:stop])
        assert sorted(map(str, summary.health)) == sorted(str(event) for event in events if event.last_frame >= start)
        lawful = [result for result in ailing[start:stop] if result.valid_cells]
        assert summary.fit.loss_factor == pytest.approx(np.mean([result.loss_factor for result in lawful]))
    run = pipeline.read_run(tmp_path / "run.h5")
    assert run.health.tobytes() == whole.health.tobytes()
    assert run.frames[["health", "checked_frames"]].tolist() == whole.frames[["health", "checked_frames"]].tolist()


def test_a_resumed_summary_does_not_vouch_for_earlier_frames(ailing, tmp_path, capsys):
    record(tmp_path / "run.h5", ailing[:100])
    print_summary(recorder_of(tmp_path / "run.h5", ailing[113:118], resume=True).summary(), as_json=False)
    assert "no events in the new frames" in capsys.readouterr().out
