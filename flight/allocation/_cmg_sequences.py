"""The commands that take a CMG array from one state to another while the platform is held."""

import math
from collections.abc import Callable, Generator
from contextlib import closing

import numpy as np

from airbearing.core.commands import Command, CommandError, Handlers, Progress, SupersededError
from airbearing.core.messages import Mode
from airbearing.core.records import Record, Records
from airbearing.core.tables import Positive
from airbearing.drivers.devices.cmg import Cmg
from airbearing.drivers.rig import Rig, RigCommand
from airbearing.flight.context import Context

_Steps = Generator[None, None, None]
_PARKED_RAD = math.radians(1)
_AT_SPEED_SHARE = 0.01
_SLOW_SHARE = 0.2
_HOLDABLE_SHARE = 0.25
"""Of a rotor's present momentum: what a slowing array is trusted to hold."""
_NEGLIGIBLE_SHARE = 0.01
_PATIENCE_S = 10.0
_WHY = "the platform holds momentum, which `dump` would remove, or the way there passes a singularity"


class SpinUp(RigCommand):
    """Brings the CMG rotors to speed together. Rotors at rest are first parked, so that they cancel."""

    NAME = "spin_up"

    speed_rad_s: Positive | None = None
    """By default their nominal speed."""

    def check(self, rig: Rig) -> None:
        most_rad_s = min(cmg.max_speed_rad_s for cmg in rig.of(Cmg))
        if (self.speed_rad_s or 0.0) > most_rad_s * (1 + 1e-9):
            raise CommandError(f"the rotors' limit is {most_rad_s * 60 / math.tau:.0f} rpm")


class SpinDown(Command):
    """Brings the CMG rotors to rest together, without turning the platform."""

    NAME = "spin_down"

    anyway: bool = False
    """Go on even if the array holds momentum, which then turns the platform."""


class Park(RigCommand):
    """Turns the CMG gimbals to their park angles, by motions that give no torque."""

    NAME = "park"

    angle_rad: tuple[float, ...] | None = None
    """Other park angles, one for each unit. They hold from now on."""

    def check(self, rig: Rig) -> None:
        cmgs = rig.of(Cmg)
        if self.angle_rad is not None and len(self.angle_rad) != len(cmgs):
            raise CommandError(f"needs {len(cmgs)} angles, one for each unit")
        if any(
            abs(angle) > cmg.gimbal_travel_rad for angle, cmg in zip(self.angle_rad or (), cmgs, strict=False)
        ):
            raise CommandError("an angle lies beyond its gimbal's travel")


class Sequences:
    """One runs at a time. Each is a generator that yields while it waits."""

    def __init__(self, context: Context, steering: Record, units: Records) -> None:
        self._context, self._steering, self._units = context, steering, units
        self._nominal_rad_s = np.array([cmg.nominal_speed_rad_s for cmg in context.rig.of(Cmg)])
        self._running: _Steps | None = None

    def commands(self) -> Handlers:
        return {
            SpinUp: lambda command: self._start(self._spin_up(command)),
            SpinDown: lambda command: self._start(self._spin_down(command)),
            Park: lambda command: self._start(self._park(command)),
        }

    def _start(self, steps: _Steps) -> Progress:
        self._context.require_armed()
        if self._running is not None:
            self._running.close()
        self._running = steps

        def progress() -> bool:
            if self._running is not steps:
                raise SupersededError("another CMG sequence took over")
            if self._context.mode[0] != Mode.ARMED:
                steps.close()
                raise SupersededError("the platform is no longer armed")
            return next(steps, True) is True

        progress()
        return progress

    def _spin_up(self, command: SpinUp) -> _Steps:
        units = self._units
        if (np.abs(units["speed_rad_s"]) < _SLOW_SHARE * self._nominal_rad_s)[units["usable"]].all():
            units["set_speed_rad_s"] = 0.0
            yield from self._holding_park(self._until_parked())
        units["running_speed_rad_s"] = command.speed_rad_s or self._nominal_rad_s
        units["set_speed_rad_s"] = units["running_speed_rad_s"]
        yield from self._holding_park(self._until_at_speed())

    def _spin_down(self, command: SpinDown) -> _Steps:
        self._units["set_speed_rad_s"] = 0.0
        with closing(self._holding_park(self._until_at_speed())) as steps:
            for _ in steps:
                if not command.anyway:
                    self._stop_if_too_full()
                yield

    def _stop_if_too_full(self) -> None:
        working, steering = self._units[self._units["usable"]], self._steering
        held_nms = np.linalg.norm((working["momentum_nms"] @ working["spin"]) * steering["axes"])
        room_nms = _HOLDABLE_SHARE * np.abs(working["momentum_nms"]).mean()
        if held_nms > max(room_nms, _NEGLIGIBLE_SHARE * steering["rotor_nms"]):
            self._units["set_speed_rad_s"] = working["speed_rad_s"].mean()
            raise CommandError(
                f"the array holds {held_nms:.3g} N m s, which slower rotors would hand to the platform; "
                "`dump` first, or say anyway=true"
            )

    def _park(self, command: Park) -> _Steps:
        if command.angle_rad is not None:
            self._units["park_rad"] = command.angle_rad
        yield from self._holding_park(self._until_parked())

    def _holding_park(self, steps: _Steps) -> _Steps:
        self._steering["parking"] = True
        try:
            with closing(steps):
                yield from steps
        finally:
            self._steering["parking"] = False

    def _until_parked(self) -> _Steps:
        units = self._units

        def away_rad() -> float:
            gaps_rad = (units["park_rad"] - units["angle_rad"] + math.pi) % math.tau - math.pi
            return float(np.abs(gaps_rad[units["usable"]]).max(initial=0.0))

        if not (yield from self._approach(away_rad, _PARKED_RAD)):
            raise CommandError(
                f"a gimbal stays {math.degrees(away_rad()):.0f} deg from its park angle: {_WHY}"
            )

    def _until_at_speed(self) -> _Steps:
        units = self._units

        def away() -> float:
            gaps_rad_s = np.abs(units["set_speed_rad_s"] - units["speed_rad_s"]) - units["speed_step_rad_s"]
            return float((gaps_rad_s / self._nominal_rad_s)[units["usable"]].max(initial=0.0))

        if not (yield from self._approach(away, _AT_SPEED_SHARE)):
            raise CommandError(f"a rotor stays {away():.0%} of its nominal speed from its set speed: {_WHY}")

    def _approach(self, distance: Callable[[], float], within: float) -> Generator[None, None, bool]:
        """False if the distance has stopped falling."""
        state, best, until_s = self._context.state, math.inf, math.inf
        while (now := distance()) > within:
            if now < best - 0.2 * within:
                best, until_s = now, state["t_s"] + _PATIENCE_S
            if state["t_s"] > until_s:
                return False
            yield
        return True
