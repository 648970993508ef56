"""A distant target, fixed or moving, and the azimuth and elevation sensors that look at it.

The target's direction is its first one turned by `rate · t + sway · sin(2π t / period)`, in lab axes.
"""

import math

import numpy as np

from airbearing.core.kernels import bind, kernel
from airbearing.core.records import Record, Records, layout, records_from
from airbearing.core.rotation import compose, from_rotvec, quat, rotate, turn_between, unrotate
from airbearing.core.tables import Direction, Positive, Table, Vector
from airbearing.core.vector import X_AXIS, Array, Vec, cross, inline, norm, put, unit, vec
from airbearing.sim_hw.history import due, motion_at
from airbearing.sim_hw.noise import normal
from airbearing.sim_hw.world import Model, World

_KIND = "line_of_sight"
_PATH = layout(direction_lab=3, rate_lab_rad_s=3, sway_lab_rad=3, sway_period_s=float)
_TRUTH = layout(direction_lab=3, azimuth_rad=float, elevation_rad=float, error_rad=float)
"""The angles are those of the first sensor."""
_HALF_STEP_S = 1e-4


class LineOfSightModel(Model):
    class Settings(Table):
        direction_lab: Direction | None = None
        azimuth_rad: float = 0.0
        elevation_rad: float = 0.0
        """In place of the direction: the angles that a sensor along the lab's x would read."""
        rate_lab_rad_s: Vector = (0.0, 0.0, 0.0)
        sway_lab_rad: Vector = (0.0, 0.0, 0.0)
        """The amplitude of a sine, as a rotation vector."""
        sway_period_s: Positive = 20.0
        hidden_s: tuple[tuple[float, float], ...] = ()
        """Each is a from and a to."""

        def __post_init__(self) -> None:
            if self.direction_lab and (self.azimuth_rad or self.elevation_rad):
                raise ValueError("takes either direction_lab or the two angles")
            if max(abs(self.azimuth_rad), abs(self.elevation_rad)) >= math.pi / 2:
                raise ValueError("each angle must be under 90 deg; for a target behind, give direction_lab")

    def __init__(self, world: World, settings: Settings) -> None:
        if _KIND not in world.rig.devices:
            raise (world.key / _KIND).error(
                "describes a target, but the rig has no [[line_of_sight]] to see it"
            )
        devices, plant = world.rig.devices[_KIND], world.plant
        by_angles = unit(Vec(1.0, math.tan(settings.azimuth_rad), math.tan(settings.elevation_rad)))
        (path,) = records_from(_PATH, [settings])
        path["direction_lab"] = settings.direction_lab or by_angles
        sensors = world.sensors(devices, mount_quat=4, field_rad=float, noise_rad=float)
        noise, hidden_s = world.noise(_KIND, 2 * len(devices)), np.reshape(settings.hidden_s, (-1, 2))
        readings = world.bus.readings[_KIND]
        world.after_step.append(
            bind(_sample, sensors, readings, plant.history, plant.clock, noise.pool, path, hidden_s)
        )
        shown = world.frame.record(f"/truth/{_KIND}", _TRUTH)
        world.before_log.append(bind(_show, shown, world.truth, plant.body, path, sensors[0]))


@inline
def _direction_lab(path: Record, t_s: float) -> Vec:
    sway_rad = vec(path.sway_lab_rad) * math.sin(math.tau * t_s / path.sway_period_s)
    return rotate(from_rotvec(vec(path.rate_lab_rad_s) * t_s + sway_rad), vec(path.direction_lab))


@kernel
def _sample(
    sensors: Records,
    readings: Records,
    history: Records,
    clock: Record,
    noise: Record,
    path: Record,
    hidden_s: Array,
) -> None:
    for index in range(len(sensors)):
        sensor, reading = sensors[index], readings[index]
        if not due(sensor, clock):
            continue
        t_s = sensor.taken_ns * 1e-9
        to_lab = compose(motion_at(history, clock, sensor.taken_ns).quat, quat(sensor.mount_quat))
        p = unrotate(to_lab, _direction_lab(path, t_s))
        azimuth_rad = math.atan2(p.y, p.x) + normal(noise, sensor.noise_rad)
        elevation_rad = math.atan2(p.z, p.x) + normal(noise, sensor.noise_rad)
        seen = max(abs(azimuth_rad), abs(elevation_rad)) < sensor.field_rad
        for spell in range(len(hidden_s)):
            seen = seen and not hidden_s[spell, 0] <= t_s < hidden_s[spell, 1]
        reading.azimuth_rad, reading.elevation_rad = (azimuth_rad, elevation_rad) if seen else (0.0, 0.0)
        reading.t_ns, reading.valid = sensor.stamp_ns, seen


@kernel
def _show(shown: Record, truth: Record, body: Record, path: Record, sensor: Record) -> None:
    t_s, q = body.t_ns * 1e-9, quat(body.quat)
    direction = _direction_lab(path, t_s)
    p = unrotate(compose(q, quat(sensor.mount_quat)), direction)
    put(shown.direction_lab, direction)
    shown.azimuth_rad, shown.elevation_rad = math.atan2(p.y, p.x), math.atan2(p.z, p.x)
    shown.error_rad = truth.target_error_rad = norm(turn_between(X_AXIS, p))
    chord = _direction_lab(path, t_s + _HALF_STEP_S) - _direction_lab(path, t_s - _HALF_STEP_S)
    carried = cross(rotate(q, vec(body.rate_rad_s)), direction)
    truth.target_rate_error_rad_s = norm(chord / (2.0 * _HALF_STEP_S) - carried)
