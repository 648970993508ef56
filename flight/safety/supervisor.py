"""Modes and faults: when the platform may be armed, and what each fault of the table does to it."""

from collections import deque

from airbearing.core.commands import CommandError, Handlers
from airbearing.core.flight_commands import Arm, Clear, Disarm, Note, Safe
from airbearing.core.messages import Mode
from airbearing.drivers.device import Device
from airbearing.flight.catalogue import Catalogue
from airbearing.flight.components import Component
from airbearing.flight.context import Context
from airbearing.flight.controller import Controller
from airbearing.flight.safety import health
from airbearing.flight.safety.faults import FAULTS
from airbearing.flight.safety.guard import Guard
from airbearing.flight.script import Script

_WARNING_REPEAT_S = 5.0
_RESETS, _RESETS_WITHIN_S = 3, 30.0


class Supervisor:
    def __init__(
        self, context: Context, catalogue: Catalogue, controller: Controller, guard: Guard, script: Script
    ) -> None:
        self._context, self._controller, self._guard, self._script = context, controller, guard, script
        self._estimator, self._tasks = catalogue.estimator, catalogue.tasks
        self.latched: dict[tuple[str, str], str] = {}
        """The faults since the last `clear`, by name and device, with their details."""
        self._warned_s: dict[tuple[str, str], float] = {}
        self._resets_s = deque[float](maxlen=_RESETS)
        self._said_waiting = False

    @property
    def mode(self) -> Mode:
        return Mode(self._context.mode[0])

    def commands(self) -> Handlers:
        return {
            Arm: lambda _: self._arm(),
            Disarm: lambda _: self._disarm(),
            Safe: lambda _: self.enter(Mode.SAFE, "commanded"),
            Clear: lambda _: self._clear(),
            Note: lambda note: self._context.frame.event("note", "note", note.text),
        }

    def enter(self, mode: Mode, why: str) -> None:
        if mode == self.mode:
            return
        if self.mode == Mode.ARMED:
            self._controller.release(f"the mode changed to {mode.name.lower()}")
        if mode == Mode.SAFE:
            self._script.went_safe()
        state = self._context.state
        state["mode"] = mode
        if mode != Mode.ARMED:
            self._context.bus.make_safe()
            state["torque_nm"] = state["delivered_torque_nm"] = state["saturated"] = 0
        self._context.frame.event("mode", mode.name.lower(), why)

    def link_is_down(self) -> None:
        """Devices may be started after the loop: nothing can be armed until they have spoken."""
        if not self._context.health.keep_waiting():
            self._context.fault("link_lost", "the devices have stopped answering")
        elif not self._said_waiting:
            self._said_waiting = True
            self._context.frame.event("info", "link_down", "waiting for the devices' first readings")

    def read_news(self) -> None:
        context = self._context
        for device, news in context.health.news():
            if news & health.NON_FINITE:
                context.fault("non_finite_reading", f"{device.name} sent NaN or infinity", device)
            if news & health.STALE:
                name = "stale_actuator" if device.ROLE == "actuator" else "stale_sensor"
                context.fault(name, f"{device.name} has sent no good reading", device)
            if news & health.FROZEN:
                context.fault("frozen_sensor", f"{device.name} repeats one value", device)
            if news & health.BACK:
                context.frame.event("info", "device_back", f"{device.name} reports again")

    def handle_faults(self) -> None:
        raised = self._context.raised
        while raised:
            self._handle(*raised.pop(0))

    def _handle(self, name: str, detail: str, device: Device | None) -> None:
        context, action = self._context, FAULTS[name].action
        key, t_s = (name, device.name if device else ""), float(context.state["t_s"])
        if action == "warn":
            if t_s < self._warned_s.get(key, -_WARNING_REPEAT_S) + _WARNING_REPEAT_S:
                return
            self._warned_s[key] = t_s
        if name == "estimator_reset" and self.mode == Mode.ARMED:
            self._count_reset(t_s)
        if action == "isolate" and (device is None or not self._can_do_without(name, device)):
            action = "safe"
        if action == "brake" and self._controller.open_loop:
            action = "safe"  # Braking is a closed loop, on actuators that may not be trusted yet.
        if action == "warn" or key not in self.latched:
            context.frame.event("fault", name, detail, action=action, device=key[1])
        if action != "warn":
            self.latched[key] = detail
        if action == "brake" and self.mode == Mode.ARMED:
            self._guard.start_braking()
            self.enter(Mode.BRAKING, name)
        elif action == "safe":
            self.enter(Mode.SAFE, name)

    def _count_reset(self, t_s: float) -> None:
        self._resets_s.append(t_s)
        if len(self._resets_s) == _RESETS and t_s - self._resets_s[0] < _RESETS_WITHIN_S:
            self._context.fault("estimator_lost", "the gyro and the attitude sensors keep disagreeing")

    def _can_do_without(self, fault: str, device: Device) -> bool:
        # A sensor that was only silent is taken back when it speaks, since the filter checks what it says.
        if device.ROLE == "actuator" or fault not in ("stale_sensor", "frozen_sensor"):
            self._context.health.isolate(device)
        possible = self._dispensable(device)
        if possible and device.ROLE == "actuator" and self.mode == Mode.ARMED:
            self._guard.reset(self._controller.allocation.capacity(), self._controller.tuning)
        return possible

    def _dispensable(self, device: Device) -> bool:
        parts = self._context.built(Component)
        answers = [answer for part in parts if (answer := part.can_do_without(device)) is not None]
        return bool(answers) and all(answers)

    def _why_not_arm(self) -> str | None:
        context = self._context
        if self.mode in (Mode.SAFE, Mode.BRAKING):
            return f"it is in {self.mode.name.lower()}; an operator must clear that first"
        if context.bus.link["lost"]:
            return "the device link is down"
        awaited = context.health.awaited()
        missing = [d.name for d in context.health.unusable() if d in awaited or not self._dispensable(d)]
        if missing:
            return f"there is no good reading from {', '.join(missing)}"
        reasons = [self._estimator.blocks_arming(), self._guard.blocks_arming()]
        reasons += [task.blocks_arming() for task in self._tasks]
        return next(filter(None, reasons), None)

    def _arm(self) -> None:
        if self.mode == Mode.ARMED:
            return
        if reason := self._why_not_arm():
            raise CommandError(f"cannot arm: {reason}")
        self._controller.engage()
        self._guard.reset(self._controller.allocation.capacity(), self._controller.tuning)
        for task in self._tasks:
            task.reset()
        self._script.armed(self._context.frame.t_ns[0])
        self.enter(Mode.ARMED, "commanded")

    def _disarm(self) -> None:
        if self.mode in (Mode.SAFE, Mode.BRAKING):
            raise CommandError(f"it is in {self.mode.name.lower()}, which only 'clear' leaves")
        self.enter(Mode.STANDBY, "commanded")

    def _clear(self) -> None:
        if self.mode in (Mode.ARMED, Mode.BRAKING):
            raise CommandError(f"it is {self.mode.name.lower()}; disarm it or make it safe first")
        self.latched.clear()
        self._context.health.readmit_all()
        self._context.frame.event("info", "cleared", "faults cleared")
        self.enter(Mode.STANDBY, "cleared")
