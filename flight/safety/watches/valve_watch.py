"""Finds stuck and dead valves from the platform's motion, since nothing reads a valve.

An observer follows the total momentum under the commanded pulses; how hard it must pull is the torque that
they do not explain. A valve is blamed when that has been its own torque, or the lack of it, for a while.
"""

import math

import numpy as np

from airbearing.core.kernels import bind, kernel
from airbearing.core.messages import DRIVING_MODES
from airbearing.core.records import Record, Records, layout, new_record
from airbearing.core.vector import ZERO, Vec, cross, dot, inline, mat, norm, put, times, unit, vec
from airbearing.drivers.devices.gyro import Gyro
from airbearing.drivers.devices.thruster import Thruster
from airbearing.flight.allocation.thrusters import Thrusters
from airbearing.flight.components import Task
from airbearing.flight.context import Context, UnsuitableError

_MEMORY_S = 0.25
_MATCH_WITHIN = 0.3
"""Of the torque that the fault would give."""
_INERTIA_ERROR = 0.3
_UNBIDDEN_SHARE = 0.12

_OBSERVER = layout(axes=3, memory_s=float, noise_nm=float, momentum_nms=3, running=bool)
_SUSPECT = layout(duty=float, unbidden=float, doubt_s=float, dead=bool)


class ValveWatch(Task):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        thrusters = context.component(Thrusters)
        if not thrusters.settings.watch:
            raise UnsuitableError("control.thrusters.watch is off")
        rig, gyro = context.rig, context.rig.of(Gyro)[0]
        gyro_hz = rig.reading_rate_hz(gyro)
        memory_s = max(_MEMORY_S, 6 * (thrusters.delay_s + gyro.delay_s + 1 / gyro_hz))
        noise_rad_s = math.hypot(gyro.noise_rad_rts * math.sqrt(gyro_hz), gyro.step_rad * gyro_hz)
        noise_nm = 2 * noise_rad_s * np.max(rig.body.inertia_kg_m2) / memory_s
        self._observer = new_record(_OBSERVER, axes=rig.free_axes, memory_s=memory_s, noise_nm=noise_nm)
        self._valves, self._suspects = thrusters.valves, np.zeros(len(thrusters.valves), _SUSPECT)
        valves = self._suspects, self._valves, context.watches["thruster"], context.bus.commands["thruster"]
        self._culprit = bind(_watch, context.state, self._observer, *valves)
        self.observe = self._observe

    def _observe(self) -> None:
        if (index := self._culprit()) < 0:
            return
        device = self.context.rig.of(Thruster)[index]
        if self._suspects["dead"][index]:
            self.context.fault("valve_dead", f"{device.name} is commanded open, but gives no torque", device)
        else:
            self._valves["stuck"][index] = True
            self.context.fault("valve_stuck", f"the platform turns as if {device.name} were open", device)
        self._observer["running"] = False


@kernel
def _watch(
    state: Record, observer: Record, suspects: Records, valves: Records, watches: Records, commands: Records
) -> int:
    """The index of the valve to blame, or −1."""
    rate, axes, share = vec(state.rate_rad_s), vec(observer.axes), state.dt_s / observer.memory_s
    momentum_nms = mat(state.inertia_kg_m2) @ rate + vec(state.stored_momentum_nms)
    armed, impulse_nms = state.mode in DRIVING_MODES, ZERO
    for index in range(len(valves)):
        valve, suspect = valves[index], suspects[index]
        thrust_s = valve.duty * state.dt_s
        impulse_nms = impulse_nms + vec(valve.torque_nm) * thrust_s
        suspect.duty += (thrust_s / state.dt_s - suspect.duty) * share
        if not observer.running:
            suspect.duty = suspect.unbidden = suspect.doubt_s = 0.0
    expected_nms = vec(observer.momentum_nms) + impulse_nms
    expected_nms = expected_nms + (vec(state.known_torque_nm) - cross(rate, momentum_nms)) * state.dt_s
    if state.stalled or not observer.running:
        expected_nms = momentum_nms
    put(observer.momentum_nms, expected_nms + (momentum_nms - expected_nms) * share)
    observer.running = armed
    unexplained_nm, commanded_nm = times(momentum_nms - expected_nms, axes) / observer.memory_s, ZERO
    for index in range(len(valves)):
        commanded_nm = commanded_nm + times(vec(valves[index].torque_nm), axes) * suspects[index].duty
    culprit, best = -1, 0.0
    for index in range(len(valves)):
        suspect = suspects[index]
        fit = _fit(suspect, valves[index], observer, unexplained_nm, commanded_nm)
        suspect.doubt_s = suspect.doubt_s + state.dt_s if fit > 0.0 and watches[index].usable else 0.0
        if armed and suspect.doubt_s > observer.memory_s and fit > best:
            culprit, best = index, fit
    return culprit


@inline
def _fit(suspect: Record, valve: Record, observer: Record, unexplained_nm: Vec, commanded_nm: Vec) -> float:
    """Above zero if a fault of this valve explains the torque; the higher, the better."""
    torque_nm = times(vec(valve.torque_nm), vec(observer.axes))
    size_nm, along_nm = norm(torque_nm), dot(unexplained_nm, unit(torque_nm))
    if _MATCH_WITHIN * size_nm * valve.cap <= observer.noise_nm:
        return 0.0
    # Once the opposite valve fights it, a stuck valve looks just as that one would if dead. The difference
    # is in how it began: with a torque that no missing thrust could explain.
    unbidden = abs(along_nm) - max(0.0, -math.copysign(1.0, along_nm) * dot(commanded_nm, unit(torque_nm)))
    suspect.unbidden = max(suspect.unbidden, unbidden / size_nm) if abs(along_nm) > 0.1 * size_nm else 0.0
    suspect.dead = along_nm < 0.0
    fault_nm = torque_nm * (-valve.cap if suspect.dead else 1.0)
    # A wrong inertia misjudges the commanded torque, but only as far as the platform answers it.
    slack_nm = _INERTIA_ERROR * min(norm(commanded_nm), norm(commanded_nm + unexplained_nm))
    if abs(along_nm) - slack_nm < 0.5 * norm(fault_nm):
        return 0.0
    if (suspect.duty > 0.7 * valve.cap) != suspect.dead:
        return 0.0
    match = _MATCH_WITHIN - norm(unexplained_nm - fault_nm) / norm(fault_nm)
    return match if (suspect.unbidden < _UNBIDDEN_SHARE) == suspect.dead else 0.0
