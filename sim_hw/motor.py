"""A rotor's drive and bearing: limits, lag, a speed loop, and static, Coulomb and viscous friction."""

import math

from airbearing.core.kernels import kernel
from airbearing.core.records import Record, Records
from airbearing.core.vector import clamp, inline
from airbearing.drivers.device import MotorMode

_TORQUE, _SPEED = int(MotorMode.TORQUE), int(MotorMode.SPEED)
_NO_LOAD_SPEED = 1.2
"""The speed at which the motor gives no more torque, over the rated one. Between them the torque fades."""


def spoil_command(fault: str, command: Record, rotor: Record) -> None:
    """A dead motor gives no torque. A runaway gives all it has, until its drive is told to coast."""
    if fault == "dead":
        command["mode"] = MotorMode.COAST
    elif command["mode"] != MotorMode.COAST:
        command["mode"] = MotorMode.TORQUE
        command["torque_nm"] = math.copysign(rotor["max_torque_nm"], rotor["speed_rad_s"])


@kernel
def command_rotors(rotors: Records, commands: Records) -> None:
    for index in range(len(rotors)):
        rotor, command = rotors[index], commands[index]
        rotor.mode, rotor.torque_command_nm = command.mode, command.torque_nm
        rotor.speed_command_rad_s = command.speed_rad_s


@inline
def drive(rotor: Record, housing_acceleration_rad_s2: float, step_s: float) -> None:
    """Sets the rotor's net torque for the next step, and whether friction holds it."""
    speed, inertia = rotor.speed_rad_s, rotor.inertia_kg_m2
    motor_nm = _lagged(rotor, rotor.motor_gain * _demand_nm(rotor), step_s)
    # The friction that would bring the rotor to rest in its housing within this step.
    holding_nm = motor_nm + inertia * (speed / step_s - housing_acceleration_rad_s2)
    rotor.stuck = speed == 0.0 and abs(holding_nm) < rotor.static_friction_nm
    viscous_nm = inertia * speed * -math.expm1(-rotor.viscous_friction_nms * step_s / inertia) / step_s
    if abs(holding_nm) < rotor.coulomb_friction_nm:
        rotor.stuck = True
    rotor.net_torque_nm = motor_nm - viscous_nm - math.copysign(rotor.coulomb_friction_nm, holding_nm)


@inline
def _demand_nm(rotor: Record) -> float:
    if rotor.mode not in (_TORQUE, _SPEED):
        return 0.0
    torque_nm: float = rotor.torque_command_nm
    if rotor.mode == _SPEED:
        error = clamp(rotor.speed_command_rad_s, rotor.max_speed_rad_s) - rotor.speed_rad_s
        torque_nm += rotor.inertia_kg_m2 * rotor.speed_bandwidth_rad_s * error
    headroom = (_NO_LOAD_SPEED - abs(rotor.speed_rad_s) / rotor.max_speed_rad_s) / (_NO_LOAD_SPEED - 1.0)
    share = max(0.0, min(1.0, headroom)) if torque_nm * rotor.speed_rad_s > 0.0 else 1.0
    return clamp(torque_nm, share * rotor.max_torque_nm)


@inline
def _lagged(rotor: Record, demand_nm: float, step_s: float) -> float:
    """Advances the first-order lag, and returns its mean over the step."""
    if rotor.lag_s <= 0.0:
        rotor.motor_torque_nm = demand_nm
        return demand_nm
    excess_nm, gone = rotor.motor_torque_nm - demand_nm, -math.expm1(-step_s / rotor.lag_s)
    rotor.motor_torque_nm = demand_nm + excess_nm * (1.0 - gone)
    mean_nm: float = demand_nm + excess_nm * gone * rotor.lag_s / step_s
    return mean_nm


@inline
def encoder_speed(rotor: Record, encoder: Record, t_ns: int) -> float:
    """The speed from whole counts since the last reading. `encoder` has `encoder_steps`, `count`, `t_ns`."""
    speed_rad_s: float = rotor.speed_rad_s
    if encoder.encoder_steps > 0:
        step_rad = 2.0 * math.pi / encoder.encoder_steps
        count = math.floor(rotor.angle_rad / step_rad)
        if t_ns > 0:
            speed_rad_s = (count - encoder.count) * step_rad / ((t_ns - encoder.t_ns) * 1e-9)
        encoder.count = count
    encoder.t_ns = t_ns
    return speed_rad_s
