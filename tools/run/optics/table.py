"""The built-in relay's optical loops on the simulated bench alone, for studies of the mirrors."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from airbearing.core.records import new_record
from airbearing.drivers.devices.mirror import Mirror, Role
from airbearing.sim_hw.models.narrow_camera import NarrowCameraModel
from airbearing.sim_hw.optics.bench import BEAM, SETTING, Bench
from airbearing.sim_hw.world import World
from airbearing.tools.run.optics.loops import Loops
from airbearing.tools.run.scenario import load_scenario


class OpticalTable:
    """The beam is lit, and does what `setting` says. Only the mirror of the given role steers."""

    def __init__(self, role: Role, changes: Mapping[str, object] | None = None) -> None:
        scenario = load_scenario("relay", changes)
        world = World(scenario.rig, {"rig": scenario.truth.get("rig", {})}, scenario.key, scenario.seed)
        self.setting, self._beam = new_record(SETTING, lit=True, target_visible=True), new_record(BEAM)
        self._loops = loops = Loops(scenario)
        self._cameras = world.model(NarrowCameraModel) if role == "fine" else None
        loops.link = Bench(loops.bus, world.rig, self.setting, self._beam, scenario.seed)
        loops.cameras = [lookout.readings for lookout in world.model(NarrowCameraModel).lookouts]
        index = [mirror.role for mirror in scenario.rig.of(Mirror)].index(role)
        self.mirror, self.command = loops.bus.readings["mirror"][index], loops.bus.commands["mirror"][index]
        self.command["steer"] = True
        self.bus, self.t_ns = loops.bus, 0

    def tick(self) -> None:
        self.t_ns += self.bus.rig.period_ns
        if self._cameras:
            self._loops.link.read(self.t_ns)
            self._cameras.step(self.t_ns, self._beam)
        self._loops.tick(self.t_ns)

    def run(self, duration_s: float) -> NDArray[np.complex128]:
        """For each sample, the beam's miss at the board and the mirror's angle, as left + i·up."""
        angles = self._beam["leaving_rad"], self._beam["target_rad"], self.mirror["angle_rad"]
        samples = np.empty((round(duration_s * self.bus.rig.rate_hz), 3, 2))
        for sample in samples:
            self.tick()
            sample[:] = angles
        leaving_rad, target_rad, mirror_rad = (samples @ (1, 1j)).T
        return np.array([leaving_rad - target_rad, mirror_rad])

    def shake(self, frequency_hz: float, size_rad: float) -> None:
        """Whirls the arriving beam round, as a rotor does."""
        self.setting["rotors"], self.setting["rotor_jitter_rad"][0] = 1, size_rad
        self.setting["rotor_speed_rad_s"][0] = 2 * np.pi * frequency_hz

    def loop_gain(self, frequency_hz: float) -> complex:
        """Measured in closed loop: the mirror's answer to the miss that is left."""
        self.shake(frequency_hz, 1e-4)
        self.run(0.3)
        miss_rad, mirror_rad = self.run(0.2)
        return complex(-np.vdot(miss_rad, mirror_rad) / np.vdot(miss_rad, miss_rad))
