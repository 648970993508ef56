"""The simulated air supply."""

import math

from airbearing.core.tables import NonNegative, Positive, Table
from airbearing.sim_hw.models._supply import attach_supply
from airbearing.sim_hw.world import Model, World


class AirSupplyModel(Model):
    class Settings(Table):
        pressure_pa: NonNegative | None = None
        lasts_s: Positive = math.inf

    def __init__(self, world: World, settings: Settings) -> None:
        attach_supply(world, "air_supply", "pressure_pa", "min_pa", settings.pressure_pa, settings.lasts_s)
