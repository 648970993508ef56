"""Carries the questions and answers of a law that runs apart. docs/apart.md gives the messages."""

import os
import threading
import time
from collections import deque
from collections.abc import Callable

import msgspec
import zmq

from airbearing.core import sockets
from airbearing.core.messages import ARMED
from airbearing.core.system import private_address
from airbearing.drivers.bus import Link, LinkWrapper
from airbearing.drivers.zmq_link import MAX_MESSAGE_BYTES
from airbearing.flight.apart import Answerer, Message
from airbearing.tools.run.assembly import Assembly, Extension, Send
from airbearing.tools.run.processes import Child
from airbearing.tools.terminal import say

_LOCKSTEP_S = 10.0
_MAX_MESSAGES_A_TICK = 64
_NOW, _POLLIN = int(zmq.NOBLOCK), int(zmq.POLLIN)
_encode, _decode = msgspec.msgpack.encode, msgspec.msgpack.decode


class LawApart(Extension):
    def __init__(self, assembly: Assembly) -> None:
        super().__init__(assembly)
        catalogue = assembly.cycle.catalogue
        assert catalogue.apart is not None
        self._answerer, self._address = catalogue.answerer, catalogue.apart.settings.endpoint

    def processes(self) -> dict[str, Callable[[Child, Send], None]]:
        if self._answerer is None:
            say(f"Waiting for the law's program on {self._address}.")
            return {}
        self._address = private_address()
        return {"law": self._serve}

    def wrap(self, link: Link, send: Send) -> Link:
        if self._address is None:
            assert self._answerer is not None
            return _Asking(link, self.assembly, _InProcess(self._answerer))
        return _Asking(link, self.assembly, _OverSocket(self._address))

    def _serve(self, child: Child, send: Send) -> None:
        def leave_with_the_run() -> None:
            """Even from within a law that hangs."""
            while child.keep_going():
                time.sleep(0.05)
            os._exit(0)

        assert self._answerer is not None and self._address is not None
        threading.Thread(target=leave_with_the_run, daemon=True).start()
        socket = sockets.connect(zmq.DEALER, self._address, MAX_MESSAGE_BYTES)
        socket.send(_encode({}))
        while True:
            question = _decode(socket.recv())
            # A law that has fallen behind goes on to the newest. In lockstep each answer is waited for.
            while self.assembly.plan.paced and socket.poll(0):
                question = _decode(socket.recv())
            if not question.get("end"):
                socket.send(_encode(self._answerer(question)))


class _InProcess:
    """For a run in memory, which starts no process."""

    is_there = True

    def __init__(self, answerer: Answerer) -> None:
        self._answerer, self._answers = answerer, deque[Message]()

    def send(self, question: Message) -> None:
        self._answers.append(self._answerer(question))

    def receive(self, timeout_s: float, is_busy: bool) -> Message | None:
        return self._answers.popleft() if self._answers else None

    def close(self) -> None:
        pass


class _OverSocket:
    def __init__(self, address: str) -> None:
        self._socket = sockets.bind(zmq.ROUTER, address, MAX_MESSAGE_BYTES)
        self._peer: bytes | None = None

    @property
    def is_there(self) -> bool:
        return self._peer is not None

    def send(self, question: Message) -> None:
        if self._peer is not None:
            self._socket.send_multipart([self._peer, _encode(question)], _NOW)

    def receive(self, timeout_s: float, is_busy: bool) -> Message | None:
        """While `is_busy`, no other program can take the law's place. What is no answer comes as {}."""
        socket = self._socket
        is_waiting = socket.getsockopt(zmq.EVENTS) & _POLLIN  # type: ignore[operator]
        if not (is_waiting or (timeout_s and socket.poll(round(timeout_s * 1e3)))):
            return None
        peer, *_, data = socket.recv_multipart()
        if self._peer is None or not is_busy:
            self._peer = peer
        try:
            message = _decode(data)
        except (ValueError, TypeError, RecursionError, msgspec.DecodeError):
            return {}
        return message if peer == self._peer and isinstance(message, dict) else {}

    def close(self) -> None:
        self.send({"end": True})
        self._socket.close(linger=500)


class _Asking(LinkWrapper):
    """An answer is held until it is due, so that real time and lockstep fly alike unless one is late."""

    def __init__(self, link: Link, assembly: Assembly, other: _InProcess | _OverSocket) -> None:
        super().__init__(link)
        catalogue = assembly.cycle.catalogue
        assert catalogue.apart is not None
        self._law, self._context, self._other = catalogue.apart, assembly.cycle.context, other
        self._patience_s = 0.0 if assembly.plan.paced else catalogue.control.hung_after_s or _LOCKSTEP_S
        self._not_due = deque[int]()
        self._open: dict[int, Message | None] = {}
        """By their times: the questions since the last one whose answer was used, with any answer."""
        self._given_up = False

    def ready(self, timeout_s: float) -> bool:
        if not self._other.is_there:
            self._hear(timeout_s)
        return self._other.is_there and super().ready(timeout_s)

    def read(self, t_ns: int) -> None:
        super().read(t_ns)
        for _ in range(_MAX_MESSAGES_A_TICK):
            if not self._hear(0.0):
                break
        due_ns = t_ns - self._law.latency_ns
        while self._not_due and self._not_due[0] <= due_ns:
            self._expect(self._not_due.popleft())
        if answers := [answer for asked_ns, answer in self._open.items() if answer and asked_ns <= due_ns]:
            # A failure must not be passed over for a later answer.
            used = next((answer for answer in answers if "error" in answer), answers[-1])
            self._law.take(used)
            self._open = {
                asked_ns: answer for asked_ns, answer in self._open.items() if asked_ns > used["t_ns"]
            }

    def write(self, t_ns: int) -> None:
        super().write(t_ns)
        question, self._law.question = self._law.question, None
        if question is not None:
            if question["started_ns"] == question["t_ns"]:
                self._open.clear()
                self._not_due.clear()
            self._wait_until(lambda: self._other.is_there)
            self._open[question["t_ns"]] = None
            self._not_due.append(question["t_ns"])
            self._other.send(question)

    def close(self) -> None:
        if late := int(self._law.answer["late_answers"]):
            self._context.frame.event("info", "late_answers", f"{late} of the law's answers were late")
        try:
            super().close()
        finally:
            self._other.close()

    def _expect(self, asked_ns: int) -> None:
        self._wait_until(lambda: self._open[asked_ns] is not None)
        self._law.answer["late_answers"] += self._open[asked_ns] is None

    def _wait_until(self, has_come: Callable[[], bool]) -> None:
        """Only in lockstep, and not again for a law that has fallen silent."""
        give_up_s = time.monotonic() + self._patience_s
        while self._patience_s and not (has_come() or self._given_up):
            self._hear(0.05)
            self._given_up = time.monotonic() > give_up_s

    def _hear(self, timeout_s: float) -> bool:
        is_busy = self._context.mode[0] == ARMED and self._context.active.law is self._law
        message = self._other.receive(timeout_s, is_busy)
        if message and isinstance(asked_ns := message.get("t_ns"), int) and asked_ns in self._open:
            self._open[asked_ns], self._given_up = message, False
        return message is not None
