"""The platform seated on its pedestal with the air off, so that no torque turns it in the lab."""

import numpy as np

from airbearing.core.tables import Table
from airbearing.sim_hw.world import Model, World

_GROUND_KG_M2 = 1e12


class Pedestal(Model):
    class Settings(Table):
        seated: bool = True

    def __init__(self, world: World, settings: Settings) -> None:
        if not settings.seated:
            return
        if any(world.settings.rate_rad_s):
            raise (world.key / "rate_rad_s").error("must be zero while the platform is seated")
        world.plant.body["inertia_kg_m2"] = _GROUND_KG_M2 * np.eye(3)
