"""The detector stage: frames in, results out, and the sink's acknowledgements back to the source."""

import logging
from dataclasses import replace
from threading import Event

from pipeline.errors import InputError
from pipeline.progress import track
from pipeline.settings import Config
from pipeline.stream.link import POLL_S, Link

log = logging.getLogger(__name__)


def run_detector(config: Config, stop: Event, strict: bool = False) -> dict[str, int]:
    """Process one stream until its end marker is stored, or `stop` cuts it short, and return the totals.

    A frame that cannot be tested is passed on as refused. If `strict`, that is an error for the first frame:
    the settings do not fit the data.
    """
    from pipeline.detection.detect import warm_up  # here, since the supervisor imports this module but needs no Numba
    from pipeline.stages.processor import Processor

    processor = Processor(config)
    totals = {"processed": 0, "refused": 0}
    with Link(config.endpoints.sink_endpoint, "sink", bind=False) as sink:
        with track("loading the kernel (the first run compiles it)", None) as advance:
            advance(0)
            warm_up()
        while not sink.ready:
            if stop.is_set():
                return totals
            sink.receive(POLL_S)
        with Link(config.endpoints.source_endpoint, "source", bind=False) as source:
            last_cause = ""
            while not stop.is_set():
                while reply := sink.receive():
                    source.send(reply)
                frame = source.receive()
                if frame is None:
                    source.wait(sink)
                elif frame.kind == "end":
                    sink.send(frame)
                    while (reply := sink.receive(POLL_S)) is None or reply.sequence < frame.sequence:
                        pass
                    source.send_last(reply)
                    break
                elif frame.kind in ("cube", "snapshots"):
                    try:
                        sink.send(processor.process(frame))
                        totals["processed"] += 1
                    except InputError as error:
                        if strict and not totals["processed"]:
                            raise
                        if str(error) != last_cause:
                            last_cause = str(error)
                            log.warning("refused frame %d: %s", frame.sequence, error)
                        sink.send(replace(frame, kind="refused", arrays={}, meta={"cause": str(error)}))
                        totals["refused"] += 1
    return totals
