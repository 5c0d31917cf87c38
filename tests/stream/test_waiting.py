"""A long wait is warned of, unless a stage is showing progress."""

import time
from types import SimpleNamespace

import pytest

from pipeline.feedback import progress
from pipeline.stream import waiting


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(seconds=time.monotonic())
    clock.monotonic = lambda: clock.seconds
    monkeypatch.setattr(waiting, "time", clock)
    monkeypatch.setattr(progress, "time", clock)
    monkeypatch.setattr(progress, "_shown_at", clock.seconds)
    return clock


def wait(clock, stage, seconds):
    for _ in range(seconds):
        clock.seconds += 1
        stage.goes_on("a detector")


def test_a_wait_counts_from_the_end_of_another_stages_progress(clock, caplog):
    stage = waiting.Waiting()
    waiting.progress_elsewhere.set()
    wait(clock, stage, 100)
    waiting.progress_elsewhere.clear()
    wait(clock, stage, 9)
    assert caplog.messages == []
    wait(clock, stage, 2)
    assert caplog.messages == ["waited 10 s for a detector"]


def test_a_stages_own_work_is_no_wait(clock, caplog):
    stage = waiting.Waiting()
    wait(clock, stage, 1)
    with progress.track("compiling", None) as advance:
        advance(0)
        clock.seconds += 100
    wait(clock, stage, 9)
    assert caplog.messages == []
    wait(clock, stage, 2)
    assert caplog.messages == ["waited 10 s for a detector"]


def test_inner_work_takes_the_display_and_gives_it_back(monkeypatch):
    shown = []
    monkeypatch.setattr(progress, "_display", shown.append)
    with progress.track("running", 10) as outer, progress.track("never begun", 1):
        outer(3)
        with progress.track("compiling", None) as inner:
            inner(0)
        outer(2, "nearly")
    assert shown == [("running", 3, 10), ("compiling", 0, None), ("running", 3, 10), ("nearly", 5, 10), None]
