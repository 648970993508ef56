"""Control moment gyros: the array as an actuator set. The steering laws are in `_steering`."""

import math
from typing import Literal

import numpy as np

from airbearing.core.commands import Command, CommandError, Handlers
from airbearing.core.kernels import bind
from airbearing.core.messages import Mode
from airbearing.core.records import Records, new_record
from airbearing.core.tables import NonNegative, Positive, Table
from airbearing.core.vector import Array
from airbearing.drivers.device import Device
from airbearing.drivers.devices._cmg_array import CmgArray, spread_directions
from airbearing.drivers.devices.cmg import Cmg
from airbearing.flight.allocation._cmg_sequences import Sequences
from airbearing.flight.allocation._cmg_units import RUNNING_SHARE, UNIT, measure_units
from airbearing.flight.allocation._effectors import EFFECTOR
from airbearing.flight.allocation._motor_watch import OVERSPEED, motor_records
from airbearing.flight.allocation._span import unreached
from airbearing.flight.allocation._steering import STEERING, VALUES, describe, obey, steer
from airbearing.flight.capacity import MAX_FACES, Capacity, bound_store
from airbearing.flight.components import Allocation, Inlet
from airbearing.flight.context import Context, UnsuitableError

_Law = Literal["exact", "pseudo_inverse", "robust", "variable_speed"]
_ROOMY_SHARE = 0.9
_LEAST_PLANNED_GAIN = 0.3
_LEAST_PLANNED_ROTORS = 0.4
_PLANNED_SHARE = 0.8
_DIRECTIONS = 200
_LEAST_BRAKING_SHARE = 0.05
"""Of its nominal speed: a slower rotor is of no use as a brake."""


class _Settings(Table):
    steering: _Law = "robust"
    damping: Positive = 0.15
    """The least gain under which the array counts as near a singularity."""
    null_gain_per_s: NonNegative = 1.0
    speed_gain_per_s: Positive = 0.5
    torque_tolerance: Positive = 0.1
    """The share of its torque limit by which a rotor may differ from its model before it has failed."""
    gimbal_tolerance_rad: Positive = math.radians(0.5)
    """The same for a gimbal's angle."""


class _UseSteering(Command):
    """Changes the CMG steering law."""

    NAME = "steering"

    steering: _Law


class Cmgs(Allocation):
    NOUN = "CMGs"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        rig = context.rig
        self._devices = devices = rig.of(Cmg)
        if not devices:
            raise UnsuitableError("the rig has no CMGs")
        settings, array = context.settings("cmgs", _Settings), CmgArray(devices, rig.free_axes)
        self.units = units = motor_records(UNIT, devices, rig.rate_hz, settings.torque_tolerance)
        self._park_rad = units["park_rad"] = array.park_angles_rad()
        for unit, device in zip(units, devices, strict=True):
            axis, inertia = np.array(device.gimbal_axis), device.hinged_inertia_kg_m2
            unit["gimbal_inertia_about_axis_kg_m2"] = about = axis @ inertia @ axis
            unit["gimbal_tolerance_rad"] = settings.gimbal_tolerance_rad + 2 * device.gimbal_step_rad
            unit["running_speed_rad_s"] = device.nominal_speed_rad_s
            # The unit's own inertia, averaged over its gimbal angle.
            across = (np.trace(inertia) - about) / 2
            context.state["inertia_kg_m2"] += across * np.eye(3) + (about - across) * np.outer(axis, axis)
        self.latency_s = max(d.gimbal_lag_s + (0.5 / d.rate_hz if d.rate_hz else 0.0) for d in devices)
        jacobian = array.jacobian_nms(self._park_rad) / array.rotor_nms
        self.steering = steering = new_record(
            STEERING,
            axes=rig.free_axes,
            rotor_nms=array.rotor_nms,
            approach_s=4 * (self.latency_s + max(d.lag_s for d in devices) + context.period_s),
            damping=settings.damping,
            null_gain_per_s=min(settings.null_gain_per_s, 0.1 / (context.period_s + self.latency_s)),
            speed_gain_per_s=min(settings.speed_gain_per_s, 0.2 / context.period_s),
            roomy_measure=_ROOMY_SHARE * math.sqrt(max(np.linalg.det(jacobian @ jacobian.T), 0.01)),
            escaper=-1,
        )
        try:
            self._use(settings.steering)
        except CommandError as error:
            raise (context.key / "cmgs" / "steering").error(str(error)) from None
        self._sequences = Sequences(context, steering, units)
        self._capacities: dict[bytes, Capacity] = {}
        self.values = values = context.frame.record("/cmgs", VALUES)
        effectors, commands = np.zeros(2 * len(devices), EFFECTOR), context.bus.commands["cmg"]
        readings, watches = context.readings["cmg"], context.watches["cmg"]
        self._watch = bind(measure_units, context.state, units, readings, watches, commands, self.store)
        self._describe = bind(describe, steering, values, units, effectors)
        self.allocate = bind(steer, context.state, steering, values, units, effectors, commands, True)
        self.idle = bind(steer, context.state, steering, values, units, effectors, commands, False)
        self.measure = self._measure
        shared = context.state, steering, values, units, effectors, commands
        obeying = bind(obey, *shared, False), bind(obey, *shared, True)
        self.obey = lambda in_charge: obeying[in_charge]()
        most_rad_s, most_nm = units["max_gimbal_rate_rad_s"], units["max_torque_nm"]
        self.inlets = {
            "gimbal_rate_rad_s": Inlet(units["direct_rad_s"], devices, -most_rad_s, most_rad_s),
            "rotor_torque_nm": Inlet(units["direct_nm"], devices, -most_nm, most_nm, math.nan),
        }

    def _measure(self) -> None:
        alarm = self._watch()
        self._describe()
        if not alarm:
            return
        for device, unit in zip(self._devices, self.units, strict=True):
            speed = f"{device.name} is at {unit['speed_rad_s'] * 60 / math.tau:.0f} rpm"
            if unit["alarm"] == OVERSPEED:
                self.context.fault("rotor_overspeed", speed)
            elif unit["alarm"]:
                self.context.fault("rotor_failed", f"{speed} and does not follow its torque", device)
            elif unit["stuck"]:
                angle = f"{math.degrees(unit['angle_rad']):.1f} deg"
                self.context.fault("gimbal_stuck", f"{device.name} is at {angle} and does not follow", device)

    def commands(self) -> Handlers:
        return self._sequences.commands() | {_UseSteering: lambda command: self._use(command.steering)}

    def reset(self) -> None:
        self.steering["escaper"], self.steering["planned"] = -1, False
        if self._slow():
            self.context.frame.event("info", "rotors_slow", "the CMGs give little torque until `spin_up`")

    def start_braking(self) -> None:
        self.steering["escaper"], self.steering["planned"] = -1, False

    def directions(self) -> Array:
        nominal_rad_s = np.array([device.nominal_speed_rad_s for device in self._devices])
        spinning = np.abs(self.units["speed_rad_s"]) > _LEAST_BRAKING_SHARE * nominal_rad_s
        return _planes(self.units[self._working() & spinning])

    def survey_store(self) -> None:
        units, free = self.units[self._working()], self.context.rig.free_axes
        normals = np.zeros((MAX_FACES, 3))
        normals[:, free > 0] = spread_directions(MAX_FACES, int(free.sum()))
        across = np.linalg.norm(np.cross(normals[:, None], units["gimbal_axis"]), axis=2)
        bound_store(self.store, normals, across @ (units["inertia_kg_m2"] * units["running_speed_rad_s"]))

    def check(self, axes: tuple[bool, ...]) -> None:
        if reason := self._why_not():
            raise UnsuitableError(reason)
        # Arming with slow rotors is how a spin-up begins; handing them a flying platform is a mistake.
        handover = self.context.mode[0] == Mode.ARMED and self.context.active.allocation is not self
        if handover and self._slow():
            raise UnsuitableError("the CMG rotors are not at speed; `spin_up` first")

    def can_do_without(self, device: Device) -> bool | None:
        if device.KIND != "cmg":
            return None
        self.units["usable"] &= self._working()
        self._describe()
        return self.context.active.allocation is not self or self._why_not() is None

    def capacity(self) -> Capacity:
        """What the array can give in any direction at its nominal speeds, well short of its singularities."""
        working = self._working()
        if working.tobytes() not in self._capacities:
            self._capacities[working.tobytes()] = self._capacity_of(working)
        return self._capacities[working.tobytes()]

    def _capacity_of(self, working: Records) -> Capacity:
        devices = [device for device, works in zip(self._devices, working, strict=True) if works]
        array = CmgArray(devices or self._devices, self.context.rig.free_axes)
        gain = float(array.least_gain(self._park_rad[working])) if devices else 0.0
        rate_rad_s = min(device.max_gimbal_rate_rad_s for device in array.cmgs)
        ramp_s = max(d.max_gimbal_rate_rad_s / d.max_gimbal_acceleration_rad_s2 for d in array.cmgs)
        torque_nm = max(gain, _LEAST_PLANNED_GAIN) * array.rotor_nms * rate_rad_s
        rough = Capacity.round(
            torque_nm, _PLANNED_SHARE * _easy_radius_nms(array), self.latency_s + ramp_s / 4
        )
        free = self.context.rig.free_axes
        return Capacity(rough.torque_rows_per_nm * free, rough.momentum_rows_per_nms * free, rough.latency_s)

    def _why_not(self) -> str | None:
        units, free = self.units[self._working()], self.context.rig.free_axes > 0
        if len(units) < free.sum():
            return f"{len(units)} working CMGs cannot steer {free.sum()} axes"
        if missing := unreached(_planes(units), tuple(free)):
            return f"every gimbal axis lies along {missing}, so the CMGs give no torque about it"
        return None

    def _slow(self) -> bool:
        units = self.units[self.units["usable"]]
        return bool((np.abs(units["speed_rad_s"]) < RUNNING_SHARE * units["running_speed_rad_s"]).any())

    def _use(self, law: str) -> None:
        count, axes = int(self._working().sum()), int(self.context.rig.free_axes.sum())
        if law == "exact" and count > axes:
            raise CommandError(
                f"'exact' needs as many CMGs as axes, but there are {count}; use 'pseudo_inverse'"
            )
        self.steering["damped"] = law in ("robust", "variable_speed")
        self.steering["variable_speed"] = law == "variable_speed"

    def _working(self) -> Records:
        return self.context.health.working("cmg")


def _planes(units: Records) -> Array:
    """Two rows for each unit, which span the torques that its gimbal can give."""
    return np.vstack([units["spin_axis"], np.cross(units["gimbal_axis"], units["spin_axis"])])


def _easy_radius_nms(array: CmgArray) -> float:
    """A rule of thumb: a rotor's momentum for each spare unit; with none, the singularity-free radius."""
    directions, spare = spread_directions(_DIRECTIONS, array.dimensions), len(array.cmgs) - array.dimensions
    if spare > 0:
        radius_nms = spare * array.rotor_nms
    else:
        singular_nms = array.momenta_nms(array.singular_angles_rad(directions)).sum(axis=-2)
        radius_nms = max(np.linalg.norm(singular_nms, axis=-1).min(), _LEAST_PLANNED_ROTORS * array.rotor_nms)
    return float(max(min(radius_nms, array.envelope_nms(directions).min()), 1e-9))
