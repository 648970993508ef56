"""What a law, an estimator or guidance sees."""

from collections.abc import Mapping
from types import MappingProxyType

import numpy as np

from airbearing.core.records import Record, cell, view
from airbearing.core.vector import Array
from airbearing.drivers.devices.thruster import valve_period_s
from airbearing.flight.context import Context


class State:
    """The present tick, as read-only arrays that change in place. Vectors are in body axes unless said."""

    quat: Array
    """The estimated attitude: body to lab, scalar last."""
    rate_rad_s: Array
    reference_quat: Array
    reference_rate_body_rad_s: Array
    reference_acceleration_body_rad_s2: Array
    """The reference's angular acceleration as seen from the lab, turned into body axes."""
    error_quat: Array
    """reference⁻¹ ⊗ attitude, with a scalar part that is never negative."""
    rate_error_rad_s: Array
    """The body's rate less the reference's."""
    inertia_kg_m2: Array
    """Less the rotors' inertia about their spin axes."""
    stored_momentum_nms: Array
    """Of wheels and CMGs, so that the total is `inertia_kg_m2 @ rate_rad_s + stored_momentum_nms`."""
    known_torque_nm: Array
    """Outside torque that the rig describes: gravity on the offset centre of mass."""

    wheel_speed_rad_s: Array
    """One for each wheel, in the rig's order; likewise the next two for each CMG."""
    gimbal_angle_rad: Array
    rotor_speed_rad_s: Array
    readings: Mapping[str, Record]
    """By device name: its last good reading, as `readings["gyro0"]["rate_rad_s"]`."""
    valve_period_s: float

    def __init__(self, context: Context) -> None:
        record, devices = context.state, context.rig.devices
        for name in State.__annotations__.keys() & record.dtype.names:
            setattr(self, name, read_only(view(record, name)))
        readings = {kind: read_only(records) for kind, records in context.readings.items()}
        self.wheel_speed_rad_s, self.gimbal_angle_rad, self.rotor_speed_rad_s = (
            readings[kind][name] if kind in readings else np.zeros(0)
            for kind, name in (("wheel", "speed_rad_s"), ("cmg", "gimbal_angle_rad"), ("cmg", "speed_rad_s"))
        )
        places = {device.name: (kind, at) for kind in devices for at, device in enumerate(devices[kind])}
        self.readings = MappingProxyType({name: readings[kind][at] for name, (kind, at) in places.items()})
        self._watches = {name: context.watches[kind][at] for name, (kind, at) in places.items()}
        self.valve_period_s = valve_period_s(context.rig) if "thruster" in devices else 0.0
        self._context = context
        self._t_s, self._dt_s, self._saturated = (cell(record, n) for n in ("t_s", "dt_s", "saturated"))

    @property
    def t_s(self) -> float:
        """Since the first tick."""
        return float(self._t_s[0])

    @property
    def dt_s(self) -> float:
        """Since the last tick, but at most three periods, so that a stall cannot kick an integrator."""
        return float(self._dt_s[0])

    @property
    def saturated(self) -> bool:
        """Whether the actuators fell short of the last torque. An integrator should then hold."""
        return bool(self._saturated[0])

    @property
    def valves_due(self) -> bool:
        """Whether a valve period begins in this tick, so that commands to valves are taken."""
        return self._context.valves_due()

    def usable(self, device: str) -> bool:
        """Whether the device has been heard from, and is neither lost nor isolated."""
        return bool(self._watches[device]["usable"])

    def fresh(self, device: str) -> bool:
        """Whether a new, good reading of it came in this tick."""
        return bool(self._watches[device]["fresh"])


def read_only(array: Array) -> Record:
    shown = array.view()
    shown.flags.writeable = False
    return shown
