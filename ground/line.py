"""The ground's command line to a flight loop. It is on `send`'s path, so it imports nothing slow."""

import secrets
import time
from collections.abc import Iterable, Iterator
from typing import Any

import msgspec
import zmq

from airbearing.core import keys, sockets
from airbearing.core.errors import InputError, RunError
from airbearing.core.protocol import PROTOCOL, Answer, Order, Ping, Pulse, check_plain

PING_S = 0.2
_LIFE_S = 1.0
"""A command that has not reached the flight loop in this time, and two ticks, never runs."""
_SILENCE_S = 3.0
_REDIAL_S = 1.0


class Line:
    """For one thread, except that any may call `order`."""

    def __init__(self, endpoint: str) -> None:
        self.endpoint = endpoint
        self.pulse: Pulse | None = None
        self.keyed = False
        self.socket = self._dial()
        self._heard_s = self._dialled_s = time.monotonic()
        self._clock_offset_s = 0.0
        self._decode = msgspec.msgpack.Decoder(Pulse | Answer).decode

    @property
    def silent(self) -> bool:
        return self.pulse is None or time.monotonic() - self._heard_s > _SILENCE_S + 3 * self.pulse.period_s

    def order(self, name: str, arguments: dict[str, object]) -> Order:
        """A command for the flight loop that was last heard. Its time starts to run now."""
        if self.pulse is None:
            raise RunError(self.why_silent())
        expires_s = time.monotonic() + self._clock_offset_s + _LIFE_S + 2 * self.pulse.period_s
        try:
            plain = msgspec.to_builtins(arguments, builtin_types=(bytes,), enc_hook=_from_numpy)
            check_plain(plain)
            order = Order(self.pulse.session, secrets.token_hex(6), expires_s, name.lower(), plain)
            data = msgspec.msgpack.encode(order)
            msgspec.msgpack.decode(data, type=Order)
        except (ValueError, TypeError, OverflowError, RecursionError) as error:
            raise InputError(f"{name:.100}: {error}") from None
        if len(data) > sockets.MAX_MESSAGE_BYTES - 100:
            raise InputError(f"{name}: the command is past the limit of {sockets.MAX_MESSAGE_BYTES} bytes")
        return order

    def send(self, request: Ping | Order) -> None:
        try:
            self.socket.send(msgspec.msgpack.encode(request), zmq.NOBLOCK)
        except zmq.Again:
            return

    def receive(self, timeout_s: float) -> Pulse | Answer | None:
        if not self.socket.poll(round(timeout_s * 1000)):
            return None
        try:
            reply: Pulse | Answer = self._decode(self.socket.recv())
            if isinstance(reply, Pulse) and reply.protocol != PROTOCOL:
                raise msgspec.DecodeError(f"it speaks protocol {reply.protocol}, not {PROTOCOL}")
        except msgspec.DecodeError as error:
            raise RunError(f"{self.endpoint} is not a flight loop of this release: {error}") from None
        self._heard_s = time.monotonic()
        if isinstance(reply, Pulse):
            # A pulse that was delayed only makes commands expire sooner.
            self.pulse, self._clock_offset_s = reply, reply.clock_s - self._heard_s
        return reply

    def redial_if_quiet(self) -> bool:
        """Starts a new connection, which drops what was queued and spares TCP's long wait after a cut."""
        patience_s = _REDIAL_S if self.pulse is None else _SILENCE_S + 3 * self.pulse.period_s
        if time.monotonic() - max(self._heard_s, self._dialled_s) < patience_s:
            return False
        # A flight loop on every interface asks for keys even over loopback.
        self.keyed = not self.keyed and sockets.is_local(self.endpoint) and keys.present()
        old, self._dialled_s = self.socket, time.monotonic()
        self.socket = self._dial()
        old.close()
        return True

    def why_silent(self) -> str:
        hint = "" if sockets.is_local(self.endpoint) else ", or its keys are not these"
        return f"no flight loop answers at {self.endpoint}{hint}"

    def close(self) -> None:
        self.socket.close()

    def _dial(self) -> sockets.Socket:
        return sockets.connect(zmq.DEALER, self.endpoint, sockets.MAX_TELEMETRY_BYTES, keyed=self.keyed)


def answers_in(events: Iterable[dict[str, Any]]) -> Iterator[Answer]:
    """An answer is lost with the connection that asked for it, but a pulse's events hold it too."""
    for event in events:
        # A rejection comes at once, and with more detail than its event.
        if event["kind"] == "answer" and event["data"]["status"] != "rejected":
            yield Answer(event["data"]["id"], event["data"]["status"], event["text"], event["t_s"])


def if_overdue(order: Order, pulse: Pulse) -> Answer | None:
    """For a command with no answer yet: the answer that stands in, once none can come any more."""
    if pulse.clock_s > order.expires_s + _SILENCE_S:
        return Answer(order.id, "failed", "no answer came, and it has expired")
    return None


def raise_unless_good(name: str, answer: Answer) -> None:
    if answer.status in ("rejected", "failed"):
        raise (InputError if answer.invalid else RunError)(f"{name} {answer.status}: {answer.reason}")


def _from_numpy(value: object) -> Any:
    if not hasattr(value, "tolist"):
        raise TypeError(f"an argument cannot be of type {type(value).__name__}")
    return value.tolist()
