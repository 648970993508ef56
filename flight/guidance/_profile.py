"""References made of turns about fixed axes, with rates that change along half cosines."""

import math
from typing import NamedTuple

import numpy as np

from airbearing.core.commands import CommandError
from airbearing.core.kernels import bind, kernel
from airbearing.core.records import Record, Records, layout
from airbearing.core.rotation import Quat, quat, rotate, tilt_of, turned, unrotate
from airbearing.core.vector import ZERO, Vec, inline, norm, put, unit, vec
from airbearing.flight.context import Context
from airbearing.flight.guidance._reference import attitude, check_tilt, set_reference

_TORQUE_SHARE = 0.6
"""Of the actuators' torque, for the profile's acceleration. The rest is for feedback and coupling."""
_GYROSCOPIC_SHARE = 0.25
_MOMENTUM_SHARE = 0.85
_RATE_SHARE = 0.8
_SHORTEST_RAMP_S = 0.5
_SAMPLES = np.linspace(0.0, 1.0, 13)
_LEG = layout(start_s=float, quat=4, axis=3, from_rad_s=float, to_rad_s=float, duration_s=float)
_MAX_LEGS = 5


class Limits(NamedTuple):
    rate_rad_s: float
    acceleration_rad_s2: float


class Profile:
    """Plan with `begin`, `stop` and `add`; nothing changes for the flying reference until `commit`."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._legs = np.zeros(_MAX_LEGS, _LEG)
        self.update = bind(_follow, context.state, self._legs)

    def begin(self) -> None:
        """From the reference if the body is following it, so that there is no jump; else from the body."""
        state = self._context.state
        following = (
            state["guided"] and state["error_rad"] < 0.02 and norm(vec(state["rate_error_rad_s"])) < 0.01
        )
        self.quat = quat(state["reference_quat"].tolist()) if following else attitude(state)
        rate_rad_s = state["reference_rate_rad_s"] if following else state["rate_rad_s"]
        self.rate_rad_s = vec((rate_rad_s * self._context.rig.free_axes).tolist())
        self.end_s = float(state["t_s"])
        self._planned: list[tuple[object, ...]] = []
        self._capacity = self._context.active.allocation.capacity()
        total_nms = state["inertia_kg_m2"] @ state["rate_rad_s"] + state["stored_momentum_nms"]
        self._momentum_lab_nms = rotate(attitude(state), vec(total_nms.tolist()))

    def limits(self, axis: Vec, angle_rad: float) -> Limits:
        """For a turn from where the plan has got to. Raises CommandError if the turn cannot be made."""
        rig, capacity = self._context.rig, self._capacity
        path = [turned(self.quat, axis * (angle_rad * share)) for share in _SAMPLES.tolist()]
        if rig.body.bearing != "yaw":
            check_tilt(rig, max(map(tilt_of, path[1:])), "the way there")
        totals_nms = np.array([unrotate(q, self._momentum_lab_nms) for q in path])
        per_rate_nms = self._context.state["inertia_kg_m2"] @ axis
        rate_rad_s = _RATE_SHARE * rig.limits.rate_rad_s
        # The actuators hold the total momentum less the body's own.
        used, slope = (
            totals_nms @ capacity.momentum_rows_per_nms.T,
            capacity.momentum_rows_per_nms @ per_rate_nms,
        )
        if np.abs(used).max() > 1.0:
            raise CommandError(
                "the actuators cannot hold the platform's momentum along the way; dump some first"
            )
        ceiling = max(_MOMENTUM_SHARE, (1.0 + np.abs(used).max()) / 2)
        rate_rad_s = min(rate_rad_s, ((ceiling + used * np.sign(slope)) / (np.abs(slope) + 1e-12)).min())
        stored = capacity.momentum_rows_per_nms.any()
        coupling = (
            np.cross(axis, totals_nms if stored else per_rate_nms[None]) @ capacity.torque_rows_per_nm.T
        )
        allowed = _GYROSCOPIC_SHARE / (np.abs(coupling).max() + 1e-12)
        rate_rad_s = min(rate_rad_s, allowed if stored else math.sqrt(allowed))
        return Limits(float(rate_rad_s), self._acceleration(axis))

    def stop(self) -> None:
        speed_rad_s, axis = norm(self.rate_rad_s), unit(self.rate_rad_s)
        if speed_rad_s > 0.0:
            self.add(axis, speed_rad_s, 0.0, ramp_s(speed_rad_s, self._acceleration(axis)))

    def add(self, axis: Vec, from_rad_s: float, to_rad_s: float, duration_s: float) -> None:
        self._planned.append((self.end_s, self.quat, axis, from_rad_s, to_rad_s, duration_s))
        self.quat = turned(self.quat, axis * (0.5 * (from_rad_s + to_rad_s) * duration_s))
        self.rate_rad_s = axis * to_rad_s
        self.end_s += duration_s

    def commit(self) -> None:
        """The last rate goes on for ever."""
        speed_rad_s = norm(self.rate_rad_s)
        self._legs[:] = (self.end_s, self.quat, unit(self.rate_rad_s), speed_rad_s, speed_rad_s, math.inf)
        for index, leg in enumerate(self._planned):
            self._legs[index] = leg

    def _acceleration(self, axis: Vec) -> float:
        per_acceleration_nm = self._context.state["inertia_kg_m2"] @ axis
        return _TORQUE_SHARE * float(self._capacity.torque_nm(per_acceleration_nm))


def ramp_s(change_rad_s: float, acceleration_rad_s2: float) -> float:
    """How long a half cosine takes whose steepest slope is this acceleration."""
    return max(_SHORTEST_RAMP_S, 0.5 * math.pi * abs(change_rad_s) / acceleration_rad_s2)


@inline
def _along(leg: Record, elapsed_s: float) -> tuple[Quat, Vec, Vec]:
    axis, start = vec(leg.axis), quat(leg.quat)
    if leg.from_rad_s == leg.to_rad_s:
        return turned(start, axis * (leg.to_rad_s * elapsed_s)), axis * leg.to_rad_s, ZERO
    half, pace = 0.5 * (leg.to_rad_s - leg.from_rad_s), math.pi / leg.duration_s
    sine, cosine = math.sin(pace * elapsed_s), math.cos(pace * elapsed_s)
    angle_rad = (leg.from_rad_s + half) * elapsed_s - half * sine / pace
    return (
        turned(start, axis * angle_rad),
        axis * (leg.from_rad_s + half * (1.0 - cosine)),
        axis * (half * pace * sine),
    )


@kernel
def _follow(state: Record, legs: Records) -> None:
    index, last = 0, legs[len(legs) - 1]
    while state.t_s >= legs[index].start_s + legs[index].duration_s:
        index += 1
    q, rate_rad_s, acceleration_rad_s2 = _along(legs[index], state.t_s - legs[index].start_s)
    set_reference(state, q, rate_rad_s, acceleration_rad_s2)
    if last.to_rad_s == 0.0:
        put(state.goal_quat, quat(last.quat))
