"""The plant: the body with whatever rotors, hinges and loads the models put on it."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from airbearing.core.kernels import bind, kernel
from airbearing.core.records import Layout, Record, Records, cell, new_record, records_from
from airbearing.core.rotation import quat, rotate, unrotate
from airbearing.core.tables import NO_ROTATION
from airbearing.core.vector import dot, put, vec
from airbearing.drivers.devices._motor import Motor
from airbearing.drivers.rig import MAX_DEVICES, Rig
from airbearing.sim_hw.dynamics import BODY, HINGE, LOAD, ROTOR, hinge_inertia, momentum_terms, spin_axis
from airbearing.sim_hw.history import CLOCK, ENTRY, remember
from airbearing.sim_hw.integrator import integrate

_HISTORY_S = 2.5


class _Pool:
    """Records that models claim one lot after another, and that the integrator sees as one array."""

    def __init__(self, kind: Layout) -> None:
        self._records = np.zeros(8 * MAX_DEVICES, kind)
        self.used = self._records[:0]

    def claim(self, count: int) -> Records:
        start = len(self.used)
        self.used = self._records[: start + count]
        return self.used[start:]


class Plant:
    """Models add their parts and set the first rates and angles; then `start` is called, once."""

    def __init__(self, rig: Rig) -> None:
        self.clock = new_record(CLOCK, period_ns=rig.period_ns)
        self.t_ns = cell(self.clock, "t_ns")
        self.history = np.zeros(math.ceil(_HISTORY_S * rig.rate_hz) + 3, ENTRY)
        self.body = body = records_from(BODY, [rig.body])[0]
        body["quat"] = NO_ROTATION
        body["inertia_kg_m2"] = rig.inertia_less_wheels_kg_m2
        body["weight_n"] = rig.weight_n
        body["earth_rate_lab_rad_s"] = rig.lab.earth_rate_lab_rad_s
        body["yaw_only"] = rig.body.bearing == "yaw"
        body["max_step_s"] = rig.period_ns / 1e9
        self._rotors, self._hinges, self._loads = _Pool(ROTOR), _Pool(HINGE), _Pool(LOAD)

    @property
    def hinges(self) -> Records:
        """All so far: a rotor's `hinge` is an index into these."""
        return self._hinges.used

    @property
    def rotors(self) -> Records:
        return self._rotors.used

    def add_rotors(self, motors: Sequence[Motor]) -> Records:
        """Fields are filled from the motors' keys of the same names."""
        rotors = self._rotors.claim(len(motors))
        rotors[:] = records_from(ROTOR, motors)
        rotors["hinge"], rotors["motor_gain"] = -1, 1.0
        for motor in motors:
            if motor.control == "speed":
                self.limit_step(0.2 / motor.speed_bandwidth_rad_s)
            if motor.static_friction_nm > 0:
                self.limit_step(0.01)
        return rotors

    def add_hinges(self, count: int) -> Records:
        return self._hinges.claim(count)

    def add_loads(self, count: int) -> Records:
        return self._loads.claim(count)

    def limit_step(self, step_s: float) -> None:
        self.body["max_step_s"] = min(self.body["max_step_s"], step_s)

    def start(self) -> Callable[[], bool]:
        """Returns the call that advances the plant by one tick, and says False if it has diverged."""
        parts = self.body, self._rotors.used, self.hinges
        bind(_start, *parts, self.history, self.clock)()
        return bind(_advance, *parts, self._loads.used, self.history, self.clock)


@kernel
def _start(body: Record, rotors: Records, hinges: Records, history: Records, clock: Record) -> None:
    q = quat(body.quat)
    rate = vec(body.rate_rad_s) + unrotate(q, vec(body.earth_rate_lab_rad_s))
    for index in range(len(rotors)):
        rotor = rotors[index]
        rotor.momentum_nms = rotor.inertia_kg_m2 * (rotor.speed_rad_s + dot(spin_axis(rotor, hinges), rate))
    for index in range(len(hinges)):
        hinge = hinges[index]
        axis = vec(hinge.axis)
        hinge.momentum_nms = dot(axis, hinge_inertia(hinge) @ (rate + axis * hinge.rate_rad_s))
    inertia, carried_nms = momentum_terms(body, rotors, hinges, 0.0)
    put(body.inertial_rate_rad_s, rate)
    put(body.momentum_lab_nms, rotate(q, inertia @ rate + carried_nms))
    remember(history, clock, body)


@kernel
def _advance(
    body: Record, rotors: Records, hinges: Records, loads: Records, history: Records, clock: Record
) -> bool:
    if not integrate(body, rotors, hinges, loads, clock.t_ns + clock.period_ns):
        return False
    clock.t_ns += clock.period_ns
    remember(history, clock, body)
    return True
