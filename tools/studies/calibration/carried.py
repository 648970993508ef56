"""What the platform's moving parts add to its momentum, and its thrusters to the outside impulse."""

import numpy as np
from scipy.spatial.transform import Rotation

from airbearing.core.errors import InputError
from airbearing.core.tables import Vector
from airbearing.core.vector import Array
from airbearing.drivers.devices.cmg import Cmg
from airbearing.drivers.devices.deck import Deck
from airbearing.drivers.devices.slider import Slider
from airbearing.drivers.devices.thruster import Thruster
from airbearing.drivers.devices.wheel import Wheel
from airbearing.tools.studies.calibration.recording import Recording

CHANNELS = ("wheel", "cmg", "deck", "slider", "thruster_command")


class Carried:
    """At the times `t_s`, in body axes, beyond what the rig's `inertia_kg_m2` and `cg_offset_m` describe."""

    def __init__(self, recording: Recording, t_s: Array, rate_rad_s: Array) -> None:
        self._recording, self._t_s, self._rate_rad_s = recording, t_s, rate_rad_s
        self.momentum_nms, self.impulse_nms, self.cg_shift_m = np.zeros((3, len(t_s), 3))
        self.known = np.ones(len(t_s), bool)
        """Whether every part was being read."""
        rig = recording.rig
        for index, wheel in enumerate(rig.of(Wheel)):
            (speed_rad_s,) = self._read("wheel", index, "speed_rad_s")
            self.momentum_nms += np.outer(wheel.inertia_kg_m2 * speed_rad_s, wheel.axis)
        for index, cmg in enumerate(rig.of(Cmg)):
            self._add_cmg(index, cmg)
        for index, deck in enumerate(rig.of(Deck)):
            angle_rad, rate = self._read("deck", index, "angle_rad", "rate_rad_s")
            self._add_hinged(np.array(deck.inertia_kg_m2), (0.0, 0.0, 1.0), angle_rad, rate)
        for index, slider in enumerate(rig.of(Slider)):
            self._add_slider(index, slider)
        for index, thruster in enumerate(rig.of(Thruster)):
            self._add_thruster(index, thruster)

    def _read(self, kind: str, index: int, *fields: str) -> Array:
        samples = self._recording.readings(kind, index, *fields)
        self.known &= samples.covers(self._t_s)
        return samples.at(self._t_s).reshape(len(self._t_s), -1).T

    def _add_hinged(
        self, inertia_kg_m2: Array, axis: Vector, angle_rad: Array, rate_rad_s: Array
    ) -> Rotation:
        turn = Rotation.from_rotvec(np.outer(angle_rad, axis))
        own_rad_s = turn.apply(self._rate_rad_s + np.outer(rate_rad_s, axis), inverse=True)
        self.momentum_nms += turn.apply(own_rad_s @ inertia_kg_m2)
        return turn

    def _add_cmg(self, index: int, cmg: Cmg) -> None:
        speed_rad_s, *gimbal = self._read(
            "cmg", index, "speed_rad_s", "gimbal_angle_rad", "gimbal_rate_rad_s"
        )
        whole_kg_m2 = cmg.hinged_inertia_kg_m2 + cmg.inertia_kg_m2 * np.outer(cmg.spin_axis, cmg.spin_axis)
        turn = self._add_hinged(whole_kg_m2, cmg.gimbal_axis, *gimbal)
        self.momentum_nms += turn.apply(np.outer(cmg.inertia_kg_m2 * speed_rad_s, cmg.spin_axis))

    def _add_slider(self, index: int, slider: Slider) -> None:
        (position_m,) = self._read("slider", index, "position_m")
        move_m, rate = np.outer(position_m, slider.axis), self._rate_rad_s
        place_m = slider.origin_m + move_m
        velocity_m_s = np.cross(rate, place_m) + np.gradient(move_m, self._t_s, axis=0)
        at_zero = np.cross(slider.origin_m, np.cross(rate, slider.origin_m))
        self.momentum_nms += slider.mass_kg * (np.cross(place_m, velocity_m_s) - at_zero)
        self.cg_shift_m += move_m * slider.mass_kg / self._recording.rig.body.mass_kg

    def _add_thruster(self, index: int, thruster: Thruster) -> None:
        commands, period_s = self._recording["thruster_command"], self._recording.rig.period_ns / 1e9
        t_s, asked_s = commands["t_s"][:-1], commands["open_s"][:-1, index]
        steps_s = np.diff(commands["t_s"])
        if not asked_s.any():
            return
        if np.median(steps_s) > 1.5 * period_s:
            raise InputError("the log leaves out ticks, and thruster pulses with them; log every tick")
        open_s = np.minimum(asked_s, steps_s)
        ended = (open_s > 0) & ((open_s < steps_s - 1e-9) | (commands["open_s"][1:, index] == 0))
        thrust_s = open_s - thruster.lost_s * ended
        total_s = np.cumsum(thrust_s)
        corners_s = np.column_stack([t_s, t_s + open_s]).ravel() + thruster.opening_delay_s
        so_far_s = np.interp(self._t_s, corners_s, np.column_stack([total_s - thrust_s, total_s]).ravel())
        self.impulse_nms += np.outer(so_far_s, thruster.torque_nm)
