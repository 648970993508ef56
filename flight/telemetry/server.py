"""The flight loop's end of the ground link: takes commands, answers them, and publishes telemetry."""

import contextlib
import math
from collections import deque
from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

import msgspec
import zmq

from airbearing.core import sockets
from airbearing.core.channels import Event, Tap
from airbearing.core.protocol import (
    MAX_LIFE_S,
    PROTOCOL,
    Answer,
    Description,
    Order,
    Ping,
    Pulse,
    Status,
    check_plain,
)
from airbearing.flight.cycle import Cycle
from airbearing.flight.telemetry.fan_out import Publisher

COMMANDS_PER_S, COMMAND_BURST = 25.0, 120.0
_POLL_NS = 5_000_000
_KEPT_EVENTS, _EVENTS_A_PULSE = 1000, 100
_POLLIN, _MORE = int(zmq.POLLIN), int(zmq.NOBLOCK | zmq.SNDMORE)


class Silence(NamedTuple):
    """The command to give an armed platform once nobody has watched it for so long."""

    command: str = ""
    after_s: float = math.inf


class Server:
    """An attendant of the loop. All that it does to the cycle is a submitted command, so a run replays."""

    def __init__(
        self,
        cycle: Cycle,
        endpoint: str,
        publisher: Publisher,
        description: Description,
        status: Status,
        silence: Silence,
        clock_s: Callable[[], float] = sockets.age_s,
    ) -> None:
        self._socket = sockets.bind(zmq.ROUTER, endpoint)
        self._submit, self._publisher, self._clock_s = cycle.commander.submit, publisher, clock_s
        self._encode, self._decode = msgspec.msgpack.encode, msgspec.msgpack.Decoder(Ping | Order).decode
        self._description, self._status = msgspec.Raw(self._encode(description)), status
        self._names = {command["name"] for command in description.commands}
        self._period_s = cycle.context.period_s
        self.lost_frames: Callable[[], int] = lambda: 0

        self._tap = Tap(cycle.frame, publisher.send)
        self._t_ns, self._poll_ns = cycle.frame.t_ns, 0
        self._events: deque[Event] = deque(maxlen=_KEPT_EVENTS)
        self._event_count = self._published_count = 0
        cycle.frame.listeners.append(self._note)

        self._expiries_s: dict[str, float] = {}
        """Of every command that has run and could still arrive again."""
        self._askers: dict[str, bytes] = {}
        self._allowance, self._allowed_s = COMMAND_BURST, clock_s()
        self._silence, self._heard_s = silence, clock_s()

    def before_tick(self, t_ns: int) -> None:
        if t_ns < self._poll_ns:
            return
        self._poll_ns, stop_s = t_ns + _POLL_NS, None
        while self._socket.getsockopt(zmq.EVENTS) & _POLLIN:  # type: ignore[operator]
            now_s = self._clock_s()
            # However many messages wait, they get no more than a fifth of the tick.
            stop_s = stop_s or now_s + min(0.002, self._period_s / 5)
            if now_s > stop_s:
                return
            peer, *parts = self._socket.recv_multipart()
            self._take(peer, parts[-1], now_s)

    def after_tick(self, t_ns: int) -> None:
        self._tap.sample(t_ns)

    def chores(self) -> None:
        self._tap.flush()
        if self._published_count < self._event_count:
            pulse = self._pulse(self._published_count)
            self._published_count = pulse.first_event + len(pulse.events)
            self._publisher.send(pulse)
        now_s = self._clock_s()
        while self._expiries_s and self._expiries_s[oldest := next(iter(self._expiries_s))] < now_s:
            del self._expiries_s[oldest]
        if self._status.mode != "armed":
            self._heard_s = now_s
        elif now_s - self._heard_s > self._silence.after_s:
            self._heard_s = math.inf
            text = f"the ground has been silent for {self._silence.after_s:g} s"
            self._submit(f"silence-note-{self._event_count}", "note", {"text": text})
            self._submit(f"silence-{self._event_count}", self._silence.command, {})

    def close(self) -> None:
        self._tap.close()
        self.chores()
        self._socket.close(linger=200)

    def _take(self, peer: bytes, data: bytes, now_s: float) -> None:
        try:
            request = self._decode(data)
        except (ValueError, msgspec.DecodeError, RecursionError, OverflowError, TypeError) as error:
            self._send(peer, Answer("", "rejected", f"not a request: {error}"[:300], invalid=True))
            return
        if isinstance(request, Ping):
            pulse = self._pulse(request.events_from)
            if request.describe:
                pulse.description = self._description
            if request.attended:
                self._heard_s = now_s
            self._send(peer, pulse)
        elif request.id not in self._expiries_s and request.id not in self._askers:
            self._consider(peer, request, now_s)

    def _consider(self, peer: bytes, order: Order, now_s: float) -> None:
        try:
            check_plain(order.arguments)
        except ValueError as error:
            self._send(peer, Answer(order.id, "rejected", str(error), invalid=True))
            return
        if reason := self._why_not(order, now_s):
            self._send(peer, Answer(order.id, "rejected", reason))
            return
        self._expiries_s[order.id], self._askers[order.id], self._heard_s = order.expires_s, peer, now_s
        self._submit(order.id, order.name, order.arguments)

    def _why_not(self, order: Order, now_s: float) -> str | None:
        if order.session != self._publisher.session:
            return "it was meant for an earlier flight loop"
        if not order.expires_s >= now_s:
            return f"it arrived {now_s - order.expires_s:.1f} s after its expiry"
        if order.expires_s > now_s + MAX_LIFE_S + 2 * self._period_s:
            return f"its expiry is more than {MAX_LIFE_S:g} s ahead"
        if order.name in ("safe", "stop"):
            return None
        self._allowance = min(COMMAND_BURST, self._allowance + (now_s - self._allowed_s) * COMMANDS_PER_S)
        self._allowed_s = now_s
        if self._allowance < 1:
            return f"too many commands: the limit is {COMMANDS_PER_S:g} a second"
        self._allowance -= 1
        return None

    def _note(self, event: Event) -> None:
        self._events.append(event)
        self._event_count += 1
        self._status.note(event)
        data = event.data
        if event.kind == "answer" and not data["scripted"] and data["id"] in self._askers:
            peer = self._askers[data["id"]] if data["status"] == "accepted" else self._askers.pop(data["id"])
            invalid = data.get("invalid", False) or event.name not in self._names
            self._send(peer, Answer(data["id"], data["status"], event.text, event.t_s, invalid))

    def _pulse(self, events_from: int | None) -> Pulse:
        oldest = self._event_count - len(self._events)
        first = self._event_count if events_from is None else min(max(events_from, oldest), self._event_count)
        return Pulse(
            PROTOCOL,
            self._publisher.session,
            self._clock_s(),
            self._t_ns[0] / 1e9,
            self._period_s,
            self._status,
            self._publisher.port,
            self.lost_frames(),
            first,
            list(islice(self._events, first - oldest, first - oldest + _EVENTS_A_PULSE)),
        )

    def _send(self, peer: bytes, message: object) -> None:
        """A ROUTER drops what its peer cannot take."""
        with contextlib.suppress(zmq.Again):
            self._socket.send(peer, _MORE)
            self._socket.send(self._encode(message), zmq.NOBLOCK)
