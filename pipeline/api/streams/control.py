"""Changing a running detector's settings."""

import time
from typing import Any

import zmq

from pipeline.config.settings import SecuritySettings
from pipeline.errors import InputError, RunError
from pipeline.model.messages import Control, Refused
from pipeline.stream.link import POLL_S, Link
from pipeline.stream.messages import kind_of


def send_change(endpoint: str, changes: dict[str, Any], security: SecuritySettings, timeout_s: float) -> dict[str, Any]:
    """Ask the detector at its control endpoint to change, and return the detection settings that it then has."""
    request, sent, deadline = Control(changes=changes), False, time.monotonic() + timeout_s
    with Link(zmq.DEALER, endpoint, security, "detector") as link:
        while time.monotonic() < deadline:
            sent = sent or link.send(request)
            if received := link.receive(POLL_S):
                if isinstance(answer := received.message, Control):
                    return answer.config or {}
                if isinstance(answer, Refused):
                    raise InputError(f"the detector refused: {answer.cause}")
                raise InputError(f"{endpoint} answered with a {kind_of(answer)} message; give a control endpoint")
    outcome = (
        "it may yet apply the change" if sent else "is it running with --control-endpoint, and are the keys right?"
    )
    raise RunError(f"no answer from {endpoint} in {timeout_s:g} s; {outcome}")
