"""Escape from an internal singularity of a CMG array.

There, some rotor points against the momentum that is missing, and least-norm steering will not turn it, since
its first few degrees gain nothing. So it is turned on purpose, while the others make up for it as they can.
On the envelope no rotor points against, so nothing moves.
"""

import math

from airbearing.core.records import Record, Records
from airbearing.core.vector import Vec, dot, inline, norm, put, unit, vec
from airbearing.flight.allocation._effectors import adjugate, gram_of, total

_FROM_SHORTFALL = 0.5
_LEAST_OPPOSITION = 0.1
"""In rotors."""
_RATE_SHARE = 0.7
_GAIN = 5.0
"""The gimbal's rate over that which would give the wanted torque, were its axis the right one."""


@inline
def consider_escape(steering: Record, units: Records, effectors: Records, wanted: Vec) -> None:
    """After a solution near a singularity: if it falls well short, picks the rotor to turn."""
    missing = wanted - total(effectors)
    if norm(missing) <= _FROM_SHORTFALL * norm(wanted):
        return
    direction, worst = unit(missing), -_LEAST_OPPOSITION
    for index in range(len(units)):
        cmg = units[index]
        against = dot(vec(cmg.spin), direction) * cmg.momentum_nms / steering.rotor_nms
        if cmg.usable and against < worst:
            sign = math.copysign(1.0, dot(vec(effectors[index].column), direction))
            blocked = abs(cmg.angle_rad + sign * 0.5 * math.pi) > cmg.gimbal_travel_rad
            steering.escaper, steering.escape_sign, worst = index, -sign if blocked else sign, against
    put(steering.escape_direction, direction)


@inline
def continue_escape(
    steering: Record, values: Record, units: Records, effectors: Records, wanted: Vec
) -> None:
    """Before a solution: sets that gimbal's rate, until the solution would turn it the same way by itself."""
    if steering.escaper < 0:
        return
    cmg, gimbal = units[steering.escaper], effectors[steering.escaper]
    direction, sign = vec(steering.escape_direction), steering.escape_sign
    need, room_rad_s = dot(wanted, direction), gimbal.most if sign > 0.0 else -gimbal.least
    agreed = sign * dot(vec(gimbal.column), adjugate(gram_of(effectors, vec(steering.axes))) @ wanted) > 0.0
    through = agreed and values.least_gain > steering.damping
    turned = dot(vec(cmg.spin), direction) * cmg.momentum_nms > 0.0
    if through or turned or need <= 0.0 or not cmg.usable or room_rad_s < 0.1 * cmg.max_gimbal_rate_rad_s:
        steering.escaper = -1
    else:
        gimbal.value, gimbal.weight = sign * min(_GAIN * need, _RATE_SHARE * room_rad_s), 0.0
