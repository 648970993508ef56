"""Drives the upper deck, and keeps the laws' model of the platform in step with it.

With J the deck's inertia in body axes at its present angle p, it adds J to the state's inertia and J z ṗ to
its stored momentum. The torque that turning it takes, J z p̈ + J̇ (ω + z ṗ), is added to the law's.
"""

import math

from airbearing.core.commands import CommandError, Handlers, Progress, SupersededError
from airbearing.core.kernels import bind, kernel
from airbearing.core.messages import Mode
from airbearing.core.records import Record, layout, new_record
from airbearing.core.rotation import from_rotvec, matrix_of
from airbearing.core.vector import Z_AXIS, cross, mat, product, put, put_mat, transpose, vec
from airbearing.drivers.device import Device
from airbearing.drivers.devices.deck import Deck
from airbearing.drivers.rig import Rig, RigCommand
from airbearing.flight.components import Task
from airbearing.flight.context import Context, UnsuitableError
from airbearing.flight.optics.axis import Axis

_ARRIVED_RAD = math.radians(0.1)
_INERTIA = layout(at_zero_kg_m2=(3, 3), present_kg_m2=(3, 3))


class _Turn(RigCommand):
    """Turns the upper deck to an angle."""

    NAME = "deck"

    angle_rad: float

    def check(self, rig: Rig) -> None:
        travel_rad = rig.of(Deck)[0].travel_rad
        if abs(self.angle_rad) > travel_rad:
            raise CommandError(f"the deck turns only {math.degrees(travel_rad):g} deg either way")


class DeckTask(Task):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        if not context.rig.of(Deck):
            raise UnsuitableError("the rig has no deck")
        (deck,) = context.rig.of(Deck)
        self.axis = axis = Axis(context, deck)
        inertia = new_record(_INERTIA, at_zero_kg_m2=deck.inertia_kg_m2)
        self.observe = bind(_observe, context.state, inertia, axis.reading, axis.watch)
        self._react = bind(_react, context.state, inertia, axis.record)
        self.act = self._act
        self.observe()  # The laws take their default gains from the inertia before the first tick.

    def commands(self) -> Handlers:
        return {_Turn: self._turn}

    def reset(self) -> None:
        self.axis.reset()

    def can_do_without(self, device: Device) -> bool | None:
        return True if device is self.axis.device else None

    def _act(self) -> None:
        self.axis.drive()
        if self.context.active.law.name != "none":
            self._react()

    def _turn(self, command: _Turn) -> Progress:
        context, axis, record = self.context, self.axis, self.axis.record
        context.require_armed()
        if context.active.guidance.COMMAND.NAME == "relay":
            raise CommandError("the relay is steering the deck; give 'hold' first")
        record["goal_until_s"], record["goal_rad"], record["goal_rate_rad_s"] = math.inf, command.angle_rad, 0

        def arrived() -> bool:
            if not axis.watch["usable"]:
                raise CommandError(f"{axis.device.name} has failed")
            if context.mode[0] != Mode.ARMED or record["goal_rad"] != command.angle_rad:
                raise SupersededError("the deck was stopped, or sent elsewhere")
            return bool(abs(axis.reading["angle_rad"] - command.angle_rad) < _ARRIVED_RAD)

        return arrived


@kernel
def _observe(state: Record, deck: Record, reading: Record, watch: Record) -> None:
    turn = matrix_of(from_rotvec(Z_AXIS * reading.angle_rad))
    inertia = product(product(turn, mat(deck.at_zero_kg_m2)), transpose(turn))
    # As a change, since other components have their shares in the sum.
    put_mat(state.inertia_kg_m2, mat(state.inertia_kg_m2) + (inertia - mat(deck.present_kg_m2)))
    put_mat(deck.present_kg_m2, inertia)
    if watch.usable:
        put(state.stored_momentum_nms, vec(state.stored_momentum_nms) + inertia @ Z_AXIS * reading.rate_rad_s)


@kernel
def _react(state: Record, deck: Record, axis: Record) -> None:
    inertia, rate_rad_s = mat(deck.present_kg_m2), vec(state.rate_rad_s) + Z_AXIS * axis.rate_rad_s
    change = cross(Z_AXIS, inertia @ rate_rad_s) - inertia @ cross(Z_AXIS, rate_rad_s)
    torque_nm = inertia @ Z_AXIS * axis.acceleration_rad_s2 + change * axis.rate_rad_s
    put(state.torque_nm, vec(state.torque_nm) + torque_nm)
