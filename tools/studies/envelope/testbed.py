"""A bound on the error of every run of a wheel-driven platform under the eigenaxis law.

All that separates the platform from the comparison model is put into one disturbing acceleration,

    |y2| ≤ T_d/j_min + h |ω|/j_min + ρ |z| + (1 + ρ) (e + max(0, j_max (|z| + e) − T_max)/j_min)

for outside torque, gyroscopic coupling, actuator error, sensor error and torque clipping. Here z is the
commanded acceleration, h = h0 + T_d·horizon bounds the total momentum, and e = k1 e_a/(2 sin(φs/2)) + k2 e_g.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from airbearing.core.vector import Array
from airbearing.drivers.devices.wheel import Wheel
from airbearing.drivers.rig import Rig
from airbearing.tools.run.sections.envelope import Envelope
from airbearing.tools.studies.envelope.lyapunov import Disturbance, Sizes, rate_cap, upper_estimate
from airbearing.tools.studies.envelope.model import Cylinder, eigenaxis_model

_POINTS = 601


class Design(NamedTuple):
    """What the bound needs to know of platform and law. Torque and momentum are those of every direction."""

    least_inertia_kg_m2: float
    most_inertia_kg_m2: float
    torque_nm: float
    momentum_nms: float
    k1: float
    k2: float
    saturation_rad: float


class NotCertified(Exception):
    """No bound can be given; the message says why."""


@dataclass(frozen=True)
class Bound:
    t_s: Array
    error_rad: Array
    steady_rad: float
    """Where the bound would settle, if the total momentum grew no further."""
    rate_rad_s: float
    """No run turns faster."""
    wheel_momentum_nms: float
    """No run asks more of the wheels."""


def design_of(rig: Rig, k1: float, k2: float, saturation_rad: float) -> Design:
    """Wheels are taken to share a torque by least squares, as they do until one is at its limit."""
    wheels, free = rig.of(Wheel), rig.free_axes > 0
    axes = np.array([wheel.axis for wheel in wheels]).reshape(-1, 3).T[free]
    if not wheels or np.linalg.matrix_rank(axes) < len(axes):
        raise NotCertified("the rig's wheels do not span the axes that the platform turns about")
    shares = np.linalg.norm(np.linalg.pinv(axes), axis=1)
    torque_nm = 1 / np.max(shares / [wheel.max_torque_nm for wheel in wheels])
    momentum_nms = 1 / np.max(shares / [wheel.inertia_kg_m2 * wheel.max_speed_rad_s for wheel in wheels])
    least = np.linalg.eigvalsh(rig.inertia_less_wheels_kg_m2[free][:, free])[0]
    most = np.linalg.eigvalsh(np.array(rig.body.inertia_kg_m2)[free][:, free])[-1]
    return Design(float(least), float(most), float(torque_nm), float(momentum_nms), k1, k2, saturation_rad)


def bound(design: Design, limits: Envelope) -> Bound:
    """Raises NotCertified where there is none."""
    unit_rad_s = design.k1 / design.k2
    model = eigenaxis_model(
        design.k2 / unit_rad_s, design.saturation_rad, limits.target_rate_rad_s / unit_rad_s
    )
    start = Cylinder(limits.initial_error_rad, limits.initial_rate_rad_s / unit_rad_s)
    stored_nms = limits.initial_momentum_nms + limits.disturbance_nm * limits.horizon_s
    disturbance = _disturbance(design, limits, stored_nms)

    cap = rate_cap(model, disturbance, start.rate)
    rate_rad_s = unit_rad_s * (cap or max(1.0, start.rate))
    needed_nms = stored_nms + design.most_inertia_kg_m2 * rate_rad_s
    if needed_nms > design.momentum_nms:
        raise NotCertified(
            f"a wheel may saturate: the wheels hold {design.momentum_nms:.3g} N m s in every direction, "
            f"and a run may need {needed_nms:.3g} ({stored_nms:.3g} stored by the horizon, "
            f"the rest for a rate of {rate_rad_s:.3g} rad/s)"
        )
    if cap is None:
        asked_nm = design.most_inertia_kg_m2 * (design.k1 + design.k2 * rate_rad_s)
        raise NotCertified(
            "the rate has no bound: torque clipping, actuator error and gyroscopic coupling together can "
            f"outweigh the damping k2 (the wheels give {design.torque_nm:.3g} N m; "
            f"the law may ask for {asked_nm:.3g})"
        )
    estimate = upper_estimate(model, start, disturbance)
    t_s = np.linspace(0, limits.horizon_s, _POINTS)
    error_rad = estimate(t_s * unit_rad_s)
    if (lost := error_rad + limits.attitude_error_rad >= math.pi).any():
        cause = "the initial error and rate are" if lost[0] else "the disturbances or the target's rate are"
        raise NotCertified(
            f"the bound reaches half a turn at {t_s[lost][0]:.3g} s, where the law has no error axis: "
            f"{cause} too large for these gains"
        )
    return Bound(t_s, error_rad, estimate.steady_rad, rate_rad_s, needed_nms)


def _disturbance(design: Design, limits: Envelope, stored_nms: float) -> Disturbance:
    least, most, torque_nm, _, k1, k2, saturation_rad = design
    unit_rad_s, chord = k1 / k2, 2 * math.sin(min(saturation_rad, math.pi) / 2)
    sensed = k1 * limits.attitude_error_rad / chord + k2 * limits.gyro_error_rad_s

    def size(sizes: Sizes) -> Any:
        commanded = k1 * sizes.command
        clipped = np.maximum(0.0, most * (commanded + sensed) - torque_nm) / least
        outside = (limits.disturbance_nm + stored_nms * sizes.rate * unit_rad_s) / least
        inside = limits.actuator_error * commanded + (1 + limits.actuator_error) * (sensed + clipped)
        return (outside + inside) / unit_rad_s**2

    return size
