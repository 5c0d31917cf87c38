from concurrent.futures import ThreadPoolExecutor

import pytest

from pipeline.stream import link as link_module
from pipeline.stream.frame import Frame
from pipeline.stream.link import Link, PeerGoneError


def answer_and_leave(link):
    with link:
        while link.receive(0.001) is None:
            pass
        link.send_last(Frame("stored", 5))


@pytest.mark.parametrize("answerer_binds", [True, False])
def test_the_last_frame_is_not_lost_to_the_disconnect(tmp_path_factory, monkeypatch, answerer_binds):
    monkeypatch.setattr(link_module, "STATUS_S", 0.0005)  # many chances to meet the disconnect
    folder = tmp_path_factory.mktemp("link")
    with ThreadPoolExecutor(1) as pool:
        for trial in range(25):
            endpoint = f"ipc://{folder}/{trial}"
            links = {bind: Link(endpoint, "peer", bind=bind) for bind in (True, False)}
            answer = pool.submit(answer_and_leave, links[answerer_binds])
            with links[not answerer_binds] as asker:
                while not asker.ready:
                    asker.receive(0.001)
                asker.send(Frame("end", 5))
                while (reply := asker.receive()) is None:
                    pass
            assert (reply.kind, reply.sequence) == ("stored", 5)
            answer.result()


def test_a_vanished_peer_is_reported(endpoints):
    with Link(endpoints[0], "detector", bind=True) as stays:
        with Link(endpoints[0], "source", bind=False) as leaves:
            while not leaves.ready:
                leaves.receive(0.01)
                stays.receive(0.01)
        with pytest.raises(PeerGoneError, match="the detector went away"):
            for _ in range(200):
                stays.receive(0.05)
