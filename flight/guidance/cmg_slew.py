"""The relay paper's feedforward slew about z, through the singular surface of three CMGs at 90° skew.

On the branch g = ±1 the gimbals stand at δ = g (−x, −90°, −x) and hold H_z = −g h (1 + 2 sin x). x ramps at a
steady rate, coasts and ramps back, so no singular matrix is inverted; the reference is the motion that gives:

    ω_z = 2 g h (sin x − sin x₀) / J_z

The law's feedback is added through A⁻¹, but is blanked while |det A / h³| is small, around x = 0.
"""

import math
from typing import Annotated

import numpy as np
from msgspec import Meta

from airbearing.core.commands import Command, CommandError
from airbearing.core.kernels import bind, kernel
from airbearing.core.records import Record, Records, layout, new_record
from airbearing.core.rotation import quat, turned, wrapped
from airbearing.core.tables import NonNegative, Positive
from airbearing.core.vector import Z_AXIS, inline, put
from airbearing.drivers.devices.cmg import Cmg, Pyramid
from airbearing.flight.allocation.cmgs import Cmgs
from airbearing.flight.components import Guidance
from airbearing.flight.context import Context, UnsuitableError
from airbearing.flight.guidance._reference import arrived, attitude, set_reference

_ON_BRANCH_RAD = math.radians(10)
_OTHER_WAY_PEAK = 0.8
"""Against its branch the array holds only one rotor's momentum, and is singular there."""
_RATE_SHARE = 0.8
_PLAN = layout(
    start_s=float,
    quat=4,
    angle_rad=float,
    branch=float,
    from_rad=float,  # x₀
    pace_rad_s=float,  # ẋ on the way out
    ramp_s=float,
    total_s=float,
    swing_rad_s=float,  # 2 g h / J_z
    inertia_kg_m2=float,
    latency_s=float,
    tick_s=float,
)


class _CmgSlew(Command, kw_only=True):
    """Turns about the body's z on a planned gimbal path, which may cross the CMGs' singular surface."""

    NAME = "cmg_slew"

    angle_rad: float
    peak: Annotated[float, Meta(gt=0, lt=3)] = 2.0
    """The most momentum to use, in rotors. The singular surface is at 1. A short turn uses less."""
    gimbal_rate_rad_s: Positive | None = None
    """By default half the limit, so that the array peaks at one unit's torque."""
    blank_below: NonNegative = 0.2
    """The singularity measure under which there is no feedback."""
    tolerance_rad: Positive = math.radians(0.05)


class CmgSlew(Guidance):
    COMMAND = _CmgSlew

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        cmgs, wanted = context.rig.of(Cmg), Pyramid(units=3, skew_rad=math.pi / 2).axes()
        if (
            len(cmgs) != len(wanted)
            or context.rig.body.bearing != "spherical"
            or not np.allclose(
                [(c.gimbal_axis, c.spin_axis) for c in cmgs], [[*w.values()] for w in wanted], atol=0.03
            )
        ):
            raise UnsuitableError(
                "it needs a pyramid of three CMGs at 90 deg of skew, on a spherical bearing"
            )
        self._array = context.component(Cmgs)
        self.plan = new_record(_PLAN, tick_s=context.period_s)
        self._follow = bind(_follow, context.state, self.plan, self._array.steering, self._array.units)
        self.update = self._update

    def _update(self) -> None:
        if self._follow() and self.context.active.allocation is not self._array:
            raise CommandError("the CMGs are no longer in charge")

    def start(self, command: _CmgSlew) -> None:
        state, units = self.context.state, self._array.units
        branch, from_rad = self._where()
        rate_limit_rad_s = units["max_gimbal_rate_rad_s"].min()
        if (command.gimbal_rate_rad_s or 0.0) > rate_limit_rad_s * (1 + 1e-6):
            raise CommandError(f"the gimbals' limit is {math.degrees(rate_limit_rad_s):.1f} deg/s")
        way, inertia_kg_m2 = math.copysign(1.0, command.angle_rad * branch), state["inertia_kg_m2"][2, 2]
        swing_rad_s = 2 * units["momentum_nms"].mean() / inertia_kg_m2
        peak = command.peak if way > 0 else -min(command.peak, _OTHER_WAY_PEAK)
        rise = min(
            way * ((peak - 1) / 2 - math.sin(from_rad)),
            _RATE_SHARE * self.context.rig.limits.rate_rad_s / swing_rad_s,
        )
        if rise < 0.01:
            raise CommandError("the CMGs already hold that much momentum; dump some first")
        if -command.peak < peak < 0:
            text = f"the gimbals are on the branch for the other way, so the slew peaks at {-peak:g} rotors"
            self.context.frame.event("info", "cmg_slew", text)

        plan = self.plan
        plan["pace_rad_s"] = way * (command.gimbal_rate_rad_s or rate_limit_rad_s / 2)
        plan["branch"], plan["from_rad"], plan["swing_rad_s"] = branch, from_rad, branch * swing_rad_s
        plan["angle_rad"], plan["inertia_kg_m2"] = command.angle_rad, inertia_kg_m2
        self._time(abs(math.asin(math.sin(from_rad) + way * rise) - from_rad) / abs(plan["pace_rad_s"]))
        plan["quat"] = state["reference_quat"] if state["error_rad"] < 0.02 else attitude(state)
        plan["start_s"], plan["latency_s"] = state["t_s"], self._array.capacity().latency_s
        self._array.steering["blank_below"], self._tolerance_rad = command.blank_below, command.tolerance_rad

    def done(self) -> bool:
        state, plan = self.context.state, self.plan
        return state["t_s"] >= plan["start_s"] + plan["total_s"] and arrived(state, self._tolerance_rad)

    def _where(self) -> tuple[float, float]:
        """The branch and x. Raises CommandError unless the slew can start from here."""
        state, units = self.context.state, self._array.units
        if self.context.active.allocation is not self._array:
            raise CommandError("the CMGs are not in charge")
        momenta_nms = units["momentum_nms"]
        if momenta_nms.min() < max(0.95 * momenta_nms.max(), 0.2 * self._array.steering["rotor_nms"]):
            raise CommandError("the rotors are not at speed; `spin_up` first")
        if np.linalg.norm(state["inertia_kg_m2"] @ state["rate_rad_s"]) > 0.1 * momenta_nms.min():
            raise CommandError("the platform is not at rest")
        first, second, third = map(wrapped, units["angle_rad"].tolist())
        branch = -math.copysign(1.0, second)
        from_rad = -branch * (first + third) / 2
        off_rad = max(abs(abs(second) - math.pi / 2), abs(first - third))
        if off_rad > _ON_BRANCH_RAD or not -math.pi / 2 + _ON_BRANCH_RAD < from_rad < -_ON_BRANCH_RAD:
            raise CommandError("the gimbals are not near ±(30, −90, 30) deg; `dump` and `park` first")
        return branch, from_rad

    def _time(self, ramp_s: float) -> None:
        """A turn too short for a coast gets a shorter ramp, by bisection."""
        plan = self.plan[None].view(np.recarray)[0]
        shortest_s, half_rad = 0.0, abs(plan.angle_rad) / 2
        for _ in range(40 if abs(_ramp(plan, ramp_s)[1]) > half_rad else 0):
            middle_s = (shortest_s + ramp_s) / 2
            too_far = abs(_ramp(plan, middle_s)[1]) > half_rad
            shortest_s, ramp_s = (shortest_s, middle_s) if too_far else (middle_s, ramp_s)
        rate_rad_s, turn_rad = _ramp(plan, ramp_s)
        coast_s = max(0.0, 2 * (half_rad - abs(turn_rad))) / max(abs(rate_rad_s), 1e-12)
        plan.ramp_s, plan.total_s = ramp_s, 2 * ramp_s + coast_s


@inline
def _ramp(plan: Record, elapsed_s: float) -> tuple[float, float]:
    """The body's rate and angle at a time into the first ramp."""
    start, now = plan.from_rad, plan.from_rad + plan.pace_rad_s * elapsed_s
    area_s = (math.cos(start) - math.cos(now)) / plan.pace_rad_s - elapsed_s * math.sin(start)
    return plan.swing_rad_s * (math.sin(now) - math.sin(start)), plan.swing_rad_s * area_s


@inline
def _at(plan: Record, elapsed_s: float) -> tuple[float, float, float]:
    """How far x has gone, and the body's rate and angle. The second half mirrors the first."""
    from_end_s = max(0.0, min(elapsed_s, plan.total_s - elapsed_s))
    ramping_s = min(from_end_s, plan.ramp_s)
    rate_rad_s, angle_rad = _ramp(plan, ramping_s)
    angle_rad += rate_rad_s * (from_end_s - ramping_s)
    return (
        plan.pace_rad_s * ramping_s,
        rate_rad_s,
        angle_rad if 2.0 * elapsed_s < plan.total_s else plan.angle_rad - angle_rad,
    )


@kernel
def _follow(state: Record, plan: Record, steering: Record, units: Records) -> bool:
    """Says whether the plan still runs. Rates are means over the tick, and the gimbals' lead their lag."""
    elapsed_s, tick_s = state.t_s - plan.start_s, plan.tick_s
    _, rate_rad_s, angle_rad = _at(plan, elapsed_s - plan.latency_s)
    acceleration_rad_s2 = (_at(plan, elapsed_s - plan.latency_s + tick_s)[1] - rate_rad_s) / tick_s
    start = quat(plan.quat)
    set_reference(state, turned(start, Z_AXIS * angle_rad), Z_AXIS * rate_rad_s, Z_AXIS * acceleration_rad_s2)
    put(state.goal_quat, turned(start, Z_AXIS * plan.angle_rad))
    gimbal_rad_s = -plan.branch * (_at(plan, elapsed_s + tick_s)[0] - _at(plan, elapsed_s)[0]) / tick_s
    units[0].planned_rate_rad_s = units[2].planned_rate_rad_s = gimbal_rad_s
    put(steering.planned_torque_nm, Z_AXIS * (plan.inertia_kg_m2 * acceleration_rad_s2))
    steering.planned = elapsed_s < plan.total_s + plan.latency_s
    return bool(steering.planned)
