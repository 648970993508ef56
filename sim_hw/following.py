"""Hardware in the loop: simulated rotors that keep to the measured speeds of real ones."""

import math

from airbearing.core.commands import Command
from airbearing.core.records import Record
from airbearing.drivers.device import MotorMode
from airbearing.drivers.devices._motor import Motor
from airbearing.sim_hw.simulator import Simulator

_TORQUE_MARGIN = 2.0


class Measured(Command):
    """The newest speeds of the real rotors, by device."""

    NAME = "measured"

    speeds: dict[str, float]


class Follower:
    """The real motor, friction and all, decides the speed. The simulated one only passes its momentum on."""

    def __init__(self, simulator: Simulator, real: list[Motor]) -> None:
        world = self._world = simulator.world
        self._rotors: dict[str, Record] = {}
        self._speeds_rad_s: dict[str, float] = {}
        for motor in real:
            index = [device.name for device in world.rig.devices[motor.KIND]].index(motor.name)
            rotor = self._rotors[motor.name] = world.models[motor.KIND].rotors[index]  # type: ignore[attr-defined]
            for name in ("lag_s", "static_friction_nm", "coulomb_friction_nm", "viscous_friction_nms"):
                rotor[name] = 0.0
            rotor["max_torque_nm"] *= _TORQUE_MARGIN
            rotor["max_speed_rad_s"], rotor["motor_gain"] = math.inf, 1.0
        simulator.commands[Measured] = self._take
        world.before_step.append(self._follow)

    def _take(self, measured: Measured) -> None:
        for name in measured.speeds.keys() - self._speeds_rad_s.keys():
            # The speed that a rotor has when it is first heard of was not gained on this platform.
            self._rotors[name]["speed_rad_s"] = measured.speeds[name]
            self._world.plant.start()
        self._speeds_rad_s |= measured.speeds

    def _follow(self) -> None:
        for name, rotor in self._rotors.items():
            gap_rad_s = self._speeds_rad_s.get(name, rotor["speed_rad_s"]) - rotor["speed_rad_s"]
            rotor["mode"] = MotorMode.TORQUE
            rotor["torque_command_nm"] = rotor["inertia_kg_m2"] * gap_rad_s * self._world.rig.rate_hz
