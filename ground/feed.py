"""Follows whichever flight loop is at an endpoint, in a thread of its own."""

import contextlib
import math
import queue
import threading
import time
from collections.abc import Sequence
from typing import Any

import msgspec
import zmq

from airbearing.core import sockets
from airbearing.core.channels import Batch, Columns, Event
from airbearing.core.errors import InputError, RunError
from airbearing.core.log.reader import Header
from airbearing.core.protocol import Answer, Description, Order, Ping, Pulse, Status
from airbearing.ground.flight_record import FlightRecord
from airbearing.ground.history import History
from airbearing.ground.line import PING_S, Line, answers_in, if_overdue

HISTORY_BYTES = 64 << 20
STALE_S = 0.5
_KEPT_EVENTS = 2000
_POLL_MS = 10
_BATCHES_AT_ONCE = 20


class Session(FlightRecord):
    """What has been heard from one start of a flight loop."""

    def __init__(self, pulse: Pulse, history_bytes: int) -> None:
        self.id, self.pulse = pulse.session, pulse
        self.description = description = msgspec.msgpack.decode(pulse.description, type=Description)
        self.header, self.folder = msgspec.convert(description.header, Header), description.folder
        self._sources = {name: source for source, names in description.sources.items() for name in names}
        self.channels = {channel.name: channel for channel in self.header.channels}
        self.events: list[Event] = []
        self.event_count = 0
        """Of the flight loop's own events, so that it can be asked for those that are missing."""
        self.pictures: dict[str, tuple[float, bytes]] = {}
        """By camera: when its newest picture came, and the JPEG."""
        self.lost_frames = 0
        """Ticks that did not reach the ground."""
        self.heard_s = -math.inf
        self._histories: dict[str, History] = {}
        self._history_bytes, self._expected = history_bytes, -1

    @property
    def span_s(self) -> tuple[float, float]:
        return self._histories["flight"].span_s if "flight" in self._histories else (0.0, 0.0)

    @property
    def age_s(self) -> float:
        """Of the newest telemetry: since it came or, if it had been held up, behind the newest pulse."""
        behind_s = self.pulse.t_s - self.span_s[1] if self.header.paced else 0.0
        return max(time.monotonic() - self.heard_s, behind_s)

    @property
    def stale(self) -> bool:
        return self.age_s > STALE_S + self.pulse.period_s

    def window(
        self, channel: str, from_s: float, to_s: float, fields: Sequence[str] | None = None
    ) -> Columns:
        history = self._histories.get(self._sources[channel])
        return history.window(self.channels[channel], from_s, to_s, fields) if history else {}

    def status(self, t_s: float = math.inf) -> Status:
        return self.pulse.status

    def take_pulse(self, pulse: Pulse, asked: bool) -> None:
        """A gap before its events is left for a ping to fill, unless this is the answer to one."""
        if pulse.clock_s >= self.pulse.clock_s:
            self.pulse = pulse
        if pulse.first_event > self.event_count and not (asked or pulse.status.ended):
            return
        new = msgspec.convert(pulse.events[max(0, self.event_count - pulse.first_event) :], list[Event])
        self.event_count = max(self.event_count, pulse.first_event + len(pulse.events))
        self._add_events(new)

    def take_batch(self, batch: Batch) -> None:
        own = batch.source == "flight"
        if not own:
            self._add_events(batch.events)
        if len(batch):
            most_bytes = self._history_bytes // (1 if own else 4)
            history = self._histories.get(batch.source) or History(batch.frame_bytes, most_bytes)
            history.add(batch)
            self._histories[batch.source] = history
            if own:
                self.lost_frames += batch.sequence - self._expected if self._expected >= 0 else 0
                self._expected, self.heard_s = batch.sequence + len(batch), time.monotonic()

    def _add_events(self, events: list[Event]) -> None:
        if events:
            # A new list, since other threads may be reading the old one.
            self.events = sorted([*self.events, *events], key=lambda event: event.t_s)[-_KEPT_EVENTS:]


class Ticket:
    """A command that was sent, and its latest answer."""

    def __init__(self, order: Order) -> None:
        self.order = order
        self.answer: Answer | None = None
        self.settled = threading.Event()

    def take(self, answer: Answer) -> None:
        if not self.settled.is_set():
            self.answer = answer
            if answer.status != "accepted":
                self.settled.set()


class Feed:
    def __init__(self, endpoint: str, attended: bool, history_bytes: int = HISTORY_BYTES) -> None:
        self.attended = attended
        self.session: Session | None = None
        """The newest that has sent telemetry. It stays when its flight loop has gone."""
        self.trouble = ""
        self._line, self._history_bytes = Line(endpoint), history_bytes
        self._joining: Session | None = None
        self._telemetry: sockets.Socket | None = None
        self._outbox: queue.SimpleQueue[Ticket] = queue.SimpleQueue()
        self._tickets: dict[str, Ticket] = {}
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="feed", daemon=True)
        self._thread.start()

    @property
    def silent(self) -> bool:
        return self._line.silent

    def why_silent(self) -> str:
        return self.trouble or self._line.why_silent()

    def command(self, session_id: str, name: str, arguments: dict[str, Any]) -> Ticket:
        """Sends it only to the flight loop that the caller has in mind."""
        order = self._line.order(name, arguments)
        if order.session != session_id:
            raise RunError(f"{name} was not sent: another flight loop has started at this address")
        if self.session is not None and self.session.status().ended:
            raise RunError(f"{name} was not sent: the run has ended")
        if self.silent or self._closing.is_set():
            raise RunError(f"{name} was not sent: {self.why_silent()}")
        self._outbox.put(ticket := Ticket(order))
        return ticket

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _run(self) -> None:
        ping_s = 0.0
        while not self._closing.is_set():
            try:
                if time.monotonic() > ping_s:
                    ping_s = time.monotonic() + PING_S
                    self._ping()
                self._send_orders()
                self._listen()
            except (RunError, InputError, msgspec.DecodeError) as error:
                self.trouble = str(error)
                self._closing.wait(PING_S)
        self._send_orders()
        self._give_up("the connection was closed")
        self._unsubscribe()
        self._line.socket.close(linger=200)

    def _ping(self) -> None:
        if self._line.redial_if_quiet():
            self._unsubscribe()
        if self.silent:
            self._give_up("the flight loop went silent")
        session, pulse = self._joining, self._line.pulse
        known = session is not None and pulse is not None and pulse.session == session.id
        self._line.send(Ping(not known, session.event_count if session and known else 0, self.attended))

    def _send_orders(self) -> None:
        while not self._outbox.empty():
            ticket = self._outbox.get()
            self._tickets[ticket.order.id] = ticket
            self._line.send(ticket.order)

    def _listen(self) -> None:
        watched = [socket for socket in (self._line.socket, self._telemetry) if socket is not None]
        ready = zmq.select(watched, [], [], _POLL_MS / 1000)[0]
        if self._telemetry is not None and self._telemetry in ready and self._joining is not None:
            with contextlib.suppress(zmq.Again):
                for _ in range(_BATCHES_AT_ONCE):
                    self._take_telemetry(self._joining, *self._telemetry.recv_multipart(zmq.NOBLOCK))
        reply = self._line.receive(0) if self._line.socket in ready else None
        if isinstance(reply, Answer):
            self._settle(reply)
        elif reply is not None:
            self._follow(reply)

    def _take_telemetry(self, session: Session, topic: bytes, data: bytes) -> None:
        match topic.decode().split("/", 2)[1:]:
            case ["pulse"]:
                self._take_pulse(session, msgspec.msgpack.decode(data, type=Pulse), asked=False)
            case ["batch"]:
                session.take_batch(msgspec.msgpack.decode(data, type=Batch))
                self.session = session if session.heard_s > -math.inf else self.session
            case ["picture", camera]:
                session.pictures = session.pictures | {camera: (time.monotonic(), data)}

    def _follow(self, pulse: Pulse) -> None:
        if self._joining is None or pulse.session != self._joining.id:
            if len(pulse.description) <= 1:
                return
            self._give_up("the flight loop was restarted")
            self._unsubscribe()
            self._joining, self.trouble = Session(pulse, self._history_bytes), ""
        if self._telemetry is None and pulse.telemetry_port:
            address = sockets.with_port(self._line.endpoint, pulse.telemetry_port)
            self._telemetry = sockets.connect(
                zmq.SUB, address, sockets.MAX_TELEMETRY_BYTES, 200, self._line.keyed
            )
            self._telemetry.subscribe(pulse.session)
        self._take_pulse(self._joining, pulse, asked=True)

    def _take_pulse(self, session: Session, pulse: Pulse, asked: bool) -> None:
        session.take_pulse(pulse, asked)
        overdue = [if_overdue(t.order, pulse) for t in self._tickets.values() if t.answer is None and asked]
        for answer in (*answers_in(pulse.events), *filter(None, overdue)):
            self._settle(answer)

    def _settle(self, answer: Answer) -> None:
        if ticket := self._tickets.get(answer.id):
            ticket.take(answer)
            if ticket.settled.is_set():
                del self._tickets[answer.id]

    def _give_up(self, why: str) -> None:
        for id in list(self._tickets):
            self._settle(Answer(id, "failed", f"{why}, so what became of it is not known"))

    def _unsubscribe(self) -> None:
        if self._telemetry is not None:
            self._telemetry.close()
            self._telemetry = None
