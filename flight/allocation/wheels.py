"""Reaction wheels. Motor torques u solve G u = −τ with least norm, G being the spin axes.

When a wheel meets its torque or speed limit it is held there and the others take up the rest; if they cannot,
τ is shortened and keeps its direction. Spare wheels also shed speed through G's null space.
"""

import math

import numpy as np

from airbearing.core.kernels import bind, kernel
from airbearing.core.messages import DRIVING_MODES
from airbearing.core.records import Record, Records, layout, new_record
from airbearing.core.tables import NonNegative, Positive, Table
from airbearing.core.vector import (
    ZERO,
    Array,
    Mat,
    Vec,
    clamp,
    determinant,
    dot,
    inline,
    inverse,
    mat,
    outer,
    put,
    times,
    vec,
)
from airbearing.drivers.device import Device
from airbearing.drivers.devices.wheel import Wheel
from airbearing.flight.allocation._motor_watch import (
    OVERSPEED,
    WATCH_FIELDS,
    command_motor,
    friction_nm,
    motor_records,
    watch_motor,
)
from airbearing.flight.allocation._span import facet_normals, out_of_reach, unreached
from airbearing.flight.capacity import Capacity, bound_store
from airbearing.flight.components import Allocation, Inlet
from airbearing.flight.context import Context, UnsuitableError

_NULL_MOTION_FROM = 0.5
"""The share of its speed limit above which a wheel's speed is handed to the others."""

_WHEEL = layout(
    **WATCH_FIELDS,
    axis=3,
    bias_speed_rad_s=float,
    free=bool,
    least_nm=float,
    most_nm=float,
    step_nm=float,
    direct_nm=float,
)
_SETUP = layout(
    axes=3,
    left_out=(3, 3),  # Keeps the parts of a torque that are not controlled.
    approach_s=float,
    null_gain_per_s=float,
    hold_bias=bool,
    in_charge=bool,
    direct=bool,  # For one tick: each wheel starts from its `direct_nm`.
    aside=bool,  # For one tick: another set gives the state's torque.
)


class _Settings(Table):
    bias_speed_rad_s: tuple[float, ...] | None = None
    """Speeds that null motion steers towards, to keep the wheels away from zero and its friction."""
    null_gain_per_s: NonNegative = 0.2
    torque_tolerance: Positive = 0.1
    """The share of its torque limit by which a wheel may differ from its model before it has failed."""


class Wheels(Allocation):
    NOUN = "wheels"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._devices = devices = context.rig.of(Wheel)
        if not devices:
            raise UnsuitableError("the rig has no wheels")
        settings = context.settings("wheels", _Settings)
        if settings.bias_speed_rad_s is not None and len(settings.bias_speed_rad_s) != len(devices):
            raise (context.key / "wheels" / "bias_speed_rad_s").error(f"needs {len(devices)} values")
        self._wheels = wheels = motor_records(_WHEEL, devices, context.rig.rate_hz, settings.torque_tolerance)
        wheels["bias_speed_rad_s"] = settings.bias_speed_rad_s or 0.0
        self._latency_s = max(d.lag_s + (0.5 / d.rate_hz if d.rate_hz else 0.0) for d in devices)
        self._setup = new_record(
            _SETUP,
            axes=context.rig.free_axes,
            approach_s=4 * (self._latency_s + context.period_s),
            null_gain_per_s=min(settings.null_gain_per_s, 0.2 / context.period_s),
            hold_bias=settings.bias_speed_rad_s is not None,
        )
        self._readings, self._watches = context.readings["wheel"], context.watches["wheel"]
        shared = (
            context.state,
            self._setup,
            wheels,
            self._readings,
            self._watches,
            context.bus.commands["wheel"],
        )
        self._watch = bind(_measure, *shared, self.store)
        self.allocate = bind(_allocate, *shared)
        self.measure, self.obey = self._measure, self._obey
        most_nm = wheels["max_torque_nm"]
        self.inlets = {"wheel_torque_nm": Inlet(wheels["direct_nm"], devices, -most_nm, most_nm)}

    def _obey(self, in_charge: bool) -> None:
        self._setup["direct"], self._setup["aside"] = True, not in_charge
        self.allocate()

    def _measure(self) -> None:
        if not self._watch():
            return
        for device, wheel, reading in zip(self._devices, self._wheels, self._readings, strict=True):
            speed = f"{device.name} is at {reading['speed_rad_s'] * 60 / math.tau:.0f} rpm"
            if wheel["alarm"] == OVERSPEED:
                self.context.fault("wheel_overspeed", speed)
            elif wheel["alarm"]:
                self.context.fault("wheel_failed", f"{speed} and does not follow its torque", device)

    def reset(self) -> None:
        self._wheels["speed_command_rad_s"] = self._readings["speed_rad_s"]
        free = self.context.rig.free_axes
        spans_all = unreached(self._wheels["axis"], tuple(free > 0)) is None
        self._setup["axes"] = free if spans_all else free * self.context.active.law.AXES
        self._setup["left_out"] = np.diag(1 - self._setup["axes"])

    def start_braking(self) -> None:
        self._wheels["speed_command_rad_s"] = self._readings["speed_rad_s"]
        self._setup["axes"] = free = self.context.rig.free_axes
        self._setup["left_out"] = out_of_reach(self.directions() * free)

    def directions(self) -> Array:
        return np.array(self._wheels["axis"][self._working()])

    def survey_store(self) -> None:
        wheels = self._wheels[self._working()]
        normals = facet_normals(self._wheels["axis"], tuple(self._setup["axes"] > 0))
        normals = normals[[tuple(normal) > (0, 0, 0) for normal in normals]]
        most_nms = wheels["inertia_kg_m2"] * wheels["max_speed_rad_s"]
        bound_store(self.store, normals, np.abs(normals @ wheels["axis"].T) @ most_nms)

    def check(self, axes: tuple[bool, ...]) -> None:
        if missing := unreached(self._wheels["axis"][self._working()], axes):
            raise UnsuitableError(f"the wheels' axes do not span the axes to control: none reaches {missing}")

    def can_do_without(self, device: Device) -> bool | None:
        if device.KIND != "wheel":
            return None
        in_charge, axes = self.context.active.allocation is self, tuple(self._setup["axes"] > 0)
        return not in_charge or unreached(self._wheels["axis"][self._working()], axes) is None

    def capacity(self) -> Capacity:
        wheels = self._wheels[self._working()]
        shares = np.linalg.pinv((wheels["axis"] * self._setup["axes"]).T, rcond=1e-3)
        friction_nm = (
            wheels["coulomb_friction_nm"] + 0.5 * wheels["viscous_friction_nms"] * wheels["max_speed_rad_s"]
        )
        torque_nm = np.maximum(wheels["max_torque_nm"] - friction_nm, 0.1 * wheels["max_torque_nm"])
        momentum_nms = wheels["inertia_kg_m2"] * wheels["max_speed_rad_s"]
        return Capacity(shares / torque_nm[:, None], shares / momentum_nms[:, None], self._latency_s)

    def _working(self) -> Records:
        return self.context.health.working("wheel")


@kernel
def _measure(
    state: Record,
    setup: Record,
    wheels: Records,
    readings: Records,
    watches: Records,
    commands: Records,
    store: Record,
) -> bool:
    momentum_nms, held_nms, alarm = vec(state.stored_momentum_nms), ZERO, False
    for index in range(len(wheels)):
        wheel, speed_rad_s = wheels[index], readings[index].speed_rad_s
        housing_rad_s = dot(vec(wheel.axis), vec(state.rate_rad_s))
        momentum_nms = momentum_nms + vec(wheel.axis) * (wheel.inertia_kg_m2 * (speed_rad_s + housing_rad_s))
        # After a gap in the readings or a stall of the loop, the model starts afresh.
        steady = watches[index].usable and not (watches[index].overdue or state.stalled)
        wheel.asked_nm = commands[index].torque_nm
        watch_motor(wheel, speed_rad_s, housing_rad_s, setup.in_charge and steady, state.dt_s)
        alarm = alarm or wheel.alarm != 0
        if watches[index].usable:  # By the observer, which one wild reading does not move.
            held_nms = held_nms + vec(wheel.axis) * (
                wheel.inertia_kg_m2 * (wheel.expected_rad_s - housing_rad_s)
            )
    put(state.stored_momentum_nms, momentum_nms)
    put(store.held_nms, held_nms)
    setup.in_charge = False
    return alarm and state.mode in DRIVING_MODES


@kernel
def _allocate(
    state: Record, setup: Record, wheels: Records, readings: Records, watches: Records, commands: Records
) -> None:
    shed = setup.hold_bias
    for index in range(len(wheels)):
        wheel, speed = wheels[index], readings[index].speed_rad_s
        wheel.free, wheel.net_nm = watches[index].usable, 0.0
        # Near the speed limit the torque that is allowed falls to zero, so that there is no overshoot.
        friction, gain = friction_nm(wheel, speed), wheel.inertia_kg_m2 / setup.approach_s
        wheel.most_nm = max(0.0, min(wheel.max_torque_nm - friction, gain * (wheel.max_speed_rad_s - speed)))
        wheel.least_nm = min(
            0.0, max(-wheel.max_torque_nm - friction, -gain * (wheel.max_speed_rad_s + speed))
        )
        shed = shed or abs(speed) > _NULL_MOTION_FROM * wheel.max_speed_rad_s
    wanted_nm, left = times(vec(state.torque_nm), vec(setup.axes)), 1.0
    direct_nm, held_back = ZERO, False
    if setup.direct:
        direct_nm, held_back = _start_as_asked(wheels)
        if setup.aside:
            direct_nm, held_back = direct_nm + vec(state.delivered_torque_nm), held_back or state.saturated
            wanted_nm = ZERO
        shed, left = False, 1.0 if dot(wanted_nm, wanted_nm) > 0.0 else 0.0
    for _ in range(len(wheels)):
        gram = _gram(wheels, setup)
        if left <= 0.0 or determinant(gram) < 1e-7:
            break
        multiplier = inverse(gram) @ wanted_nm
        for index in range(len(wheels)):
            wheel = wheels[index]
            wheel.step_nm = -dot(vec(wheel.axis), multiplier) if wheel.free else 0.0
        left -= _advance(wheels, left)
    if shed and left <= 0.0:
        _null_motion(setup, wheels, readings)
    state.saturated, setup.in_charge = left > 0.0, True
    put(state.delivered_torque_nm, wanted_nm * (1.0 - left))
    if setup.direct:
        put(state.delivered_torque_nm, vec(state.delivered_torque_nm) + direct_nm)
        state.saturated, setup.direct = state.saturated or held_back, False
    for index in range(len(wheels)):
        command_motor(
            wheels[index], readings[index].speed_rad_s, watches[index].usable, commands[index], state.dt_s
        )


@inline
def _start_as_asked(wheels: Records) -> tuple[Vec, bool]:
    """The torque on the body, and whether any wheel was held back."""
    body_nm, held_back = ZERO, False
    for index in range(len(wheels)):
        wheel = wheels[index]
        wheel.net_nm = min(wheel.most_nm, max(wheel.least_nm, wheel.direct_nm)) if wheel.free else 0.0
        body_nm, held_back = (
            body_nm - vec(wheel.axis) * wheel.net_nm,
            held_back or wheel.net_nm != wheel.direct_nm,
        )
    return body_nm, held_back


@inline
def _gram(wheels: Records, setup: Record) -> Mat:
    """G Gᵀ of the free wheels, with ones in place of the axes that are not controlled."""
    gram = mat(setup.left_out)
    for index in range(len(wheels)):
        if wheels[index].free:
            axis = times(vec(wheels[index].axis), vec(setup.axes))
            gram = gram + outer(axis, axis)
    return gram


@inline
def _advance(wheels: Records, share: float) -> float:
    """Adds up to `share` of each wheel's step, until one meets a limit and is no longer free."""
    blocking = -1
    for index in range(len(wheels)):
        wheel = wheels[index]
        room_nm = (wheel.most_nm if wheel.step_nm > 0.0 else wheel.least_nm) - wheel.net_nm
        if abs(wheel.step_nm) * share > abs(room_nm) + 1e-15:
            share, blocking = abs(room_nm / wheel.step_nm), index
    for index in range(len(wheels)):
        wheels[index].net_nm += share * wheels[index].step_nm
    if blocking >= 0:
        wheels[blocking].free = False
    return share


@inline
def _null_motion(setup: Record, wheels: Records, readings: Records) -> None:
    gram, pull_nm = _gram(wheels, setup), Vec(0.0, 0.0, 0.0)
    if determinant(gram) < 1e-7:
        return
    for index in range(len(wheels)):
        wheel = wheels[index]
        excess_rad_s = readings[index].speed_rad_s - wheel.bias_speed_rad_s
        if not setup.hold_bias:
            excess_rad_s -= clamp(excess_rad_s, _NULL_MOTION_FROM * wheel.max_speed_rad_s)
        wheel.step_nm = -setup.null_gain_per_s * wheel.inertia_kg_m2 * excess_rad_s if wheel.free else 0.0
        pull_nm = pull_nm + times(vec(wheel.axis), vec(setup.axes)) * wheel.step_nm
    multiplier = inverse(gram) @ pull_nm
    for index in range(len(wheels)):
        if wheels[index].free:
            wheels[index].step_nm -= dot(vec(wheels[index].axis), multiplier)
    _advance(wheels, 1.0)
