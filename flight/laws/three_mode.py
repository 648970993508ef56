"""The eigenaxis law with Meyer's three-mode logic, which also holds at half a turn (example 9, case 2).

With rates in units of k1/k2 and κ = k2²/k1, the eigenaxis law never leaves the region |ω| ≤ 1, V ≤ a of

    V = ∫ min(φ/φs, 1) dφ + 2κ (1 − cos(φ/2)) + |ω|²/(2κ) + sin(φ/2) c·ω

and a is chosen so that the region ends a margin short of half a turn, where the error axis c is undefined.

1. In the region: the eigenaxis law.
2. Outside it: brake at 2 k1, until the region is entered or the body is at rest.
3. At rest outside it: fly an error that is offset into the region, and take the offset away slowly.
"""

import math
from typing import Annotated

from msgspec import Meta

from airbearing.core.kernels import kernel
from airbearing.core.records import Record, layout, new_record
from airbearing.core.rotation import compose, from_rotvec, quat, to_rotvec
from airbearing.core.vector import dot, inline, mat, norm, put, unit, vec
from airbearing.flight.context import Context
from airbearing.flight.law import CompiledLaw, Defaults
from airbearing.flight.laws import _meyer
from airbearing.flight.laws._meyer import command, eigenaxis_gradient
from airbearing.flight.tuning import Tuning

_UNDECIDED, _EIGENAXIS, _BRAKING, _OFFSET = 0.0, 1.0, 2.0, 3.0
MARGIN_RAD = 0.01
OFFSET_RATE = 0.1


@inline
def _level(kappa: float, saturation_rad: float, error_rad: float, rate: float, along: float) -> float:
    linear_rad = min(error_rad, saturation_rad)
    attitude = linear_rad**2 / (2 * saturation_rad) + error_rad - linear_rad
    return (
        attitude
        + 2 * kappa * (1 - math.cos(error_rad / 2))
        + rate**2 / (2 * kappa)
        + math.sin(error_rad / 2) * along
    )


def region(kappa: float, saturation_rad: float, margin_rad: float) -> tuple[float, float]:
    """The level a, and the offset that brings a body at rest at half a turn into its region."""
    rate = min(1.0, kappa * math.cos(margin_rad / 2))
    level = _level(kappa, saturation_rad, math.pi - margin_rad, rate, -rate)
    inside_rad, outside_rad = 0.0, math.pi
    while outside_rad - inside_rad > 1e-9:
        middle_rad = (inside_rad + outside_rad) / 2
        if _level(kappa, saturation_rad, middle_rad, 0.0, 0.0) <= level:
            inside_rad = middle_rad
        else:
            outside_rad = middle_rad
    return level, math.pi - inside_rad


@kernel
def _torque(state: Record, gains: Record, values: Record, design: Record) -> None:
    rate_rad_s, turn_rad = vec(state.rate_rad_s), to_rotvec(quat(state.error_quat))
    rate, kappa = rate_rad_s * (gains.k2 / gains.k1), gains.k2**2 / gains.k1
    level = _level(kappa, gains.saturation_rad, norm(turn_rad), norm(rate), dot(unit(turn_rad), rate))
    # A new reference may take the logic out of the region again; noise on a rate at its limit must not.
    if values.mode != _OFFSET and level <= design.level and (norm(rate) <= 1.0 or values.mode == _EIGENAXIS):
        values.mode = _EIGENAXIS
    elif values.mode in (_UNDECIDED, _EIGENAXIS):
        values.mode = _BRAKING
        put(values.braking_axis, unit(rate_rad_s))

    if values.mode == _BRAKING:
        # Braking ends before the step that would reverse the rate, so it cannot chatter.
        if dot(rate_rad_s, vec(values.braking_axis)) > 2.0 * gains.k1 * state.dt_s:
            put(state.torque_nm, mat(state.inertia_kg_m2) @ unit(rate_rad_s) * (-2.0 * gains.k1))
            return
        values.mode, values.offset_rad = _OFFSET, design.offset_rad
        put(values.offset_axis, unit(turn_rad))
    elif values.mode == _OFFSET:
        values.offset_rad = max(0.0, values.offset_rad - gains.offset_rate * gains.k1 / gains.k2 * state.dt_s)
        values.mode = _OFFSET if values.offset_rad > 0.0 else _EIGENAXIS

    error = compose(from_rotvec(vec(values.offset_axis) * -values.offset_rad), quat(state.error_quat))
    command(state, gains, eigenaxis_gradient(error, gains.saturation_rad))


class ThreeMode(CompiledLaw["ThreeMode.Gains"]):
    class Gains(_meyer.SaturatedGains):
        margin_rad: Annotated[float, Meta(gt=0, le=1)] = MARGIN_RAD
        offset_rate: Annotated[float, Meta(gt=0, lt=1)] = OFFSET_RATE
        """As a share of k1/k2."""

    KERNEL = _torque
    VALUES = {"mode": float, "braking_axis": 3, "offset_axis": 3, "offset_rad": float}

    def __init__(self, context: Context, name: str) -> None:
        self._design = new_record(layout(level=float, offset_rad=float))
        super().__init__(context, name, self._design)

    def defaults(self, given: Gains, tuning: Tuning) -> Defaults:
        return _meyer.saturated_defaults(given, tuning)

    def take_gains(self, gains: Gains) -> None:
        super().take_gains(gains)
        design, taken = self._design, self._gains
        design["level"], design["offset_rad"] = region(
            taken["k2"] ** 2 / taken["k1"], taken["saturation_rad"], gains.margin_rad
        )
