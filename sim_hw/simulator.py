"""The simulated testbed as a whole: commands in, readings out, a tick at a time."""

import math
import time
from collections.abc import Callable
from typing import Any, Protocol

from airbearing.core.channels import Batch, Tap
from airbearing.core.commands import Command, CommandError
from airbearing.core.errors import DivergedError, InputError
from airbearing.core.records import cell, view
from airbearing.core.tables import Key, parse
from airbearing.drivers.bus import Bus, Link
from airbearing.drivers.rig import Rig, RigCommand
from airbearing.sim_hw.injection import Inject, Injector
from airbearing.sim_hw.world import World

WATCHDOG_S = 0.1
_FLUSH_S = 0.05
_SHOWN_AS_IS = ("quat", "rate_rad_s", "cg_offset_m", "momentum_lab_nms", "on_stop")


class StandIns(Protocol):
    """Emulators, which set the commands of their devices before each step, and take the readings after it."""

    def drive(self) -> None: ...

    def sense(self) -> None: ...


class Simulator:
    """Write commands to `bus` and call `feed`; then `advance_to` a tick's time and take the readings."""

    def __init__(self, rig: Rig, truth: dict[str, Any], key: Key, seed: int) -> None:
        self.world = world = World(rig, truth, key, seed)
        self.bus, self.injector = world.bus, Injector(world)
        self.t_ns = 0
        self.watchdog_ns = max(round(WATCHDOG_S * 1e9), 2 * rig.period_ns)
        """Commands older than this lapse to safe, as a device's own watchdog would have it."""
        self.commands: dict[type[Command], Callable[[Any], None]] = {Inject: self.injector.inject}
        self.commands |= {kind: model.obey for model in world.models.values() for kind in model.COMMANDS}
        self._period_ns, self._fed_ns = rig.period_ns, 0
        self.stand_ins: StandIns | None = None
        self._tap: Tap | None = None
        self._log_ns, self._flush_s = math.inf, 0.0
        self._refill_every_ns = rig.period_ns * min(noise.lasts_ticks for noise in world.noises)
        self._refill_ns = self._refill_every_ns

        body, settings = world.plant.body, world.settings
        body["quat"], body["rate_rad_s"] = settings.quat, settings.rate_rad_s
        body["steady_torque_nm"] = settings.external_torque_nm
        world.plant.limit_step(settings.step_s or math.inf)
        world.truth["target_error_rad"] = world.truth["target_rate_error_rad_s"] = math.nan
        world.truth["match_error_rad"] = world.truth["match_rate_error_rad_s"] = math.nan
        self._shown = [(view(world.truth, name), view(body, name)) for name in _SHOWN_AS_IS]
        self._on_stop = cell(body, "on_stop")
        self._advance = world.plant.start()
        for sense in world.after_step:
            sense()

    @property
    def link_down(self) -> bool:
        return self.t_ns < self.injector.link_back_ns

    def feed(self) -> None:
        """Says that the commands on the bus are new."""
        self._fed_ns = self.t_ns

    def advance_to(self, t_ns: int) -> None:
        world, faults, hands = self.world, self.injector.faults, self.injector.hands
        while self.t_ns < t_ns:
            if self.t_ns - self._fed_ns >= self.watchdog_ns:
                self.bus.make_safe()
            if self.stand_ins:
                self.stand_ins.drive()
            if faults:
                self.injector.before_step()
            if hands.touches:
                hands.before_step()
            for actuate in world.before_step:
                actuate()
            if not self._advance():
                raise DivergedError(
                    f"the simulation diverged at {self.t_ns / 1e9:g} s: its motion is too quick"
                )
            self.t_ns += self._period_ns
            if self.t_ns >= self._refill_ns:
                self._refill_ns += self._refill_every_ns
                for noise in world.noises:
                    noise.refill()
            for sense in world.after_step:
                sense()
            if faults:
                self.injector.after_step()
            if self.stand_ins:
                self.stand_ins.sense()
            if self.t_ns >= self._log_ns:
                self._log()

    def obey(self, name: str, arguments: dict[str, Any]) -> None:
        """Carries out a command that the flight loop passed on."""
        try:
            kind = next((kind for kind in self.commands if name == kind.NAME), None)
            if kind is None:
                raise CommandError("this simulation has no such command")
            command = parse(kind, arguments)
            if isinstance(command, RigCommand):
                command.check(self.world.rig)
            self.commands[kind](command)
        except (InputError, CommandError) as error:
            self.world.frame.event("failure", "simulator_command", f"{name}: {error}")

    def record(self, send: Callable[[Batch], bool], period_ns: int) -> None:
        """Starts the truth's telemetry, which ends with `close`."""
        self._tap = Tap(self.world.frame, send, period_ns)
        self._log()

    def flush(self) -> None:
        """Sends the truth so far, unless that was done a moment ago."""
        if self._tap is not None and time.monotonic() > self._flush_s:
            self._flush_s = time.monotonic() + _FLUSH_S
            self._tap.flush()

    def close(self) -> None:
        if self._tap is not None:
            self._log()
            self._tap.close()

    def show_truth(self) -> None:
        """Brings the truth's channels up to date."""
        self.world.frame.t_ns[0] = self.t_ns
        for shown, actual in self._shown:
            shown[...] = actual
        for show in self.world.before_log:
            show()

    def _log(self) -> None:
        assert self._tap is not None
        self.show_truth()
        self._tap.sample(self.t_ns)
        self._log_ns, self._on_stop[0] = self._tap.next_ns, False


class DirectLink(Link):
    """The simulator in the flight loop's own process."""

    def __init__(self, bus: Bus, simulator: Simulator) -> None:
        self._bus, self._simulator, self._lost = bus, simulator, False

    def read(self, t_ns: int) -> None:
        simulator = self._simulator
        simulator.advance_to(t_ns)
        if simulator.injector.link_back_ns and simulator.link_down != self._lost:
            self._bus.link["lost"] = self._lost = not self._lost
        if not self._lost:
            self._bus.reading_bytes[:] = simulator.bus.reading_bytes

    def write(self, t_ns: int) -> None:
        if not self._lost:
            self._simulator.bus.command_bytes[:] = self._bus.command_bytes
            self._simulator.feed()

    def forward(self, name: str, arguments: dict[str, Any]) -> None:
        self._simulator.obey(name, arguments)
