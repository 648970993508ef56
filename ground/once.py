"""One command from a program that then exits."""

import time
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from drivers import sockets
from drivers.errors import RunError
from flight.telemetry.protocol import Answer, Ping, Pulse
from ground.line import PING_S, Line

STARTING_S = 0.5
"""An `arm` waits for this much of the run to pass, in which the first readings come."""


def send_once(
    endpoint: str, name: str, arguments: dict[str, Any], patience_s: float
) -> Iterator[Answer | None]:
    """Yields the command's answers up to the last, and None a few times a second in between."""
    with closing(Line(endpoint)) as line:
        pulse = _find(line, patience_s)
        if pulse.clock_s < sockets.age_s():
            raise RunError(f"{name} was not sent: the flight loop was started after the command was given")
        if name == "arm":
            time.sleep(max(0.0, STARTING_S - pulse.t_s))
        order = line.order(name, arguments)
        line.send(order)
        while not line.silent:
            reply = line.receive(PING_S)
            if reply is None:
                line.send(Ping(attended=True))
            elif isinstance(reply, Pulse) and reply.session != order.session:
                break
            yield reply if isinstance(reply, Answer) else None
            if isinstance(reply, Answer) and reply.status != "accepted":
                return
        raise RunError(f"the flight loop at {endpoint} went silent, so what became of {name} is not known")


def _find(line: Line, patience_s: float) -> Pulse:
    give_up_s = time.monotonic() + patience_s
    line.send(Ping())
    while not isinstance(reply := line.receive(0.05), Pulse):
        if time.monotonic() > give_up_s:
            raise RunError(line.why_silent())
        if line.redial_if_quiet():
            line.send(Ping())
    return reply
