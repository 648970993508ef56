"""Drives a wheel or a CMG's rotor with no allocation in between."""

import math

from airbearing.core.vector import clamp
from airbearing.drivers.device import MotorMode
from airbearing.drivers.devices.cmg import Cmg
from airbearing.drivers.devices.wheel import Wheel
from airbearing.flight.context import Context


class Drive:
    def __init__(self, context: Context, motor: Wheel | Cmg) -> None:
        index = context.rig.index_of(motor)
        self._motor, self._state = motor, context.state
        self._reading = context.readings[motor.KIND][index]
        self._command = context.bus.commands[motor.KIND][index]
        self._set_speed_rad_s, self._pushed_s = 0.0, -math.inf

    @property
    def speed_rad_s(self) -> float:
        return float(self._reading["speed_rad_s"])

    def push(self, torque_nm: float) -> None:
        """Asks for a torque for this tick, as the drive takes it, but not past the speed limit."""
        motor, command, speed_rad_s = self._motor, self._command, self.speed_rad_s
        if torque_nm * speed_rad_s > 0.0 and abs(speed_rad_s) > motor.max_speed_rad_s:
            return
        command["mode"], command["torque_nm"] = MotorMode.TORQUE, torque_nm
        if motor.control == "speed":
            t_s, dt_s = float(self._state["t_s"]), float(self._state["dt_s"])
            lead_rad_s = self._set_speed_rad_s - speed_rad_s if t_s - self._pushed_s < 1.5 * dt_s else 0.0
            lead_rad_s += torque_nm / motor.inertia_kg_m2 * dt_s
            # No further ahead than the drive's own loop needs for this torque twice over.
            reach_rad_s = 2 * abs(torque_nm) / motor.inertia_kg_m2 * (1 / motor.speed_bandwidth_rad_s + dt_s)
            self._set_speed_rad_s, self._pushed_s = speed_rad_s + clamp(lead_rad_s, reach_rad_s), t_s
            command["mode"], command["speed_rad_s"] = MotorMode.SPEED, self._set_speed_rad_s
