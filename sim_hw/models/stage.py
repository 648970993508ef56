"""The laser source's two stages. They stand off the platform, so they are no part of the plant."""

import numpy as np

from drivers.devices.stage import Stage
from drivers.kernels import bind, kernel
from drivers.records import Record, Records
from sim_hw.dynamics import HINGE, move_hinge
from sim_hw.models._servo import Servos, ServoSettings
from sim_hw.world import Model, World


class StageModel(Model):
    Settings = ServoSettings  # type: ignore[assignment]
    FAULTS = ("stuck",)

    def __init__(self, world: World, settings: ServoSettings) -> None:
        if not world.rig.of(Stage):
            raise (world.key / "stage").error("is given, but the rig has no stages")
        hinges = np.zeros(2, HINGE)
        self._servos = Servos(world, "stage", hinges, settings)
        world.before_step.append(bind(_move, hinges, world.plant.clock))

    def misbehave(self, fault: str, index: int) -> None:
        self._servos.jam(index)


@kernel
def _move(hinges: Records, clock: Record) -> None:
    for index in range(len(hinges)):
        hinge = hinges[index]
        hinge.start_angle_rad, hinge.start_rate_rad_s = hinge.angle_rad, hinge.rate_rad_s
        move_hinge(hinge, clock.period_ns * 1e-9)
