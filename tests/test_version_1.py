"""What the first release wrote must always be read. Never write these fixtures again."""

import msgpack
import numpy as np
import pytest

import pipeline
from helpers.places import FIXTURES
from helpers.runs import record
from pipeline.config.settings import Config
from pipeline.processing.processor import Processor
from pipeline.report.digest import digest
from pipeline.runfile.writer import recover
from pipeline.stream.messages import decode, kind_of


@pytest.mark.parametrize("name", ["run-v1.h5", "killed-v1.h5"])
def test_a_run_file(tmp_path, process, name):
    recover(FIXTURES / name, tmp_path / "copy.h5", False)
    for path in (FIXTURES / name, tmp_path / "copy.h5"):
        run = pipeline.read_run(path)
        assert (run.frames["frame"].tolist(), run.ended) == ([0, 1, 3], name == "run-v1.h5")
        assert run.gaps.tolist() == [(2, 1, b"dropped at the source")]
        assert run.detectors["label"].tolist() == [b"robust:epsilon=0.1", b"kelly"]
        assert run.peaks[run.peaks["statistic"].argmax()]["range"] == pytest.approx(20, abs=0.5)
        assert [row.targets[0].hits for row in digest(run).detectors] == [3, 3]
        replayed = np.concatenate([result.detections for result in process([path])])
        for column in ("frame", "range", "statistic", "threshold", "range_m"):
            np.testing.assert_allclose(replayed[column], run.detections[column], rtol=1e-9)


def test_messages(tmp_path):
    frames = {
        kind_of(frame): frame for frame in map(decode, msgpack.unpackb((FIXTURES / "messages-v1.msgpack").read_bytes()))
    }
    assert list(frames) == ["status", "cube", "snapshots", "result", "refused", "end", "stored", "control"]
    stored = frames["result"].detections
    config = Config.model_validate(pipeline.FrameResult.of(frames["result"]).settings)
    again = Processor(config).process(frames["cube"]).detections
    np.testing.assert_allclose(again["statistic"], stored["statistic"], rtol=1e-9)
    assert Processor(Config()).process(frames["snapshots"]).valid.values.all()
    run = record(tmp_path / "run.h5", [frames[kind] for kind in ("result", "refused", "end")])
    assert (
        run.ended and len(run.gaps) == 1 and run.detections["statistic"].tolist() == stored["statistic"].tolist() != []
    )
