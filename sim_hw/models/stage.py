"""The laser source's two stages. They stand off the platform, so they are no part of the plant."""

import math

import numpy as np
from msgspec import field

from airbearing.core.kernels import bind, kernel
from airbearing.core.records import Record, Records
from airbearing.drivers.devices.stage import Stage, stage_turn
from airbearing.sim_hw.dynamics import HINGE, move_hinge
from airbearing.sim_hw.models._servo import Servos, ServoSettings
from airbearing.sim_hw.models.scene import Scene
from airbearing.sim_hw.scene.places import Place, Track
from airbearing.sim_hw.world import Model, World


class StageModel(Model):
    class Settings(ServoSettings):
        track: Track = field(default_factory=lambda: Track(position_m=(0.0, 5.0, 0.0)))
        """Where the source is. Its base is level, and faces the pivot from where it starts."""

    FAULTS = ("stuck",)

    def __init__(self, world: World, settings: Settings) -> None:
        if not world.rig.of(Stage):
            raise (world.key / "stage").error("is given, but the rig has no stages")
        hinges = np.zeros(2, HINGE)
        self._servos = Servos(world, "stage", hinges, settings)
        world.before_step.append(bind(_move, hinges, world.plant.clock))
        self._track, (x_m, y_m, _) = settings.track, settings.track.position_m
        self._heading_rad = math.atan2(-y_m, -x_m)
        if "camera" in world.rig.devices:
            world.model(Scene).carriers["stages"] = self._place_at

    def misbehave(self, fault: str, index: int) -> None:
        self._servos.jam(index)

    def _place_at(self, t_ns: int) -> Place:
        azimuth_rad, elevation_rad = self._servos.angle_at(0, t_ns), self._servos.angle_at(1, t_ns)
        return Place(self._track.at(t_ns), stage_turn(self._heading_rad + azimuth_rad, elevation_rad))


@kernel
def _move(hinges: Records, clock: Record) -> None:
    for index in range(len(hinges)):
        hinge = hinges[index]
        hinge.start_angle_rad, hinge.start_rate_rad_s = hinge.angle_rad, hinge.rate_rad_s
        move_hinge(hinge, clock.period_ns * 1e-9)
