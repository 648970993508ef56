"""One tick, from readings to commands. It has no clock and no I/O, so every use of it runs the same code."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from airbearing.core import plugins
from airbearing.core.commands import Command, blamed_on
from airbearing.core.flight_commands import Clear
from airbearing.core.messages import ARMED, BRAKING, RUN_IS_OVER
from airbearing.core.records import cell
from airbearing.core.tables import Key, dump
from airbearing.drivers.rig import Rig
from airbearing.flight.catalogue import Catalogue
from airbearing.flight.commander import Commander
from airbearing.flight.context import Context
from airbearing.flight.controller import Controller
from airbearing.flight.safety.alarms import Alarms
from airbearing.flight.safety.guard import Guard
from airbearing.flight.safety.motion import Motion
from airbearing.flight.safety.supervisor import Supervisor
from airbearing.flight.script import Script, parse_script

_REVIEW_NS = 200_000_000


@dataclass(frozen=True)
class Orders:
    """What a scenario asks of the cycle."""

    control: dict[str, Any]
    commands: Sequence[Any]
    key: Key
    folder: Path
    operated: bool = False
    """Whether an operator may command it, so that every part that suits the rig must be ready."""
    from_arming: bool = False
    forwarded: Sequence[type[Command]] = ()
    """Commands that the devices' side takes."""
    files: Mapping[str, Path] = field(default_factory=dict)
    """Copies to use in place of the user's files of these names."""


class Cycle:
    def __init__(self, rig: Rig, orders: Orders) -> None:
        self.context = context = Context(rig, orders.control, orders.key / "control", orders.folder)
        context.files |= orders.files
        self.bus, self.frame = context.bus, context.frame
        self.forward: Callable[[str, dict[str, Any]], None] = lambda name, arguments: None
        """Takes the `forwarded` commands; whoever joins the cycle to a link sets it."""
        entries = parse_script(orders.commands, orders.key / "command", rig)
        self.catalogue = catalogue = Catalogue(context, orders.control, entries, orders.operated)
        context.active.estimator = catalogue.estimator
        script = Script(entries, orders.from_arming)
        self.alarms, motion = context.component(Alarms), context.component(Motion)
        motion.weigh()
        actuators = list(catalogue.actuators.built.values())
        self._controller = Controller(context, catalogue)
        self._guard = Guard(context, actuators)
        self.supervisor = Supervisor(context, catalogue, self._controller, self._guard, script)
        self.commander = Commander(context, script, catalogue.guidance)
        for source in (self.supervisor, self._controller, catalogue.estimator, *actuators, *catalogue.tasks):
            self.commander.handlers |= source.commands()  # type: ignore[attr-defined]
        for kind in orders.forwarded:
            self.commander.handlers[kind] = lambda command: self.forward(command.NAME, dump(command))
        names = [kind.NAME for kind in self.commander.handlers]
        if twice := [name for name in names if names.count(name) > 1]:
            raise (context.key / "guidance").error(f"'{twice[0]}' is a built-in command; rename the class")
        self._controller.rehearse([(self._checked(e.name, e.arguments, e.key), e.key) for e in entries])

        self._estimate = [
            catalogue.estimator.update,
            self._guard.derive,
            *(part.measure for part in actuators if part.measure),
            motion.follow,
        ]
        self._observers = [task.observe for task in catalogue.tasks if task.observe] + catalogue.own_estimates
        self._reviews = [task.review for task in catalogue.tasks if task.review]
        self._reviews += [self._guard.review, self.supervisor.stopping.review, self.alarms.drop_lapsed]
        self._review_ns = _REVIEW_NS
        self._acts = [task.act for task in catalogue.tasks if task.act]
        self._t_ns, self._mode, self._link_lost = self.frame.t_ns, context.mode, cell(self.bus.link, "lost")
        self._pauses = False
        self._start_tick = self._guard.start_tick
        self._screen, self._raised = context.health.screen, context.raised

    def tick(self, t_ns: int) -> None:
        """Takes the readings on the bus, and leaves the commands there."""
        self._t_ns[0] = t_ns
        try:
            self._start_tick()
            if self._link_lost[0]:
                self.supervisor.link_is_down()
            if self._screen():
                self.supervisor.read_news()
            for step in self._estimate:
                step()
        except Exception as error:
            self._blame(error, in_the_loop=True)
        steps = self._observers
        if t_ns >= self._review_ns:
            self._review_ns, steps = t_ns + _REVIEW_NS, steps + self._reviews
        # Each on its own, so that one which keeps failing stops neither the brake nor an operator's `safe`.
        for step in steps:
            try:
                step()
            except Exception as error:
                self._blame(error)
        try:
            if self._raised:
                self.supervisor.handle_faults()
            if t_ns >= self.commander.due_ns:
                self.commander.step(t_ns)
            if self._mode[0] == ARMED:
                self._controller.guide()
                if self._pauses:
                    return
                self._fly()
        except Exception as error:
            self._blame(error)
        if self._mode[0] != ARMED:
            self._brake_or_rest()

    def pause_at_law(self) -> None:
        """From now on a tick that finds the platform armed stops short of the law, until `finish_tick`."""
        self._pauses = True

    def finish_tick(self) -> None:
        try:
            self._fly()
        except Exception as error:
            self._blame(error)
        if self._mode[0] != ARMED:
            self._brake_or_rest()

    def _brake_or_rest(self) -> None:
        try:
            self._controller.show_errors()
            if self._mode[0] == BRAKING:
                self.supervisor.stopping.tick()
        except Exception as error:
            self._blame(error, in_the_loop=True)
        if self._mode[0] != BRAKING:
            self.bus.make_safe()

    def _fly(self) -> None:
        controller = self._controller
        controller.want_torque()
        for act in self._acts:
            act()
        if code := self._guard.check():
            self._guard.raise_fault(code)
        if self._raised:
            self.supervisor.handle_faults()
        if self._mode[0] == ARMED and not controller.open_loop:
            for drive in controller.drive:
                drive()

    def _blame(self, error: Exception, in_the_loop: bool = False) -> None:
        """`in_the_loop` is for a step that braking needs too."""
        self.supervisor.software_failed(plugins.describe(error), can_brake=not in_the_loop)

    def break_off(self) -> None:
        """After a user's part was interrupted: none is called again, and the platform is stopped."""
        for passenger in self.catalogue.passengers:
            passenger.failed, passenger.answer = True, None
        self.bus.make_safe()
        stopping = self.supervisor.stopping
        if self._mode[0] == ARMED and not stopping.why_not() and not self._controller.open_loop:
            stopping.start("a user's part hung")
        elif self._mode[0] != BRAKING:
            self.supervisor.let_go(RUN_IS_OVER)

    def shut_down(self) -> None:
        """After the last tick: leaves safe commands on the bus."""
        if self._link_lost[0] and self.context.health.keep_waiting():
            self.frame.event("failure", "link_lost", "no device ever answered")
        self.supervisor.let_go(RUN_IS_OVER)
        self.commander.abandon(RUN_IS_OVER)
        self.bus.make_safe()

    def _checked(self, name: str, arguments: dict[str, Any], key: Key) -> Command:
        with blamed_on(key):
            command = self.commander.parsed(name, arguments, key)
        if isinstance(command, Clear):
            raise key.error("only an operator clears safe, so a scenario cannot")
        return command
