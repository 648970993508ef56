"""Thrusters: each pulse is a load on the plant, which integrates to its edges."""

import math
from typing import Any

import numpy as np

from airbearing.core.kernels import bind, kernel
from airbearing.core.records import Record, Records, layout
from airbearing.core.vector import inline
from airbearing.drivers.devices.main_valve import MainValve
from airbearing.drivers.devices.thruster import Thruster, valve_period_s
from airbearing.sim_hw.history import due
from airbearing.sim_hw.world import Model, World

_SAME_S = 1e-9
_ALWAYS_OPEN = np.ones(1, MainValve.COMMAND)
_USE = layout(open_s=float, gas_kg=float, pulses=int)
"""Since the start: how long it has given thrust, the gas that took, and the number of pulses."""


class ThrusterModel(Model):
    FAULTS = ("stuck", "dead")

    def __init__(self, world: World, settings: Any) -> None:
        thrusters = world.rig.of(Thruster)
        if not thrusters:
            raise (world.key / "thruster").error("is given, but the rig has no thrusters")
        times = dict.fromkeys(("min_pulse_s", "opening_delay_s", "lost_s", "commanded_until_s"), float)
        self._valves = valves = world.sensors(thrusters, flow_kg_s=float, newest=int, forced=int, **times)
        valves["commanded_until_s"] = -math.inf
        # A delayed pulse may still be under way when the next is commanded.
        depth = 2 + math.ceil(
            max(thruster.longest_delay_s for thruster in thrusters) / valve_period_s(world.rig)
        )
        pulses = world.plant.add_loads(depth * len(thrusters)).reshape(len(thrusters), depth)
        pulses["torque_nm"] = np.array([thruster.torque_nm for thruster in thrusters])[:, None]
        use = world.frame.records("/truth/thruster", _USE, [thruster.name for thruster in thrusters])
        clock = world.plant.clock
        commands, main = world.bus.commands["thruster"], world.bus.commands.get(MainValve.KIND, _ALWAYS_OPEN)
        world.before_step.append(bind(_fire, valves, commands, main, pulses, use, clock))
        world.after_step.append(bind(_report, valves, world.bus.readings["thruster"], clock))

    def misbehave(self, fault: str, index: int) -> None:
        """A stuck valve stays open, and a dead one shut."""
        self._valves["forced"][index] = 1 if fault == "stuck" else -1


@kernel
def _fire(
    valves: Records, commands: Records, main: Records, pulses: Records, use: Records, clock: Record
) -> None:
    now_s, step_s = clock.t_ns * 1e-9, clock.period_ns * 1e-9
    for index in range(len(valves)):
        valve, command, used = valves[index], commands[index], use[index]
        open_s = command.open_s if valve.forced == 0 else valve.forced * math.inf
        if open_s > _SAME_S and main[0].open:
            _open(valve, pulses[index], used, now_s, open_s, step_s)
        # The valve's own timer runs on, so a command that comes late cannot repeat a pulse.
        command.open_s, valve.forced = max(0.0, command.open_s - step_s), 0
        for slot in range(pulses.shape[1]):
            pulse = pulses[index, slot]
            used.open_s += max(0.0, min(pulse.end_s, now_s + step_s) - max(pulse.start_s, now_s))
        used.gas_kg = used.open_s * valve.flow_kg_s


@inline
def _open(valve: Record, pulses: Records, used: Record, now_s: float, open_s: float, step_s: float) -> None:
    """Starts a pulse, or lengthens the one that is commanded up to this instant."""
    if valve.commanded_until_s < now_s - _SAME_S:
        slot = (valve.newest + 1) % len(pulses)
        # An emulated board gives a long pulse a step at a time, so a whole step is never too short.
        too_short = open_s < valve.min_pulse_s - _SAME_S and abs(open_s - step_s) > _SAME_S
        if too_short or pulses[slot].end_s > now_s + _SAME_S:
            return
        pulses[slot].start_s = max(now_s + valve.opening_delay_s, pulses[valve.newest].end_s)
        valve.newest = slot
        used.pulses += 1
    valve.commanded_until_s = now_s + min(open_s, step_s)
    pulse = pulses[valve.newest]
    pulse.end_s = valve.commanded_until_s + valve.opening_delay_s - valve.lost_s


@kernel
def _report(valves: Records, readings: Records, clock: Record) -> None:
    for index in range(len(valves)):
        if due(valves[index], clock):
            readings[index].t_ns, readings[index].valid = clock.t_ns, True
