"""When the platform may be armed, and what each fault of the table does to it."""

from airbearing.core.commands import CommandError, Handlers, Progress, SupersededError
from airbearing.core.flight_commands import Arm, Clear, Disarm, Note, Safe, Stop
from airbearing.core.messages import DRIVING_MODES, Mode
from airbearing.drivers.device import Device
from airbearing.flight.catalogue import Catalogue
from airbearing.flight.components import Component
from airbearing.flight.context import Context
from airbearing.flight.controller import Controller
from airbearing.flight.safety import health
from airbearing.flight.safety.faults import FAULTS, Action
from airbearing.flight.safety.guard import Guard
from airbearing.flight.safety.modes import Modes
from airbearing.flight.safety.stopping import Stopping
from airbearing.flight.script import ARMING_PATIENCE_NS, Script

_WARNING_REPEAT_S = 5.0


class Supervisor:
    def __init__(
        self, context: Context, catalogue: Catalogue, controller: Controller, guard: Guard, script: Script
    ) -> None:
        self._context, self._controller, self._guard, self._script = context, controller, guard, script
        self._estimator, self._tasks = catalogue.estimator, catalogue.tasks
        self._passengers = catalogue.passengers
        self._modes = Modes(context, self._mode_changed)
        self.stopping = Stopping(context, self._modes, list(catalogue.actuators.built.values()), self._tasks)
        self.latched: dict[tuple[str, str], str] = {}
        """The faults since the last `clear`, by name and device, with their details."""
        self._warned_s: dict[tuple[str, str], float] = {}
        self._said_waiting = False

    @property
    def mode(self) -> Mode:
        return self._modes.now

    def commands(self) -> Handlers:
        return {
            Arm: lambda _: self._arm_when_ready(),
            Disarm: lambda _: self._modes.take("disarm", "commanded"),
            Stop: lambda _: self.stopping.on_command(),
            Safe: lambda _: self.let_go("commanded"),
            Clear: lambda _: self._clear(),
            Note: lambda note: self._context.frame.event("note", "note", note.text),
        }

    def let_go(self, why: str) -> None:
        self._modes.take("let go", why)

    def wind_down(self) -> bool:
        """At the end of a run: starts to stop a platform that is being driven, unless that needs no time."""
        if self.mode in DRIVING_MODES and not self._controller.open_loop and self.stopping.at_the_end():
            self._script.drop()
            return True
        return False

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
                self._take_back_silent_actuators()

    def _take_back_silent_actuators(self) -> None:
        """One that was only silent does not fly again before `clear`, but it may help to brake."""
        if self.mode not in (Mode.BRAKING, Mode.SAFE):
            return
        for device in self._context.health.devices:
            if {fault for fault, name in self.latched if name == device.name} == {"stale_actuator"}:
                self._context.health.readmit(device)

    def handle_faults(self) -> None:
        raised = self._context.raised
        while raised:
            self._handle(*raised.pop(0))

    def software_failed(self, detail: str, can_brake: bool) -> None:
        self._handle("software_error", detail, None, None if can_brake else "safe")

    def _handle(self, name: str, detail: str, device: Device | None, action: Action | None = None) -> None:
        context, action = self._context, action or FAULTS[name].action
        key, t_s = (name, device.name if device else ""), float(context.state["t_s"])
        if action == "warn":
            if t_s < self._warned_s.get(key, -_WARNING_REPEAT_S) + _WARNING_REPEAT_S:
                return
            self._warned_s[key] = t_s
        if action == "isolate" and (device is None or not self._can_do_without(name, device)):
            action = "brake"
        hindrance = self._why_not_brake() if action == "brake" else None
        action = "safe" if hindrance else action
        if action == "warn" or key not in self.latched:
            context.frame.event("fault", name, detail, action=action, device=key[1])
        if action != "warn":
            self.latched[key] = detail
        if name == "nudge_failed":
            self.stopping.distrust = "the nudge test has failed, so the actuators might speed it up"
        if action == "brake":
            self.stopping.start(name)
        elif action == "safe" and self.mode in DRIVING_MODES:
            self.stopping.give_up(hindrance or detail, name)
        elif action == "safe" and (self.mode != Mode.SAFE or name == "emergency_stop"):
            self.let_go(name)

    def _why_not_brake(self) -> str | None:
        if self.mode not in DRIVING_MODES:
            return "a fault never starts the actuators"
        if self._controller.open_loop:
            return "the actuators were still being tested"
        return self.stopping.why_not()

    def _mode_changed(self, left: Mode, entered: Mode) -> None:
        if left == Mode.ARMED:
            self._controller.release(f"the mode changed to {entered.name.lower()}")
            self._script.left_armed()
        self._take_back_silent_actuators()

    def _can_do_without(self, fault: str, device: Device) -> bool:
        # A sensor that was only silent is taken back when it speaks, since the filter checks what it says.
        if device.ROLE == "actuator" or fault not in ("stale_sensor", "frozen_sensor"):
            self._context.health.isolate(device)
        possible = self._dispensable(device)
        if possible and device.ROLE == "actuator" and self.mode == Mode.ARMED:
            self._guard.rely_on_actuators()
        return possible

    def _dispensable(self, device: Device) -> bool:
        parts = self._context.built(Component)
        answers = [answer for part in parts if (answer := part.can_do_without(device)) is not None]
        return bool(answers) and all(answers)

    def _why_not_arm(self) -> str | None:
        context = self._context
        if context.bus.link["lost"]:
            return "the device link is down"
        awaited = context.health.awaited()
        missing = [d.name for d in context.health.unusable() if d in awaited or not self._dispensable(d)]
        if missing:
            return f"there is no good reading from {', '.join(missing)}"
        reasons = [self._estimator.blocks_arming(), self._guard.blocks_arming()]
        reasons += [task.blocks_arming() for task in self._tasks]
        return next(filter(None, reasons), None)

    def _arm_when_ready(self) -> Progress | None:
        """An operator's `arm` waits for devices and filter, as the script does before it gives its own."""
        self._modes.check("arm")
        context, turn = self._context, self._modes.turn
        now_ns = context.frame.t_ns[0]
        give_up_ns = now_ns if self._script.gave_arm_ns == now_ns else now_ns + ARMING_PATIENCE_NS

        def armed() -> bool:
            if self.mode == Mode.ARMED:
                return True
            if self._modes.turn != turn:
                raise SupersededError("another command or a fault came before it was ready")
            starting = not context.bus.link["lost"] and (
                context.health.awaited() or self._estimator.settling()
            )
            if starting and context.frame.t_ns[0] < give_up_ns:
                return False
            self._arm()
            return True

        return None if armed() else armed

    def _arm(self) -> None:
        if reason := self._why_not_arm():
            raise CommandError(f"cannot arm: {reason}")
        self._controller.engage()
        self._guard.reset()
        for task in self._tasks:
            task.reset()
        self._script.armed(self._context.frame.t_ns[0])
        self._modes.take("arm", "commanded")

    def _clear(self) -> None:
        self._modes.check("clear")
        self.latched.clear()
        self._context.health.readmit_all()
        self._estimator.reset()
        for passenger in self._passengers:
            passenger.clear()
        self._context.frame.event("info", "cleared", "faults cleared")
        self.stopping.clear()
        self._modes.take("clear", "cleared")
