"""The sink stage: stores results, then acknowledges them."""

import math
import time
from collections.abc import Callable
from pathlib import Path
from threading import Event
from typing import Any

from pipeline.stages.recorder import Recorder
from pipeline.stream.frame import Frame
from pipeline.stream.link import POLL_S, Link

Progress = Callable[[dict[str, int]], None]
COMMIT_S = 0.1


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
            due = math.inf
            while True:
                stopping = stop.is_set()
                if frame is not None:
                    recorder.add(frame)
                    last, due = frame, min(due, time.monotonic() + (0 if frame.commit else COMMIT_S))
                    if recorder.ended:
                        break
                if time.monotonic() >= due:
                    recorder.commit()
                    link.send(Frame("stored", last.sequence, stream=last.stream))
                    progress(recorder.totals)
                    due = math.inf
                if stopping and frame is None:
                    break
                frame = link.receive(POLL_S)
        finally:
            summary = recorder.close()
        if recorder.ended:
            link.send_last(Frame("stored", last.sequence, stream=last.stream))
    return summary
