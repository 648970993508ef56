"""The direction of gravity, which gives the two tilts.

Away from the pivot the sensor also feels the body's turning. The centripetal part is taken off; the part from
angular acceleration counts as noise, since the gyro's noise would swamp an estimate of it.
"""

from typing import Any

from airbearing.core.kernels import kernel
from airbearing.core.records import Record, Records
from airbearing.core.rotation import compose, conjugate, quat, rotate, turn_between, unrotate
from airbearing.core.vector import X_AXIS, Y_AXIS, Z_AXIS, Vec, cross, inline, norm, put, unit, vec
from airbearing.flight.context import Context, UnsuitableError
from airbearing.flight.estimation._aid import Aid
from airbearing.flight.estimation._filter import attitude_at, observe, wanted


@kernel
def _observe(
    filter_: Record,
    trail: Records,
    sensors: Records,
    readings: Records,
    watches: Records,
    observations: Records,
) -> None:
    for index in range(len(sensors)):
        sensor, reading = sensors[index], readings[index]
        if wanted(filter_, watches[index], reading):
            q, arm_m, rate = (
                attitude_at(filter_, trail, reading.t_ns),
                vec(sensor.position_m),
                vec(filter_.rate_rad_s),
            )
            force = rotate(quat(sensor.mount_quat), vec(reading.specific_force_m_s2))
            force_lab = rotate(q, force - cross(rate, cross(rate, arm_m)))
            step_s = (reading.t_ns - sensor.t_ns) * 1e-9
            swing_m_s2 = norm(cross(rate - vec(sensor.rate_rad_s), arm_m)) / step_s if step_s > 0.0 else 0.0
            if sensor.smoothing_s > 0.0:
                force_lab = _smoothed(filter_, trail, sensor, force_lab, step_s)
            sensor.t_ns = reading.t_ns
            put(sensor.rate_rad_s, rate)
            turn_lab_rad = turn_between(unit(force_lab), Z_AXIS)
            sigma_rad = (sensor.noise_m_s2 + 3.0 * swing_m_s2) / sensor.gravity_m_s2
            observe(observations[index], reading.t_ns, X_AXIS, turn_lab_rad.x, sigma_rad)
            observe(observations[index], reading.t_ns, Y_AXIS, turn_lab_rad.y, sigma_rad)


@inline
def _smoothed(filter_: Record, trail: Records, sensor: Record, force_lab: Vec, step_s: float) -> Vec:
    """Two low-pass stages in the gyro's own non-rotating frame, which corrections do not disturb."""
    to_lab = compose(quat(filter_.quat), conjugate(quat(trail[(filter_.trail_length - 1) % len(trail)].quat)))
    sensor.count += 1
    share = max(1.0 / sensor.count, step_s / (0.5 * sensor.smoothing_s + step_s))
    put(sensor.once_m_s2, vec(sensor.once_m_s2) * (1.0 - share) + unrotate(to_lab, force_lab) * share)
    put(sensor.twice_m_s2, vec(sensor.twice_m_s2) * (1.0 - share) + vec(sensor.once_m_s2) * share)
    return rotate(to_lab, vec(sensor.twice_m_s2))


class AccelerometerAid(Aid):
    KERNEL = _observe
    SENSOR = {
        "mount_quat": 4,
        "position_m": 3,
        "noise_m_s2": float,
        "smoothing_s": float,
        "gravity_m_s2": float,
        "t_ns": int,
        "rate_rad_s": 3,
        "count": int,
        "once_m_s2": 3,
        "twice_m_s2": 3,
    }

    def __init__(self, context: Context, *arguments: Any) -> None:
        if context.rig.lab.gravity_m_s2 == 0:
            raise UnsuitableError("an accelerometer gives no attitude in a lab without gravity")
        super().__init__(context, *arguments)
        self.sensors["gravity_m_s2"] = context.rig.lab.gravity_m_s2
