"""Drives a wheel or a CMG's rotor with no allocation in between."""

from drivers.device import MotorMode
from drivers.devices.cmg import Cmg
from drivers.devices.wheel import Wheel
from drivers.records import Record


def push(motor: Wheel | Cmg, command: Record, speed_rad_s: float, torque_nm: float) -> None:
    """Asks for a torque in the way that the motor's drive takes it. Near the speed limit it coasts."""
    if torque_nm * speed_rad_s > 0.0 and abs(speed_rad_s) > motor.max_speed_rad_s:
        command["mode"] = MotorMode.COAST
    elif motor.control == "speed":
        # The drive's own loop gives the torque for a set speed this far ahead.
        lead_rad_s = torque_nm / (motor.inertia_kg_m2 * motor.speed_bandwidth_rad_s)
        command["mode"], command["speed_rad_s"] = MotorMode.SPEED, speed_rad_s + lead_rad_s
    else:
        command["mode"], command["torque_nm"] = MotorMode.TORQUE, torque_nm
