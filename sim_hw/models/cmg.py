"""CMGs: each is a rotor on a hinge, whose rate servo has limits of rate, acceleration and travel."""

from typing import Any

import numpy as np

from airbearing.core.kernels import bind, kernel
from airbearing.core.records import Record, Records, layout
from airbearing.core.tables import Table
from airbearing.core.vector import clamp
from airbearing.drivers.device import MotorMode
from airbearing.drivers.devices._cmg_array import CmgArray
from airbearing.drivers.devices.cmg import Cmg
from airbearing.sim_hw.history import due
from airbearing.sim_hw.motor import command_rotors, encoder_speed, spoil_command
from airbearing.sim_hw.truth import per_device
from airbearing.sim_hw.world import Model, World

_TRUTH = layout(speed_rad_s=float, gimbal_angle_rad=float, gimbal_rate_rad_s=float)
_GIMBAL_KEYS = (
    "max_gimbal_rate_rad_s",
    "max_gimbal_acceleration_rad_s2",
    "gimbal_travel_rad",
    "gimbal_step_rad",
)


class CmgModel(Model):
    class Settings(Table):
        """Each is one number for all units, or one for each."""

        speed_rad_s: tuple[float, ...] | float | None = None
        """By default the nominal speed."""
        gimbal_angle_rad: tuple[float, ...] | float | None = None
        """By default parked."""
        gimbal_rate_rad_s: tuple[float, ...] | float = 0.0
        motor_gain: tuple[float, ...] | float = 1.0
        """The torque that a rotor's motor gives over that which its drive means to."""
        gimbal_torque_nm: tuple[float, ...] | float | None = None
        """A steady torque in place of the gimbal's servo, for open-loop comparisons."""
        rotor_torque_nm: tuple[float, ...] | float | None = None
        """The same in place of the rotor's commands."""

    FAULTS = ("dead", "runaway", "stuck")

    def __init__(self, world: World, settings: Any) -> None:
        cmgs, plant = world.rig.of(Cmg), world.plant

        def given(name: str, default: object = None) -> Any:
            value = getattr(settings, name)
            return default if value is None else per_device(value, len(cmgs), world.key / "cmg" / name)

        if not cmgs:
            raise (world.key / "cmg").error("is given, but the rig has no CMGs")
        self.rotors = rotors = plant.add_rotors(cmgs)
        rotors["axis"] = [cmg.spin_axis for cmg in cmgs]
        rotors["hinge"] = len(plant.hinges) + np.arange(len(cmgs))
        rotors["speed_rad_s"] = given("speed_rad_s", [cmg.nominal_speed_rad_s for cmg in cmgs])
        rotors["motor_gain"] = given("motor_gain")
        self.hinges = hinges = plant.add_hinges(len(cmgs))
        hinges["axis"] = [cmg.gimbal_axis for cmg in cmgs]
        hinges["inertia_kg_m2"] = [cmg.hinged_inertia_kg_m2 for cmg in cmgs]
        hinges["lag_s"] = [cmg.gimbal_lag_s for cmg in cmgs]
        hinges["angle_rad"] = given("gimbal_angle_rad", CmgArray(cmgs, world.rig.free_axes).park_angles_rad())
        hinges["rate_rad_s"] = hinges["rate_command_rad_s"] = given("gimbal_rate_rad_s")
        hinges["torque_driven"] = settings.gimbal_torque_nm is not None
        hinges["torque_nm"] = given("gimbal_torque_nm", 0.0)
        if (np.abs(hinges["angle_rad"]) > [cmg.gimbal_travel_rad for cmg in cmgs]).any():
            raise (world.key / "cmg" / "gimbal_angle_rad").error("lies beyond a gimbal's travel")

        self._commands = commands = world.bus.commands["cmg"]
        units = world.sensors(
            cmgs, encoder_steps=int, count=int, t_ns=int, **dict.fromkeys(_GIMBAL_KEYS, float)
        )
        world.before_step.append(bind(_command_gimbals, units, hinges, commands, plant.clock))
        if settings.rotor_torque_nm is None:
            world.before_step.append(bind(command_rotors, rotors, commands))
        else:
            rotors["mode"], rotors["torque_command_nm"] = MotorMode.TORQUE, given("rotor_torque_nm")
        truth = world.frame.records("/truth/cmg", _TRUTH, [cmg.name for cmg in cmgs])
        world.after_step.append(
            bind(_sample, units, world.bus.readings["cmg"], truth, rotors, hinges, plant.clock)
        )

    def misbehave(self, fault: str, index: int) -> None:
        """It is the gimbal that sticks, and the rotor that dies or runs away."""
        if fault == "stuck":
            self._commands["gimbal_rate_rad_s"][index] = 0.0
            self.hinges["rate_rad_s"][index] = self.hinges["rate_command_rad_s"][index] = 0.0
        else:
            spoil_command(fault, self._commands[index], self.rotors[index])


@kernel
def _command_gimbals(units: Records, hinges: Records, commands: Records, clock: Record) -> None:
    step_s = clock.period_ns * 1e-9
    for index in range(len(units)):
        unit, hinge = units[index], hinges[index]
        change_rad_s = (
            clamp(commands[index].gimbal_rate_rad_s, unit.max_gimbal_rate_rad_s) - hinge.rate_command_rad_s
        )
        rate_rad_s = hinge.rate_command_rad_s + clamp(
            change_rad_s, unit.max_gimbal_acceleration_rad_s2 * step_s
        )
        # Where the gimbal would come to rest if it were told to stop now.
        rest_rad = hinge.angle_rad + hinge.rate_rad_s * hinge.lag_s
        beyond_rad = abs(rest_rad + rate_rad_s * step_s) - unit.gimbal_travel_rad
        if beyond_rad > 0.0 and rest_rad * rate_rad_s > 0.0:
            rate_rad_s = clamp(rate_rad_s, max(0.0, abs(rate_rad_s) - beyond_rad / step_s))
        hinge.rate_command_rad_s = rate_rad_s


@kernel
def _sample(
    units: Records, readings: Records, truth: Records, rotors: Records, hinges: Records, clock: Record
) -> None:
    for index in range(len(units)):
        unit, reading, shown, hinge = units[index], readings[index], truth[index], hinges[index]
        shown.speed_rad_s = rotors[index].speed_rad_s
        shown.gimbal_angle_rad, shown.gimbal_rate_rad_s = hinge.angle_rad, hinge.rate_rad_s
        if due(unit, clock):
            step_rad = unit.gimbal_step_rad
            reading.speed_rad_s = encoder_speed(rotors[index], unit, clock.t_ns)
            reading.gimbal_angle_rad = (
                round(hinge.angle_rad / step_rad) * step_rad if step_rad else hinge.angle_rad
            )
            reading.gimbal_rate_rad_s, reading.t_ns, reading.valid = hinge.rate_rad_s, clock.t_ns, True
