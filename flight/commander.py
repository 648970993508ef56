"""Carries out commands, from the script and from operators, and answers each one."""

import math
from typing import Any, NamedTuple

from airbearing.core.commands import Command, CommandError, Handlers, Progress, SupersededError
from airbearing.core.errors import InputError, suggestion
from airbearing.core.messages import ARMED
from airbearing.core.tables import NOWHERE, Key, parse
from airbearing.drivers.rig import RigCommand
from airbearing.flight.catalogue import Shelf
from airbearing.flight.components import Guidance
from airbearing.flight.context import Context
from airbearing.flight.script import Script

_POLL_NS = 50_000_000


class Request(NamedTuple):
    id: str
    name: str
    arguments: dict[str, Any]
    scripted: bool = False


class Commander:
    """A request gives a `command` event, then `answer` events: rejected, or accepted and done or failed."""

    def __init__(self, context: Context, script: Script, guidance: Shelf[Guidance]) -> None:
        self._context, self._script, self._guidance = context, script, guidance
        self.handlers: Handlers = {}
        self.due_ns: float = 0
        self._inbox: list[Request] = []
        self._running: list[tuple[Request, Progress]] = []

    def submit(self, id: str, name: str, arguments: dict[str, object]) -> None:
        """An operator's command, for the next tick."""
        self._inbox.append(Request(id, name, arguments))
        self.due_ns = 0

    def parsed(self, name: str, arguments: dict[str, object], key: Key = NOWHERE) -> Command:
        kinds = {kind.NAME: kind for kind in self.handlers}
        if name not in kinds:
            if name in self._guidance.known:
                self._guidance.get(name)  # It says why the mode does not suit this rig.
            raise CommandError(
                f"there is no command '{name}'; {suggestion(name, {*kinds, *self._guidance.known})}"
            )
        command = parse(kinds[name], arguments, key)
        if isinstance(command, RigCommand):
            command.check(self._context.rig)
        return command

    def step(self, t_ns: int) -> None:
        self._poll()
        inbox, self._inbox = self._inbox, []
        for request in inbox:
            self._run(request)
        while entry := self._script.take(t_ns, self._starting_up()):
            self._run(Request(entry.key.path, entry.name, entry.arguments, scripted=True))
        self.due_ns = min(self._script.due_ns, t_ns + _POLL_NS if self._running else math.inf)

    def unfinished(self) -> list[str]:
        """The scripted commands that are under way, or whose time has not come."""
        return [request.name for request, _ in self._running if request.scripted] + self._script.names_left

    def abandon(self, reason: str) -> None:
        self._poll()
        for request, _ in self._running:
            self._answer(request, "failed", reason, superseded=True)
        self._running = []

    def _starting_up(self) -> bool:
        return self._script.next_is_arm and bool(
            self._context.health.awaited() or self._context.active.estimator.settling()
        )

    def _run(self, request: Request) -> None:
        self._context.frame.event(
            "command", request.name, id=request.id, arguments=request.arguments, scripted=request.scripted
        )
        try:
            if request.scripted and self._script.forbids(request.name, self._context.mode[0] == ARMED):
                raise CommandError("the script was broken off when the platform was disarmed or went safe")
            command = self.parsed(request.name, request.arguments)
            self._context.scripted = request.scripted
            progress = self.handlers[type(command)](command)
        except (CommandError, InputError) as error:
            self._answer(request, "rejected", str(error), invalid=isinstance(error, InputError))
            return
        self._answer(request, "accepted")
        if progress is None:
            self._answer(request, "done")
        else:
            self._running.append((request, progress))

    def _poll(self) -> None:
        for entry in self._running[:]:
            request, progress = entry
            try:
                if not progress():
                    continue
                self._answer(request, "done")
            except CommandError as error:
                self._answer(request, "failed", str(error), superseded=isinstance(error, SupersededError))
            self._running.remove(entry)

    def _answer(self, request: Request, status: str, reason: str = "", **data: object) -> None:
        frame = self._context.frame
        frame.event(
            "answer", request.name, reason, id=request.id, status=status, scripted=request.scripted, **data
        )
