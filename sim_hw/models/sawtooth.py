"""A sawtooth disturbance, peak · (2 frac(t / period + phase) − 1), integrated exactly to its edges."""

import math

import numpy as np

from airbearing.core.kernels import bind, kernel
from airbearing.core.records import Record, Records, layout, new_record
from airbearing.core.tables import Positive, Table, Vector
from airbearing.core.vector import put, vec
from airbearing.sim_hw.world import Model, World

_MAX_TEETH_A_TICK = 100


class SawtoothModel(Model):
    class Settings(Table):
        period_s: Positive
        torque_nm: Vector = (0.0, 0.0, 0.0)
        acceleration_rad_s2: Vector = (0.0, 0.0, 0.0)
        """The peak in body axes, as a torque or per unit inertia. The two add up."""
        phase: float = 0.0
        """As a fraction of the period."""

    def __init__(self, world: World, settings: Settings) -> None:
        teeth, plant = math.ceil(1 / (world.rig.rate_hz * settings.period_s)), world.plant
        if teeth > _MAX_TEETH_A_TICK:
            raise (world.key / "sawtooth" / "period_s").error(
                f"puts over {_MAX_TEETH_A_TICK} teeth in a tick"
            )
        wave = new_record(
            layout(peak_nm=3, period_s=float, phase=float),
            peak_nm=np.add(settings.torque_nm, plant.body["inertia_kg_m2"] @ settings.acceleration_rad_s2),
            period_s=settings.period_s,
            phase=settings.phase % 1.0,
        )
        world.before_step.append(bind(_load, plant.add_loads(teeth + 1), wave, plant.clock))


@kernel
def _load(loads: Records, wave: Record, clock: Record) -> None:
    """A load for each tooth that the coming tick can touch."""
    first = math.floor(clock.t_ns * 1e-9 / wave.period_s + wave.phase)
    for index in range(len(loads)):
        load = loads[index]
        load.start_s = (first + index - wave.phase) * wave.period_s
        load.end_s = load.start_s + wave.period_s
        put(load.torque_nm, -vec(wave.peak_nm))
        put(load.slope_nm_s, vec(wave.peak_nm) * (2.0 / wave.period_s))
