"""Guidance, law and allocation: which are in charge, how they are switched, and their part of a tick."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from airbearing.core import plugins
from airbearing.core.commands import Command, CommandError, Handlers, Progress, SupersededError, blamed_on
from airbearing.core.flight_commands import Tune, UseActuators, UseLaw
from airbearing.core.kernels import bind, kernel
from airbearing.core.messages import DRIVING_MODES, Mode
from airbearing.core.records import Record, view
from airbearing.core.rotation import angle_of, quat, relative, unrotate
from airbearing.core.tables import NOWHERE, Key, Table
from airbearing.core.vector import put, vec
from airbearing.flight.apart import ApartLaw
from airbearing.flight.catalogue import Catalogue
from airbearing.flight.components import Allocation, Guidance
from airbearing.flight.context import Context, UnsuitableError
from airbearing.flight.direct import Commands, Direct
from airbearing.flight.gains import GainKeeper
from airbearing.flight.handover import Handover
from airbearing.flight.law import CompiledLaw, Law
from airbearing.flight.state import State
from airbearing.flight.tuning import tuning_for


class Controller:
    def __init__(self, context: Context, catalogue: Catalogue) -> None:
        self._context, self._catalogue = context, catalogue
        self._view, self._torque_nm = State(context), view(context.state, "torque_nm")
        self._find_errors = bind(_errors, context.state)
        self._gains, self._handover = GainKeeper(context.frame), Handover(context.state)
        self._ending: list[CommandError] = []
        """Shared with the guidance command in progress, which fails with whatever is put here."""
        self._guide: Callable[[], object] | None = None
        self._law_is_new = True
        self._old_gains: Table | None = None
        """Those from before a tuning that the law has yet to be told of."""
        self._direct = Direct(context, list(catalogue.actuators.built.values()))
        self._drive_directly: list[Callable[[], object]] = [self._direct.drive, self._handover.step]
        self.open_loop = False
        control, key = catalogue.control, context.key
        with blamed_on(key / "actuators"):
            allocation = catalogue.actuators.get(str(control.actuators))
        with blamed_on(key / "law"):
            law = catalogue.laws.get(str(control.law))
        devices = str(control.actuators).removesuffix("s")
        with blamed_on(context.rig.key / devices if devices in context.rig.devices else key / "actuators"):
            self._use(law, allocation, control.gains, key / "gains")

    def commands(self) -> Handlers:
        actuators, active = self._catalogue.actuators, self._context.active
        return {
            UseLaw: self._switch,
            UseActuators: lambda c: self._use(active.law, actuators.get(c.actuators), {}),
            Tune: self._tune,
            **{mode.COMMAND: partial(self._start, mode) for mode in self._catalogue.guidance.built.values()},
        }

    def rehearse(self, commands: list[tuple[Command, Key]]) -> None:
        """Before the run: finds the script's mistakes, and lets guidance modes load their files."""
        law, allocation = self._context.active.law, self._context.active.allocation
        modes = {mode.COMMAND: mode for mode in self._catalogue.guidance.built.values()}
        for command, key in commands:
            with blamed_on(key):
                if type(command) in modes:
                    modes[type(command)].prepare(command)
                if isinstance(command, UseLaw):
                    law = self._catalogue.laws.get(command.law)
                if isinstance(command, UseLaw | UseActuators):
                    allocation = self._chosen(command.actuators) if command.actuators else allocation
                    self._check_pairing(law, allocation)
                if isinstance(command, UseLaw | Tune):
                    self._gains.parsed(law, command.gains or {}, key / "gains")

    def engage(self) -> None:
        """On arming: nothing is left of the last time."""
        self._check_pairing(self._law, self.allocation)
        self._put_in_charge()
        self._gains.announce(self._law)
        self.hold(SupersededError("the platform was armed again"))

    def hold(self, reason: CommandError) -> None:
        hold = self._catalogue.guidance.get("hold")
        hold.start(None)
        self._follow(hold, reason)

    def release(self, reason: str) -> None:
        self._ending.append(SupersededError(reason))
        self._open_the_loop(False)

    def guide(self) -> None:
        """Leaves the reference, and the errors from it, in the state."""
        if self._guide is not None:
            try:
                self._guide()
            except CommandError as error:
                self._context.frame.event("info", "guidance_ended", f"{error}; holding")
                self.hold(error)
        self._find_errors()

    def want_torque(self) -> None:
        """Leaves the law's torque in the state."""
        if self.open_loop:
            self._torque_nm[:] = self._context.state["delivered_torque_nm"] = 0.0
            return
        try:
            if self._law_is_new:
                self._law_is_new, self._old_gains = False, None
                self._law.reset(self._view)
            elif self._old_gains is not None:
                old, self._old_gains = self._old_gains, None
                self._law.gains_changed(self._view, old)
            torque_nm = self._law.torque(self._view)
            if torque_nm is not self._torque_nm:
                if isinstance(torque_nm, Commands):
                    self._direct.take(torque_nm)
                    self._handover.carry_nothing()
                    self._torque_nm[:], self.drive = 0.0, self._drive_directly
                    return
                if np.shape(torque_nm) != (3,):
                    raise ValueError(f"torque must return three numbers, not {torque_nm!r:.60}")
                self._torque_nm[:], self.drive = torque_nm, self._allocate
                if not math.isfinite(sum(self._torque_nm.tolist())):
                    detail = f"{self._law.name}: its torque is not finite: {self._torque_nm.tolist()}"
                    self._context.fault("non_finite", detail)
                    self._torque_nm[:] = 0.0
            self._handover.step()
        except (Exception, SystemExit) as error:
            self._torque_nm[:] = 0.0
            self._context.fault("law_error", f"{self._law.name}: {plugins.describe(error)}")

    def show_errors(self) -> None:
        self._find_errors()

    def _start(self, mode: Guidance, command: Command) -> Progress:
        self._context.require_armed()
        mode.start(command)
        self._follow(mode, SupersededError(f"'{command.NAME}' took over"))
        ending = self._ending

        def progress() -> bool:
            if ending:
                raise ending[0]
            return mode.done()

        return progress

    def _follow(self, mode: Guidance, reason: CommandError) -> None:
        self._ending.append(reason)
        self._context.frame.event("info", "guidance", mode.COMMAND.NAME)
        self._ending, self._guide, self._context.active.guidance = [], mode.update, mode
        self._context.state["guided"], self._context.state["follows_target"] = True, mode.FOLLOWS_TARGET
        self._context.state["matches_target"] = mode.MATCHES_TARGET
        self._open_the_loop(mode.OPEN_LOOP)

    def _open_the_loop(self, wanted: bool) -> None:
        if wanted or self.open_loop:
            self.open_loop = wanted
            self._put_in_charge()

    def _chosen(self, actuators: str | None) -> Allocation:
        return self.allocation if actuators is None else self._catalogue.actuators.get(actuators)

    def _check_pairing(self, law: Law, allocation: Allocation) -> None:
        try:
            allocation.check(
                tuple(bool(a and f) for a, f in zip(law.AXES, self._context.rig.free_axes, strict=True))
            )
            if isinstance(law, CompiledLaw):
                law.check_pairing(allocation.capacity())
        except UnsuitableError as reason:
            raise CommandError(f"'{law.name}' cannot fly on these actuators: {reason}") from None

    def _switch(self, command: UseLaw) -> None:
        """An operator gets the law as its file has it now. The script keeps to what has been loaded."""
        catalogue, context = self._catalogue, self._context
        law = catalogue.laws.get(command.law)
        if not context.scripted and (source := catalogue.edited_source(law)) is not None:
            if context.mode[0] in DRIVING_MODES:
                raise CommandError(f"the file of '{law.name}' has been edited; disarm, and send this again")
            law = catalogue.loaded_again(law, source)
        self._use(law, self._chosen(command.actuators), command.gains or {})
        catalogue.laws.built[law.name] = law

    def _use(self, law: Law, allocation: Allocation, gains: dict[str, object], key: Key = NOWHERE) -> None:
        self._check_pairing(law, allocation)
        context = self._context
        tuning = tuning_for(context.rig, context.state["inertia_kg_m2"], allocation.capacity())
        self._gains.set(law, tuning, gains, key)
        self._law, self.allocation, self.tuning = law, allocation, tuning
        context.active.law, context.active.allocation = law, allocation
        context.frame.event("info", "actuators", type(allocation).__module__.rpartition(".")[2])
        others = (other for other in self._catalogue.actuators.built.values() if other is not allocation)
        self.drive = self._allocate = [allocation.allocate, *(other.idle for other in others if other.idle)]
        """The calls that turn the wanted torque into commands."""
        self._put_in_charge(handed_over=context.mode[0] == Mode.ARMED)

    def _put_in_charge(self, handed_over: bool = False) -> None:
        if not handed_over:
            self._handover.forget()
        self._handover.to_law(self._law, self.tuning)
        self._context.bus.make_safe()
        self._context.state["saturated"], self._law_is_new = False, True
        self.allocation.reset()

    def _tune(self, command: Tune) -> None:
        law = self._law
        if not (self._context.mode[0] == Mode.ARMED and isinstance(law, CompiledLaw)):
            old = law.gains
            self._gains.set(law, self.tuning, command.gains)
            self._old_gains = old if self._old_gains is None else self._old_gains
            if self._context.mode[0] == Mode.ARMED and _may_miss_tuning(law):
                text = f"'{law.name}' reads its gains in reset, and has no gains_changed to read them again"
                self._context.fault("tuning_unheard", text)
            return
        law.check_step(self._gains.parsed(law, command.gains), self.tuning)
        before_nm = law.integral_nm()
        self._gains.set(law, self.tuning, command.gains)
        # A law that has yet to fly will clear its integrator first.
        self._handover.to_gains(law, self.tuning, 0.0 if self._law_is_new else before_nm - law.integral_nm())


def _may_miss_tuning(law: Law) -> bool:
    kind = type(law.own if isinstance(law, ApartLaw) and law.own else law)
    code = getattr(kind.reset, "__code__", None)
    return kind.gains_changed is Law.gains_changed and code is not None and "gains" in code.co_names


@kernel
def _errors(state: Record) -> None:
    error = relative(quat(state.reference_quat), quat(state.quat))
    reference_rad_s = unrotate(error, vec(state.reference_rate_rad_s))
    put(state.error_quat, error)
    put(state.reference_rate_body_rad_s, reference_rad_s)
    put(state.reference_acceleration_body_rad_s2, unrotate(error, vec(state.reference_acceleration_rad_s2)))
    put(state.rate_error_rad_s, vec(state.rate_rad_s) - reference_rad_s)
    state.error_rad = angle_of(error)
