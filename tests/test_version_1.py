"""What the first release wrote must always be read. Never write these fixtures again."""

from contextlib import closing
from pathlib import Path

import msgpack
import numpy as np
import pytest

import pipeline
from pipeline.report.digest import digest
from pipeline.settings import Config, StorageSettings
from pipeline.stages.processor import Processor
from pipeline.stages.recorder import Recorder
from pipeline.storage.run_file import recover
from pipeline.storage.run_files import RunFiles
from pipeline.stream.wire import decode

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.mark.parametrize("name", ["run-v1.h5", "killed-v1.h5"])
def test_a_run_file(tmp_path, process, name):
    recover(FIXTURES / name, tmp_path / "copy.h5", False)
    for path in (FIXTURES / name, tmp_path / "copy.h5"):
        run = pipeline.read_run(path)
        assert (run.frames["frame"].tolist(), run.ended) == ([0, 1, 3], name == "run-v1.h5")
        assert run.gaps.tolist() == [(2, 1, b"dropped at the source")]
        assert run.detectors["label"].tolist() == [b"robust:epsilon=0.1", b"kelly"]
        assert run.peaks[run.peaks["statistic"].argmax()]["range"] == pytest.approx(20, abs=0.5)
        assert [row["targets"][0]["hits"] for row in digest(run).detectors] == [3, 3]
        replayed = np.concatenate([result.arrays["detections"] for result in process([path])])
        for column in ("frame", "range", "statistic", "threshold", "range_m"):
            np.testing.assert_allclose(replayed[column], run.detections[column], rtol=1e-9)


def test_messages(tmp_path):
    frames = {
        frame.kind: frame for frame in map(decode, msgpack.unpackb((FIXTURES / "messages-v1.msgpack").read_bytes()))
    }
    assert list(frames) == ["status", "cube", "snapshots", "result", "refused", "end", "stored", "control"]
    stored = frames["result"].arrays["detections"]
    config = Config.model_validate(pipeline.FrameResult.of(frames["result"]).settings)
    again = Processor(config).process(frames["cube"]).arrays["detections"]
    np.testing.assert_allclose(again["statistic"], stored["statistic"], rtol=1e-9)
    assert Processor(Config()).process(frames["snapshots"]).arrays["valid"].all()
    with closing(RunFiles(tmp_path / "run.h5", False, False, StorageSettings())) as files:
        recorder = Recorder(files)
        for kind in ("result", "refused", "end"):
            recorder.add(frames[kind])
        files.commit()
    run = pipeline.read_run(tmp_path / "run.h5")
    assert (
        run.ended and len(run.gaps) == 1 and run.detections["statistic"].tolist() == stored["statistic"].tolist() != []
    )
