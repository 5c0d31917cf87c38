"""The sender and the sequencer together, over a made-up network that loses, repeats and reorders."""

import random
from collections import deque

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline.config.settings import StreamSettings
from pipeline.model.frame import Frame
from pipeline.model.messages import Agreed, End, Gap, Refused, Status, Stored
from pipeline.stream import sender as sender_module
from pipeline.stream.link import Received
from pipeline.stream.sender import Sender
from pipeline.stream.sequencer import Sequencer


class Network:
    """Stands for the link, the workers, the sink and the clock. Each read moves it on by one random event."""

    endpoint = "nowhere"

    def __init__(self, seed):
        self.rng, self.now, self.born = random.Random(seed), 0.0, 0
        self.workers, self.inbox, self.stored, self.sequencer = {}, deque(), [], Sequencer({})

    def monotonic(self):
        return self.now

    def time_ns(self):
        return 1

    def send(self, frame, route):
        if route in self.workers and not isinstance(frame, Status):
            self.workers[route].append(frame)
        return route in self.workers

    def receive(self, timeout_s):
        self.now += 0.01
        assert self.now < 5000, "the stream hangs"
        luck = self.rng.random()
        if not self.workers or (luck < 0.02 and len(self.workers) < 3):
            self.born += 1
            self.workers[b"%d" % self.born] = deque()
        route = self.rng.choice(list(self.workers))
        if luck > 0.985:
            del self.workers[route]
        elif self.workers[route] and luck > 0.3:
            frame = self.workers[route].popleft()
            self.inbox.append(
                Received(Status(sequence=frame.sequence, agreed=Agreed(stride=1), stream=frame.stream), route)
            )
            if self.rng.random() > 0.05:
                self.stored += self.sequencer.add(frame)
                if (following := self.sequencer.following(frame.stream)) and self.rng.random() > 0.2:
                    self.inbox.append(Received(Stored(sequence=following - 1, stream=frame.stream), route))
        elif luck < 0.1:
            self.inbox.append(Received(Status(), route))
        return self.inbox.popleft() if self.inbox and self.rng.random() < 0.8 else None


@settings(max_examples=150)
@given(
    st.integers(0, 10**6), st.sampled_from(["live", "lossless"]), st.sampled_from([1, 100, 10**6]), st.integers(0, 5)
)
def test_every_number_is_stored_once_or_in_a_gap_in_order(seed, link, queue_bytes, first):
    network = Network(seed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sender_module, "time", network)
        sender = Sender(network, StreamSettings(link=link, queue_bytes=queue_bytes), {})
        cube = {"cube": np.ones(1, complex)}, {"cube": ("range",)}
        sent = [number for number in range(first, 100) if sender.offer(Frame("cube", number, *cube))]
        sender.end()
    gaps = [item for item in network.stored if isinstance(item, Gap)]
    assert [item.sequence for item in network.stored if getattr(item, "kind", "") == "cube"] == sent
    assert {gap.cause for gap in gaps} <= {"dropped at the source"}
    assert sorted(sent + [gap.sequence + i for gap in gaps for i in range(gap.frames)]) == list(range(first, 100))
    assert link == "live" or not gaps


def test_totals_that_differ_are_recorded():
    sequencer = Sequencer({})
    assert len(list(sequencer.add(Refused(sequence=0, cause="")))) == 1
    remark, end = sequencer.add(End(sequence=1, sent=2))
    assert (remark.frames, remark.cause, type(end)) == (0, "totals differ: the source sent 2, and 1 arrived", End)


def test_a_plain_source_that_starts_again_is_not_taken_for_repeats():
    sequencer = Sequencer({})
    assert [item.sequence for number in (0, 1, 0, 1) for item in sequencer.add(Refused(sequence=number, cause=""))] == [
        0,
        1,
        0,
        1,
    ]
