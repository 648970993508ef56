"""On-off thrusters. Once a valve period the wanted torque τ becomes a pulse for each valve.

The duties u solve Σ uᵢ bᵢ = τ with 0 ≤ uᵢ ≤ capᵢ on the least gas, bᵢ being a thruster's torque. With no
solution, τ is shortened, as a whole or axis by axis. What is lost to the shortest pulse may be carried over.
"""

import itertools
import math
from typing import Literal

import numpy as np

from airbearing.core.kernels import bind, kernel
from airbearing.core.messages import BRAKING
from airbearing.core.records import Record, Records, layout, new_record, records_from
from airbearing.core.tables import Table
from airbearing.core.vector import IDENTITY, ZERO, Array, Vec, dot, inline, norm, put, times, unit, vec
from airbearing.drivers.device import Device
from airbearing.drivers.devices.main_valve import MainValve
from airbearing.drivers.devices.thruster import Thruster, valve_period_s
from airbearing.flight.allocation._simplex import VARIABLE, minimise
from airbearing.flight.allocation._span import direction_text, facet_normals
from airbearing.flight.capacity import Capacity
from airbearing.flight.components import Allocation, Inlet
from airbearing.flight.context import Context, UnsuitableError
from airbearing.flight.safety.motion import Motion

_SAME_S = 1e-9
_WORTH_OF_TORQUE = 1e4
"""In gas, where the most wasteful thruster's costs 1: so torque comes first."""
_LEAST_REACH = 0.02
"""The share of the weakest thruster's torque under which a direction counts as out of reach."""

_VALVE = layout(
    torque_nm=3,
    min_pulse_s=float,
    max_pulse_s=float,
    pulse_step_s=float,
    lost_s=float,
    cap=float,  # Of the duty.
    may_hold_open=bool,
    forced=int,  # For a test: 1 to fire it for as long as it may, −1 to keep it shut.
    stuck=bool,  # Found to be stuck open, so that the others work against it.
    direct_s=float,
    closes_s=float,
    duty=float,  # Over the last tick, as far as is known.
)
_MODULATOR = layout(
    axes=3,
    free_axes=3,
    period_s=float,
    tick_s=float,
    carry=bool,
    on_off=bool,
    per_axis=bool,
    in_charge=bool,
    cut_off=bool,  # Whether the main valve is kept shut.
    direct=bool,  # For one tick: each valve gives its `direct_s` too.
    driven_s=float,
    next_s=float,
    request_nm=3,  # For one tick, while another set is in charge. It is always met by PWM with carry.
    fired_nms=3,  # The impulse of the period that begins in this tick, less a law's own.
    mean_torque_nm=3,
    short=bool,
)
_VALUES = layout(remainder_nms=3, gas_kg=float)


class _Settings(Table):
    modulation: Literal["pwm_carry", "pwm", "on_off"] = "pwm_carry"
    saturation: Literal["keep_direction", "per_axis"] = "keep_direction"
    watch: bool = True
    """Whether to look for stuck and dead valves. An outside torque equal to a thruster's looks like one."""


class Thrusters(Allocation):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        devices = context.rig.of(Thruster)
        if not devices:
            raise UnsuitableError("the rig has no thrusters")
        self.settings = settings = context.settings("thrusters", _Settings)
        period_s = valve_period_s(context.rig)
        self.valves = valves = records_from(_VALVE, devices)
        valves["max_pulse_s"] = np.minimum(valves["max_pulse_s"], period_s)
        valves["cap"] = [device.duty_cap(period_s) for device in devices]
        self.modulator = new_record(
            _MODULATOR,
            free_axes=context.rig.free_axes,
            period_s=period_s,
            tick_s=context.period_s,
            carry=settings.modulation == "pwm_carry",
            on_off=settings.modulation == "on_off",
            per_axis=settings.saturation == "per_axis",
        )
        self.delay_s = max(device.longest_delay_s for device in devices)
        self._values = context.frame.record("/thrusters", _VALUES, sparse=True)
        self._normals: dict[tuple[bool, ...], Array] = {}
        self._choose_axes((False, False, False))
        # Each thruster's torque; then how much is met of the demand's three parts; then the first basis.
        variables = np.zeros(len(devices) + 6, VARIABLE)
        flows_kg_s = np.array([device.flow_kg_s for device in devices])
        gas_per_impulse = flows_kg_s / np.linalg.norm(valves["torque_nm"], axis=1)
        variables["cost"] = [*gas_per_impulse / gas_per_impulse.max(), *[-_WORTH_OF_TORQUE] * 3, 0, 0, 0]
        variables["column"][-3:] = np.eye(3)
        shared = context.state, self.modulator, self._values, valves, flows_kg_s, variables
        devices_io: tuple[Records, ...] = context.watches["thruster"], context.bus.commands["thruster"]
        self._main = context.bus.commands.get(MainValve.KIND, np.ones(1, MainValve.COMMAND))
        devices_io += (self._main,)
        self.allocate = bind(_drive, *shared, *devices_io, True)
        self.idle = bind(_drive, *shared, *devices_io, False)
        self._drive = self.idle, self.allocate
        self.measure = bind(_measure, context.state, context.component(Motion).record, valves, *devices_io)
        self.obey, context.valves_due = self._obey, self._due
        most_s = valves["cap"] * period_s
        self.inlets = {"valve_thrust_s": Inlet(valves["direct_s"], devices, 0 * most_s, most_s)}

    def _obey(self, in_charge: bool) -> None:
        state, modulator = self.context.state, self.modulator
        modulator["direct"] = True
        self._drive[in_charge]()
        modulator["direct"] = False
        if not in_charge:
            state["delivered_torque_nm"] += modulator["mean_torque_nm"]

    def _due(self) -> bool:
        state, modulator = self.context.state, self.modulator
        handed_over = modulator["in_charge"] != (self.context.active.allocation is self)
        afresh = handed_over or state["t_s"] - modulator["driven_s"] > state["dt_s"] + _SAME_S
        return bool(afresh or state["t_s"] > modulator["next_s"] - 0.5 * modulator["tick_s"])

    def reset(self) -> None:
        self.modulator["driven_s"] = -math.inf
        self._choose_axes(self.context.active.law.AXES)

    def start_braking(self) -> None:
        self.modulator["driven_s"] = -math.inf

    def directions(self) -> Array:
        torques_nm = self.valves["torque_nm"][self._working() & ~self.modulator["cut_off"]]
        return np.array(torques_nm / np.linalg.norm(torques_nm, axis=1, keepdims=True))

    def leak_nm(self) -> Array:
        return np.array((self.stuck() & ~self.modulator["cut_off"]) @ self.valves["torque_nm"])

    def stuck(self) -> Records:
        """For each valve, whether it was found to be stuck open since the last `clear`."""
        return self.valves["stuck"] & ~self.context.watches["thruster"]["usable"]

    def check(self, axes: tuple[bool, ...]) -> None:
        if missing := self._unreached(axes):
            raise UnsuitableError(f"the thrusters only push, and none gives torque towards {missing}")

    def can_do_without(self, device: Device) -> bool | None:
        if device.KIND != "thruster":
            return None
        if self.context.active.allocation is not self:
            return not self.stuck().any()
        return self._unreached(tuple(self.modulator["axes"] > 0)) is None

    def capacity(self) -> Capacity:
        """The weaker of each two opposite directions counts for both."""
        normals, reach_nm = self.reach(tuple(self.modulator["axes"] > 0))
        latency_s = self.delay_s + self.modulator["period_s"] - self.context.period_s
        rows = normals / np.maximum(reach_nm, 1e-9)[:, None]
        return Capacity(rows if len(rows) else np.zeros((1, 3)), np.zeros((1, 3)), latency_s)

    def reach(self, axes: tuple[bool, ...]) -> tuple[Array, Array]:
        """The faces of the set of mean torques within `axes`: their outward normals and their distances."""
        if axes not in self._normals:
            self._normals[axes] = facet_normals(self.valves["torque_nm"], axes)
        normals, working = self._normals[axes], self._working()
        along_nm = normals @ self.valves["torque_nm"].T
        pushed_nm = np.maximum(along_nm, 0.0) @ (self.valves["cap"] * working)
        return normals, pushed_nm + along_nm @ self.stuck()

    def _choose_axes(self, needed: tuple[bool, ...]) -> None:
        """As many of the bearing's free axes as the thrusters can serve at once."""
        free = self.context.rig.free_axes.tolist()
        choices = [(True, False)[: 2 - need] if f else (False,) for need, f in zip(needed, free, strict=True)]
        served = (axes for axes in itertools.product(*choices) if not self._unreached(axes))
        self.modulator["axes"] = max(served, key=sum, default=free)

    def _unreached(self, axes: tuple[bool, ...]) -> str | None:
        normals, reach_nm = self.reach(axes)
        weakest_nm = (np.linalg.norm(self.valves["torque_nm"], axis=1) * self.valves["cap"]).min()
        if (reach_nm > _LEAST_REACH * weakest_nm).all():
            return None
        return direction_text(normals[reach_nm.argmin()])

    def _working(self) -> Records:
        return self.context.health.working("thruster")


@kernel
def _measure(
    state: Record, motion: Record, valves: Records, watches: Records, commands: Records, main: Records
) -> None:
    thrust_nm = ZERO
    for index in range(len(valves)):
        valve = valves[index]
        leaking = valve.stuck and not watches[index].usable
        valve.duty = (
            1.0 if leaking else thrust_in_tick_s(valve, commands[index].open_s, state.dt_s) / state.dt_s
        )
        valve.duty = valve.duty if main[0].open else 0.0
        thrust_nm = thrust_nm + vec(valve.torque_nm) * valve.duty
    put(motion.thrust_nm, thrust_nm)


@kernel
def _drive(
    state: Record,
    modulator: Record,
    values: Record,
    valves: Records,
    flows_kg_s: Array,
    variables: Records,
    watches: Records,
    commands: Records,
    main: Records,
    in_charge: bool,
) -> None:
    wanted_nm = vec(state.torque_nm) if in_charge else vec(modulator.request_nm)
    main[0].open = not modulator.cut_off
    put(modulator.request_nm, ZERO)
    put(modulator.fired_nms, ZERO)
    # Nothing is carried across a handover, a stall or a time disarmed.
    if in_charge != modulator.in_charge or state.t_s - modulator.driven_s > state.dt_s + _SAME_S:
        put(values.remainder_nms, ZERO)
        modulator.next_s = state.t_s
    modulator.in_charge, modulator.driven_s = in_charge, state.t_s
    if state.t_s > modulator.next_s - 0.5 * modulator.tick_s:
        modulator.next_s = state.t_s + modulator.period_s
        _start_pulses(state, wanted_nm, modulator, values, valves, variables, watches)
    for index in range(len(valves)):
        valve = valves[index]
        open_s = valve.closes_s - state.t_s
        commands[index].open_s = open_s if watches[index].usable and open_s > _SAME_S else 0.0
        values.gas_kg += thrust_in_tick_s(valve, commands[index].open_s, modulator.tick_s) * flows_kg_s[index]
    if in_charge:
        put(state.delivered_torque_nm, vec(modulator.mean_torque_nm))
        state.saturated = modulator.short


@inline
def thrust_in_tick_s(valve: Record, open_s: float, tick_s: float) -> float:
    """What a pulse loses to the valve's delays is booked to its last tick."""
    ends = 0.0 < open_s < tick_s + _SAME_S and (open_s < tick_s - _SAME_S or valve.cap < 1.0)
    return open_s - float(valve.lost_s) if ends else min(open_s, tick_s)


@inline
def _start_pulses(
    state: Record,
    wanted_nm: Vec,
    modulator: Record,
    values: Record,
    valves: Records,
    variables: Records,
    watches: Records,
) -> None:
    # Braking makes do with the valves that are left, so an axis that they lack must not hold up the others.
    braking, period_s, leak_nm = state.mode == BRAKING, modulator.period_s, ZERO
    axes = vec(modulator.free_axes) if braking else vec(modulator.axes)
    for index in range(len(valves)):
        valve = valves[index]
        valve.stuck = valve.stuck and not watches[index].usable
        if valve.stuck and not modulator.cut_off:
            leak_nm = leak_nm + times(vec(valve.torque_nm), axes)
    for index in range(len(valves)):
        valve, torque_nm = valves[index], times(vec(valves[index].torque_nm), axes)
        put(variables[index].column, unit(torque_nm))
        cap = 1.0 if valve.may_hold_open and dot(torque_nm, leak_nm) < 0.0 else valve.cap
        variables[index].most = (
            norm(torque_nm) * cap if watches[index].usable and not modulator.cut_off else 0.0
        )
    demand_nm = times(wanted_nm - leak_nm + vec(values.remainder_nms) / period_s, axes)
    modulator.short = _share_out(variables, demand_nm, modulator.per_axis or braking)
    fired_nms, remainder_nms, direct_nms = leak_nm * period_s, ZERO, ZERO
    for index in range(len(valves)):
        valve, variable = valves[index], variables[index]
        full_nm = norm(times(vec(valve.torque_nm), axes))
        exact_s = period_s * variable.value / full_nm if variable.most > 0.0 else 0.0
        if modulator.direct and watches[index].usable and not modulator.cut_off:
            exact_s = max(exact_s, min(exact_s + valve.direct_s, period_s * valve.cap))
        exact_s = period_s * valve.cap * (valve.forced > 0) if valve.forced else exact_s
        on_off = modulator.on_off and modulator.in_charge and not (braking or modulator.direct)
        pulse_s = _pulse_s(valve, exact_s, on_off)
        if valve.cap < 1.0 and exact_s > 0.5 * (1.0 + valve.cap) * period_s:
            pulse_s = period_s
        thrust_s = pulse_s - valve.lost_s if 0.0 < pulse_s < period_s - _SAME_S else pulse_s
        valve.closes_s = state.t_s + pulse_s
        fired_nms = fired_nms + vec(valve.torque_nm) * thrust_s
        if modulator.direct and valve.direct_s > 0.0:
            modulator.short = modulator.short or thrust_s == 0.0
            direct_nms = direct_nms + vec(valve.torque_nm) * min(thrust_s, valve.direct_s)
        else:
            remainder_nms = remainder_nms + vec(valve.torque_nm) * (exact_s - thrust_s)
    put(
        values.remainder_nms,
        times(remainder_nms, axes) if modulator.carry or braking or not modulator.in_charge else ZERO,
    )
    put(modulator.fired_nms, fired_nms - direct_nms)
    put(modulator.mean_torque_nm, fired_nms / period_s)


@inline
def _share_out(variables: Records, demand_nm: Vec, per_axis: bool) -> bool:
    """Leaves each thruster's mean torque in its variable, and says whether they fall short."""
    first = len(variables) - 6
    for axis in range(3):
        part_nm = times(demand_nm, IDENTITY[axis]) if per_axis else demand_nm if axis == 0 else ZERO
        put(variables[first + axis].column, -unit(part_nm))
        variables[first + axis].most = norm(part_nm)
    minimise(variables)
    short = False
    for index in range(first, first + 3):
        short = short or variables[index].value < variables[index].most * (1.0 - 1e-9)
    return short


@inline
def _pulse_s(valve: Record, thrust_s: float, on_off: bool) -> float:
    """The command that gives thrust for about this long, or zero if that is too short for the valve."""
    longest_s: float = valve.max_pulse_s
    if on_off:
        pulse_s = longest_s if thrust_s > 0.5 * longest_s - _SAME_S else 0.0
    else:
        full = thrust_s > longest_s - _SAME_S and valve.cap == 1.0
        pulse_s = longest_s if full else min(longest_s, thrust_s + valve.lost_s)
    if valve.pulse_step_s > 0.0:
        pulse_s = math.floor(pulse_s / valve.pulse_step_s + 1e-6) * valve.pulse_step_s
    usable = thrust_s > _SAME_S and pulse_s > max(valve.min_pulse_s - _SAME_S, valve.lost_s)
    return pulse_s if usable else 0.0
