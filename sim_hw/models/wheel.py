"""Reaction wheels: rotors fixed in the body, read through their encoders."""

from typing import Any

import numpy as np

from airbearing.core.kernels import bind, kernel
from airbearing.core.records import Record, Records, view
from airbearing.core.tables import Table
from airbearing.drivers.devices.wheel import Wheel
from airbearing.sim_hw.history import due
from airbearing.sim_hw.motor import command_rotors, encoder_speed, spoil_command
from airbearing.sim_hw.truth import per_device
from airbearing.sim_hw.world import Model, World


class WheelModel(Model):
    class Settings(Table):
        motor_gain: tuple[float, ...] | float = 1.0
        """The torque that a motor gives over that which its drive means to. One number, or one for each."""

    FAULTS = ("dead", "runaway")

    def __init__(self, world: World, settings: Any) -> None:
        wheels, key = world.rig.of(Wheel), world.key / "wheel_speed_rad_s"
        if not wheels:
            raise (world.key / "wheel").error("is given, but the rig has no wheels")
        self.rotors = rotors = world.plant.add_rotors(wheels)
        rotors["motor_gain"] = per_device(
            settings.motor_gain, len(wheels), world.key / "wheel" / "motor_gain"
        )
        rotors["speed_rad_s"] = per_device(world.settings.wheel_speed_rad_s, len(wheels), key)
        self._commands = world.bus.commands["wheel"]
        encoders = world.sensors(wheels, encoder_steps=int, count=int, t_ns=int)
        world.before_step.append(bind(command_rotors, rotors, self._commands))
        world.after_step.append(
            bind(_sample, encoders, world.bus.readings["wheel"], rotors, world.plant.clock)
        )
        shown, speeds = view(world.truth, "wheel_speed_rad_s"), rotors["speed_rad_s"]
        world.before_log.append(lambda: np.copyto(shown, speeds))

    def misbehave(self, fault: str, index: int) -> None:
        spoil_command(fault, self._commands[index], self.rotors[index])


@kernel
def _sample(encoders: Records, readings: Records, rotors: Records, clock: Record) -> None:
    for index in range(len(encoders)):
        reading = readings[index]
        if due(encoders[index], clock):
            reading.speed_rad_s = encoder_speed(rotors[index], encoders[index], clock.t_ns)
            reading.t_ns, reading.valid = clock.t_ns, True
