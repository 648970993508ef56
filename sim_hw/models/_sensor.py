"""What the models of sensors that look only at the body's motion share."""

from collections.abc import Callable

from airbearing.core.kernels import bind
from airbearing.core.records import Field, Records
from airbearing.sim_hw.world import World


def attach(world: World, kind: str, sample: Callable[..., object], draws: int, **fields: Field) -> Records:
    """Has `sample(sensors, readings, history, clock, noise)` run each tick; `draws` is per reading."""
    devices = world.rig.devices[kind]
    sensors, noise = world.sensors(devices, **fields), world.noise(kind, draws * len(devices))
    plant = world.plant
    world.after_step.append(
        bind(sample, sensors, world.bus.readings[kind], plant.history, plant.clock, noise.pool)
    )
    return sensors
