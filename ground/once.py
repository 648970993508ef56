"""One command from a program that then exits."""

import time
from collections.abc import Iterator
from contextlib import closing

from airbearing.core import sockets
from airbearing.core.errors import RunError
from airbearing.core.protocol import Answer, Order, Ping, Pulse
from airbearing.ground.line import PING_S, Line, answers_in, if_overdue

STARTING_S = 0.5
"""An `arm` waits for this much of the run to pass, in which the first readings come."""


def send_once(
    endpoint: str, name: str, arguments: dict[str, object], patience_s: float
) -> Iterator[Answer | None]:
    """Yields the command's answers up to the last, and None a few times a second in between."""
    with closing(Line(endpoint)) as line:
        pulse = _find(line, patience_s)
        if pulse.clock_s < sockets.age_s():
            raise RunError(f"{name} was not sent: the flight loop was started after the command was given")
        if name == "arm":
            time.sleep(max(0.0, STARTING_S - pulse.t_s))
        yield from _answers(line, line.order(name, arguments), pulse.first_event)


def _answers(line: Line, order: Order, events_from: int) -> Iterator[Answer | None]:
    line.send(order)
    last: Answer | None = None
    while not line.silent:
        reply, answers = line.receive(PING_S), []
        if reply is None:
            line.send(Ping(events_from=events_from, attended=True))
        elif isinstance(reply, Answer):
            answers = [reply]
        elif reply.session != order.session:
            break
        else:
            events_from = reply.first_event + len(reply.events)
            answers = [answer for answer in answers_in(reply.events) if answer.id == order.id]
        if isinstance(reply, Pulse) and not (last or answers) and (overdue := if_overdue(order, reply)):
            answers = [overdue]
        news = answers[-1] if answers and answers[-1] != last else None
        last = news or last
        yield news
        if news is not None and news.status != "accepted":
            return
    raise RunError(
        f"the flight loop at {line.endpoint} went silent, so what became of {order.name} is not known"
    )


def _find(line: Line, patience_s: float) -> Pulse:
    give_up_s = time.monotonic() + patience_s
    line.send(Ping())
    while not isinstance(reply := line.receive(0.05), Pulse):
        if time.monotonic() > give_up_s:
            raise RunError(line.why_silent())
        if line.redial_if_quiet():
            line.send(Ping())
    return reply
