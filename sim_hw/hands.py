"""What people do to a floating platform: push it, hold it, and seat it on its pedestal."""

from typing import NamedTuple

import numpy as np

from airbearing.core.rotation import Quat, quat, relative, to_rotvec
from airbearing.core.tables import Vector
from airbearing.sim_hw.world import World

_GRIP_RAD_S = 10.0
"""The platform in a hand is a critically damped spring of this frequency."""
_GRIP_A_TICK = 0.25
"""Any stiffer, and a torque that is set once a tick would ring."""
_SLIDING_TIME_CONSTANTS = 5


class _Touch(NamedTuple):
    kind: str
    start_ns: int
    end_ns: float
    torque_nm: Vector
    start_quat: Quat


class Hands:
    def __init__(self, world: World) -> None:
        self._plant, self._period_ns = world.plant, world.rig.period_ns
        self._steady_nm = np.array(world.settings.external_torque_nm)
        self._grip_rad_s = min(_GRIP_RAD_S, _GRIP_A_TICK * world.rig.rate_hz)
        self.touches: list[_Touch] = []

    def touch(self, kind: str, end_ns: float, torque_nm: Vector) -> None:
        plant = self._plant
        self.touches.append(_Touch(kind, plant.t_ns[0], end_ns, torque_nm, Quat(*plant.body["quat"])))

    def before_step(self) -> None:
        body, now_ns, grip = self._plant.body, self._plant.t_ns[0], self._grip_rad_s
        self.touches = [touch for touch in self.touches if now_ns < touch.end_ns]
        torque_nm = self._steady_nm.copy()
        for push in self._of("push"):
            torque_nm += np.multiply(push.torque_nm, min(1.0, (push.end_ns - now_ns) / self._period_ns))
        holds, seats = self._of("hold"), self._of("seat")
        if holds or seats:
            slip_rad = to_rotvec(relative(holds[0].start_quat, quat(body["quat"]))) if holds else np.zeros(3)
            pull_rad_s2 = grip**2 * np.array(slip_rad) + 2 * grip * body["rate_rad_s"]
            torque_nm -= body["inertia_kg_m2"] @ pull_rad_s2
        body["steady_torque_nm"] = torque_nm
        # As the air goes, friction stops the platform, and then nothing turns it.
        sliding_ns = 1e9 * _SLIDING_TIME_CONSTANTS / (2 * grip)
        body["seated"] = bool(seats) and now_ns - seats[0].start_ns >= sliding_ns

    def _of(self, kind: str) -> list[_Touch]:
        return [touch for touch in self.touches if touch.kind == kind]
