"""The causes that a source names for its gaps reach the sink's file, also past a full queue."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pipeline
from helpers import boards, twin
from pipeline.config.settings import StreamSettings
from pipeline.model.frame import Frame, cube_frame
from pipeline.model.messages import Gap, Status, Stored
from pipeline.stream.gaps import DROPPED, NETWORK_LOSS, RESTART, Skip, gaps_between, skips_meta
from pipeline.stream.link import Received
from pipeline.stream.messages import decode, encode
from pipeline.stream.sender import Sender
from pipeline.stream.sequencer import Sequencer

NUMBER = st.integers(-5, 40)
SKIPS = st.lists(st.tuples(NUMBER, NUMBER, st.sampled_from([NETWORK_LOSS, RESTART, "other"])))


@given(st.integers(0, 30), st.integers(0, 30), SKIPS | st.sampled_from(["text", 3, [1, 2], None]))
def test_whatever_a_source_says_each_number_is_in_one_gap(start, stop, skipped):
    gaps = list(gaps_between("", start, stop, {"skipped": skipped}))
    assert [n for gap in gaps for n in range(gap.sequence, gap.sequence + gap.frames)] == list(range(start, stop))
    assert all(gap.frames > 0 and gap.cause != "other" for gap in gaps)


def test_a_frame_that_is_dropped_hands_on_its_causes(process):
    class OneWorker:
        def __init__(self):
            self.sent, self.inbox = [], [Status()]

        def receive(self, _):
            return self.inbox and Received(self.inbox.pop(), b"worker")

        def send(self, message, _):
            self.sent.append(decode(encode(message)))
            return True

    link, cube = OneWorker(), twin.noise(np.random.default_rng(0), 2, 1, 30)
    sender = Sender(link, StreamSettings(link="live").model_copy(update={"queue_bytes": 1}), {})

    def offer(number, *skips):
        return sender.offer(replace(cube_frame(number, cube, None), meta=skips_meta(skips)))

    assert offer(1, Skip(0, 1, NETWORK_LOSS)) and not offer(4, Skip(2, 4, NETWORK_LOSS))
    link.inbox.append(Stored(sequence=1, stream=link.sent[-1].stream))
    assert offer(6, Skip(5, 6, RESTART))
    frames, sequencer = [message for message in link.sent if isinstance(message, Frame)], Sequencer({})
    results = process(SimpleNamespace(frames=lambda _: frames))
    items = [item for result in results for item in sequencer.add(decode(encode(result)))]
    gaps = [item[1:] for item in items if isinstance(item, Gap)]
    assert gaps == [(0, 1, NETWORK_LOSS), (2, 2, NETWORK_LOSS), (4, 1, DROPPED), (5, 1, RESTART)]


@pytest.mark.slow
def test_a_split_pcap_that_lost_its_first_frame(shell):
    packets = boards.packets(boards.two_lanes(boards.chirps(frames=6)))
    (shell.folder / "a.pcap").write_bytes(boards.pcap(packets[:3] + packets[4:100]))
    (shell.folder / "a.pcap1").write_bytes(boards.pcap(packets[100:200] + packets[201:]))
    (shell.folder / "radar.cfg").write_text(boards.CFG)
    line = "cfarstream replay a.pcap a.pcap1 --ti-config radar.cfg --out run.h5"
    shell.run(f"{line} --frames 3 --scheduler local")
    shell.run(f"{line} --resume --workers 2")
    run = pipeline.read_run(shell.folder / "run.h5")
    assert run.frames["frame"].tolist() == [1, 2, 3, 5]
    assert run.gaps.tolist() == [(number, 1, b"missing from the recording") for number in (0, 4)]
    shell.run("cfarstream report run.h5")
    assert "missing from the recording" in (shell.folder / "report.html").read_text()
