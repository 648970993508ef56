"""A single-gimbal control moment gyro whose rotor may change speed.

At gimbal angle δ its spin axis is s = cos δ s₀ + sin δ (g × s₀), and its transverse axis is t = g × s.
"""

import math
from typing import Annotated, Any

import numpy as np
from msgspec import Meta

from airbearing.core.records import layout
from airbearing.core.tables import Direction, Key, NonNegative, PerAxis, Positive, Table, parse
from airbearing.core.vector import Array, Vec, cross, dot, unit
from airbearing.drivers.device import reading
from airbearing.drivers.devices._motor import Motor

_SQUARE_WITHIN_RAD = math.radians(1)


class Pyramid(Table, kw_only=True):
    units: Annotated[int, Meta(ge=3, le=4)] = 4
    skew_rad: Annotated[float, Meta(gt=0, lt=math.pi)] = math.acos(1 / math.sqrt(3))
    """From the body's z to each gimbal axis. Three units are the four less the last."""

    def axes(self) -> list[dict[str, Any]]:
        lean, rise = math.sin(self.skew_rad), math.cos(self.skew_rad)
        sides = ((1, 0), (0, 1), (-1, 0), (0, -1))[: self.units]
        return [{"gimbal_axis": (lean * x, lean * y, rise), "spin_axis": (-y, x, 0)} for x, y in sides]


class Cmg(Motor, kw_only=True):
    """The keys of a motor are the rotor's."""

    KIND = "cmg"
    ROLE = "actuator"
    # The gimbal angle is not wrapped. The rotor's fields are as a wheel's, relative to the gimbal.
    READING = reading(speed_rad_s=float, gimbal_angle_rad=float, gimbal_rate_rad_s=float)
    COMMAND = layout(mode=int, torque_nm=float, speed_rad_s=float, gimbal_rate_rad_s=float)

    gimbal_axis: Direction
    spin_axis: Direction
    """At gimbal angle zero."""
    inertia_kg_m2: Positive
    """The rotor's, about its spin axis."""
    transverse_inertia_kg_m2: NonNegative | None = None
    """The rotor's, across its spin axis. By default half of that about it, as for a thin disc."""
    gimbal_inertia_kg_m2: PerAxis = (0.0, 0.0, 0.0)
    """Of the frame without the rotor, about s, t and g."""
    nominal_speed_rad_s: Positive
    max_gimbal_rate_rad_s: Positive
    max_gimbal_acceleration_rad_s2: Positive = math.inf
    gimbal_travel_rad: Positive = math.inf
    """To either side of zero, where cables limit it."""
    gimbal_lag_s: NonNegative = 0.0
    """Of the rate servo, first order."""
    gimbal_step_rad: NonNegative = 0.0
    """The resolution of the angle reading."""
    park_angle_rad: float | None = None
    """By default the array parks where it holds no momentum and is far from singular."""

    def __post_init__(self) -> None:
        super().__post_init__()
        gimbal, spin = Vec(*self.gimbal_axis), Vec(*self.spin_axis)
        along = dot(gimbal, spin)
        if abs(along) > _SQUARE_WITHIN_RAD:
            between_deg = math.degrees(math.acos(max(-1.0, min(1.0, along))))
            raise ValueError(f"spin_axis must be at 90 deg to gimbal_axis, but is at {between_deg:.1f}")
        if abs(along) > 1e-14:
            self.spin_axis = unit(spin - gimbal * along)[:]
        if self.nominal_speed_rad_s > self.max_speed_rad_s * (1 + 1e-9):
            raise ValueError("its nominal speed is above its maximum speed")
        if abs(self.park_angle_rad or 0.0) > self.gimbal_travel_rad:
            raise ValueError("its park angle lies beyond its gimbal's travel")

    @classmethod
    def expand(cls, table: dict[str, object], key: Key) -> list[dict[str, Any]]:
        """In a pyramid's table, a name, a device or a park angle is a list with an entry for each unit."""
        if "pyramid" not in table:
            return [table]
        units = parse(Pyramid, table.pop("pyramid"), key / "pyramid").axes()
        for name in table.keys() & units[0].keys():
            raise (key / name).error("follows from the pyramid, so it cannot be given as well")
        for name in [name for name in table if name in ("name", "device") or name.startswith("park_angle")]:
            values = table.pop(name)
            if not isinstance(values, list | tuple) or len(values) != len(units):
                raise (key / name).error(f"must be a list of {len(units)}, one for each unit of the pyramid")
            for own, value in zip(units, values, strict=True):
                own[name] = value
        return [table | own for own in units]

    @property
    def transverse_axis(self) -> Vec:
        """At gimbal angle zero."""
        return cross(Vec(*self.gimbal_axis), Vec(*self.spin_axis))

    @property
    def momentum_nms(self) -> float:
        """At the nominal speed."""
        return self.inertia_kg_m2 * self.nominal_speed_rad_s

    @property
    def hinged_inertia_kg_m2(self) -> Array:
        """Of frame and rotor, less the rotor's about its spin axis. In body axes, at gimbal angle zero."""
        given = self.transverse_inertia_kg_m2
        across = self.inertia_kg_m2 / 2 if given is None else given
        axes = np.array([self.spin_axis, self.transverse_axis, self.gimbal_axis])
        return np.array(axes.T @ np.diag(np.add(self.gimbal_inertia_kg_m2, (0.0, across, across))) @ axes)
