"""The simulated emergency stop."""

import math

from airbearing.core.tables import NonNegative, Table
from airbearing.sim_hw.world import Model, World


class EmergencyStopModel(Model):
    class Settings(Table):
        pressed_at_s: NonNegative = math.inf
        released_at_s: NonNegative = math.inf

    def __init__(self, world: World, settings: Settings) -> None:
        readings, t_ns = world.bus.readings["emergency_stop"], world.plant.t_ns

        def sense() -> None:
            readings["t_ns"], readings["valid"] = t_ns[0], True
            readings["pressed"] = settings.pressed_at_s <= t_ns[0] / 1e9 < settings.released_at_s

        world.after_step.append(sense)
