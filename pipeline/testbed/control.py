"""Changing a running detector's settings."""

import time
from typing import Any

import zmq

from pipeline.errors import InputError, RunError
from pipeline.settings import SecuritySettings
from pipeline.stream.frame import Frame
from pipeline.stream.link import POLL_S, Link


def send_change(endpoint: str, changes: dict[str, Any], security: SecuritySettings, timeout_s: float) -> dict[str, Any]:
    """Ask the detector at its control endpoint to change, and return the detection settings that it then has."""
    request, sent, deadline = Frame("control", meta={"changes": changes}), False, time.monotonic() + timeout_s
    with Link(zmq.DEALER, endpoint, security, "detector") as link:
        while time.monotonic() < deadline:
            sent = sent or link.send(request)
            if message := link.receive(POLL_S):
                if message.frame.kind != "control":
                    raise InputError(f"the detector refused: {message.frame.meta.get('cause')}")
                return message.frame.meta.get("config", {})
    outcome = (
        "it may yet apply the change" if sent else "is it running with --control-endpoint, and are the keys right?"
    )
    raise RunError(f"no answer from {endpoint} in {timeout_s:g} s; {outcome}")
