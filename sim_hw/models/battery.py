"""The simulated battery."""

import math

from airbearing.core.tables import NonNegative, Positive, Table
from airbearing.sim_hw.models._supply import attach_supply
from airbearing.sim_hw.world import Model, World


class BatteryModel(Model):
    class Settings(Table):
        voltage_v: NonNegative | None = None
        lasts_s: Positive = math.inf

    def __init__(self, world: World, settings: Settings) -> None:
        attach_supply(world, "battery", "voltage_v", "min_v", settings.voltage_v, settings.lasts_s)
