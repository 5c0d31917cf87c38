import pytest

from helpers import trials
from pipeline.stream.security import is_local


def test_the_decoder_refuses_bad_messages_cleanly():
    assert trials.bad_messages(count=2000)["refused"] == 2000


@pytest.mark.parametrize(
    ("endpoint", "local"),
    [
        ("tcp://127.0.0.1:1", 1),
        ("tcp://[::1]:1", 1),
        ("ipc:///a", 1),
        ("tcp://*:1", 0),
        ("tcp://0.0.0.0:1", 0),
        ("tcp://eth0:1", 0),
    ],
)
def test_which_endpoints_are_open_to_other_hosts(endpoint, local):
    assert is_local(endpoint) == local
