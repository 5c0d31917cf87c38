"""The sink stage: stores results, then acknowledges them."""

import time
from collections.abc import Callable
from pathlib import Path
from threading import Event
from typing import Any

from pipeline.stages.recorder import Recorder
from pipeline.stream.frame import Frame
from pipeline.stream.link import POLL_S, Link

Progress = Callable[[dict[str, int]], None]
BATCH_S = 0.1


def run_sink(path: Path, overwrite: bool, endpoint: str, stop: Event, progress: Progress) -> dict[str, Any] | None:
    """Store one stream until its end marker or `stop`, and return the summary.

    The file is made when the first message comes, so a run that never starts destroys nothing and returns None.
    """
    with Link(endpoint, "detector", bind=True) as link:
        while (frame := link.receive(POLL_S)) is None:
            if stop.is_set():
                return None
        recorder = Recorder(path, overwrite)
        try:
            while True:
                stopping = stop.is_set()
                if frame is not None:
                    last = _add_waiting(frame, link, recorder)
                    if recorder.ended:
                        break
                    recorder.commit()
                    link.send(Frame("stored", last.sequence, stream=last.stream))
                    progress(recorder.totals)
                if stopping:
                    break
                frame = link.receive(POLL_S)
        finally:
            summary = recorder.close()
        if recorder.ended:
            link.send_last(Frame("stored", last.sequence, stream=last.stream))
    return summary


def _add_waiting(frame: Frame, link: Link, recorder: Recorder) -> Frame:
    """Add a frame and those queued behind it, so that a busy sink commits in batches. Return the last."""
    deadline = time.monotonic() + BATCH_S
    while True:
        recorder.add(frame)
        following = None if recorder.ended or time.monotonic() > deadline else link.receive()
        if following is None:
            return frame
        frame = following
