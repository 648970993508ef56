"""A second rigid body, which tumbles freely or under the gravity gradient of a circular orbit.

With n the orbit's rate and r̂ = (cos nt, sin nt, 0) in lab axes, the torque is 3 n² r̂ × I r̂.
"""

import dataclasses
import math

from airbearing.core.kernels import bind, kernel
from airbearing.core.records import Record, layout
from airbearing.core.rotation import angle_of, quat, relative, turned, unrotate
from airbearing.core.tables import NO_ROTATION, Positive, Quaternion, Table, Vector
from airbearing.core.vector import Vec, cross, inline, mat, norm, put, vec
from airbearing.drivers.body import Body, Inertia
from airbearing.drivers.rig import Lab
from airbearing.sim_hw.plant import Plant
from airbearing.sim_hw.world import Model, World

_GAUSS_POINTS = (0.5 - math.sqrt(3) / 6, 0.5 + math.sqrt(3) / 6)
_TRUTH = layout(quat=4, rate_rad_s=3, momentum_lab_nms=3)


class TargetModel(Model):
    class Settings(Table):
        quat: Quaternion = NO_ROTATION
        rate_rad_s: Vector = (0.0, 0.0, 0.0)
        """In its own axes."""
        inertia_kg_m2: Inertia = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
        orbit_period_s: Positive | None = None
        """Of a circular orbit about the lab's z. Left out, there is no gravity gradient."""

    def __init__(self, world: World, settings: Settings) -> None:
        body = Body(inertia_kg_m2=settings.inertia_kg_m2, mass_kg=1.0)
        self.plant = plant = Plant(dataclasses.replace(world.rig, body=body, lab=Lab(), devices={}))
        """Its `history` and `clock` give the target's motion at any recent time."""
        plant.body["quat"], plant.body["rate_rad_s"] = settings.quat, settings.rate_rad_s
        if settings.orbit_period_s:
            orbit_rad_s, (load,) = math.tau / settings.orbit_period_s, plant.add_loads(1)
            world.before_step.append(bind(_load_gradient, load, plant.body, plant.clock, orbit_rad_s))
        world.before_step.append(plant.start())
        shown = world.frame.record("/truth/target", _TRUTH)
        world.before_log.append(bind(_show, shown, world.truth, plant.body, world.plant.body))


@inline
def _gradient_nm(body: Record, t_s: float, ahead_s: float, orbit_rad_s: float) -> Vec:
    turn_rad = (vec(body.rate_rad_s) + vec(body.acceleration_rad_s2) * (0.5 * ahead_s)) * ahead_s
    phase_rad = orbit_rad_s * (t_s + ahead_s)
    radial = unrotate(turned(quat(body.quat), turn_rad), Vec(math.cos(phase_rad), math.sin(phase_rad), 0.0))
    return cross(radial, mat(body.inertia_kg_m2) @ radial) * (3.0 * orbit_rad_s**2)


@kernel
def _load_gradient(load: Record, body: Record, clock: Record, orbit_rad_s: float) -> None:
    """A line through the tick's two Gauss points, which has the right impulse to fourth order."""
    t_s, period_s = clock.t_ns * 1e-9, clock.period_ns * 1e-9
    early_s, late_s = _GAUSS_POINTS[0] * period_s, _GAUSS_POINTS[1] * period_s
    early_nm = _gradient_nm(body, t_s, early_s, orbit_rad_s)
    slope_nm_s = (_gradient_nm(body, t_s, late_s, orbit_rad_s) - early_nm) / (late_s - early_s)
    put(load.torque_nm, early_nm - slope_nm_s * early_s)
    put(load.slope_nm_s, slope_nm_s)
    load.start_s, load.end_s = t_s, math.inf


@kernel
def _show(shown: Record, truth: Record, target: Record, chaser: Record) -> None:
    put(shown.quat, quat(target.quat))
    put(shown.rate_rad_s, vec(target.rate_rad_s))
    put(shown.momentum_lab_nms, vec(target.momentum_lab_nms))
    error = relative(quat(target.quat), quat(chaser.quat))
    truth.match_error_rad = angle_of(error)
    truth.match_rate_error_rad_s = norm(vec(chaser.rate_rad_s) - unrotate(error, vec(target.rate_rad_s)))
