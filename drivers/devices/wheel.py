"""A reaction wheel. Speed is relative to the body; torque acts on the wheel, and its negative on the body."""

from airbearing.core.records import layout
from airbearing.core.tables import Direction, Positive
from airbearing.drivers.device import reading
from airbearing.drivers.devices._motor import Motor


class Wheel(Motor, kw_only=True):
    KIND = "wheel"
    ROLE = "actuator"
    READING = reading(speed_rad_s=float)
    # `mode` is a MotorMode. Under speed control `torque_nm` is a feedforward.
    COMMAND = layout(mode=int, torque_nm=float, speed_rad_s=float)

    axis: Direction
    inertia_kg_m2: Positive
