"""What the models of the deck and the stages share: rate servos with a lag, end stops and an encoder."""

import math

from airbearing.core.kernels import bind, kernel
from airbearing.core.records import Record, Records
from airbearing.core.tables import Table
from airbearing.core.vector import clamp
from airbearing.sim_hw.history import due
from airbearing.sim_hw.truth import per_device
from airbearing.sim_hw.world import World


class ServoSettings(Table):
    angle_rad: tuple[float, ...] | float = 0.0
    """At the start."""


class Servos:
    """Joins the devices of one kind to hinge records, which the caller has someone move."""

    def __init__(self, world: World, kind: str, hinges: Records, settings: ServoSettings) -> None:
        devices, key = world.rig.devices[kind], world.key / kind / "angle_rad"
        drives = world.sensors(
            devices, max_rate_rad_s=float, travel_rad=float, lag_s=float, encoder_steps=int
        )
        hinges["angle_rad"] = per_device(settings.angle_rad, len(devices), key)
        hinges["lag_s"] = drives["lag_s"]
        if (abs(hinges["angle_rad"]) > drives["travel_rad"]).any():
            raise key.error(f"lies beyond the {kind}'s travel")
        self._hinges, self._commands, self._now_ns = hinges, world.bus.commands[kind], world.plant.t_ns
        world.before_step.append(bind(_command, drives, hinges, self._commands))
        world.after_step.append(bind(_sample, drives, world.bus.readings[kind], hinges, world.plant.clock))

    def angle_at(self, index: int, t_ns: int) -> float:
        """For a time that is at most a few ticks ago."""
        hinge = self._hinges[index]
        return float(hinge["angle_rad"] + hinge["rate_rad_s"] * (t_ns - self._now_ns[0]) / 1e9)

    def jam(self, index: int) -> None:
        self._commands[index]["rate_rad_s"] = 0.0


@kernel
def _command(drives: Records, hinges: Records, commands: Records) -> None:
    for index in range(len(drives)):
        drive, hinge = drives[index], hinges[index]
        rate_rad_s = clamp(commands[index].rate_rad_s, drive.max_rate_rad_s)
        at_end = abs(hinge.angle_rad) >= drive.travel_rad and rate_rad_s * hinge.angle_rad > 0.0
        hinge.rate_command_rad_s = 0.0 if at_end else rate_rad_s


@kernel
def _sample(drives: Records, readings: Records, hinges: Records, clock: Record) -> None:
    for index in range(len(drives)):
        drive, reading = drives[index], readings[index]
        if due(drive, clock):
            reading.angle_rad, reading.rate_rad_s = hinges[index].angle_rad, hinges[index].rate_rad_s
            if drive.encoder_steps > 0:
                step_rad = 2.0 * math.pi / drive.encoder_steps
                reading.angle_rad = round(reading.angle_rad / step_rad) * step_rad
            reading.t_ns, reading.valid = clock.t_ns, True
