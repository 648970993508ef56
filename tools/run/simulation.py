"""A run in memory, in lockstep and in this process: for scripts, studies and tests."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from airbearing.core.channels import Batch, Channel, Columns, Event, Tap, full_name, joined, unpack
from airbearing.core.errors import InputError, RunError, suggestion
from airbearing.core.flat import data_frame
from airbearing.core.records import view
from airbearing.core.tables import dump
from airbearing.core.vector import Array
from airbearing.flight.loop import Loop
from airbearing.flight.state import State, read_only
from airbearing.sim_hw.simulator import DirectLink, Simulator
from airbearing.tools.run.assembly import Assembly, Plan
from airbearing.tools.run.error_channel import ERROR
from airbearing.tools.run.scenario import Scenario, load_scenario


@dataclass(frozen=True)
class Result:
    summary: dict[str, Any]
    channels: dict[str, Columns]
    events: list[Event]
    _declared: dict[str, Channel] = field(repr=False)

    def __getitem__(self, channel: str) -> Columns:
        name = full_name(channel)
        if name not in self.channels:
            raise InputError(f"the run has no channel '{channel}'; {suggestion(name, self.channels)}")
        return self.channels[name]

    def table(self, channel: str) -> Any:
        """A pandas DataFrame, indexed by `t_s`."""
        columns = self[channel]
        return data_frame(self._declared[full_name(channel)], columns)


class TrueState(NamedTuple):
    """The simulated platform, as read-only arrays that change in place."""

    quat: Array
    rate_rad_s: Array

    @classmethod
    def of(cls, simulator: Simulator) -> "TrueState":
        return cls(*(read_only(view(simulator.world.plant.body, name)) for name in cls._fields))


def changed_scenario(scenario: Scenario | str | Path, changes: Mapping[str, object] | None) -> Scenario:
    if not isinstance(scenario, Scenario):
        return load_scenario(scenario, changes)
    return scenario.changed(changes) if changes else scenario


def simulate(
    scenario: Scenario | str | Path,
    changes: Mapping[str, object] | None = None,
    keep: Iterable[str] | None = None,
) -> Result:
    """Flies a scenario as `run --link direct --fast` does. `keep` limits the channels that are returned."""
    return fly_in_memory(Assembly(Plan(changed_scenario(scenario, changes))), keep)


def fly_in_memory(assembly: Assembly, keep: Iterable[str] | None = None) -> Result:
    scenario = assembly.plan.scenario
    if scenario.duration_s == math.inf:
        raise (scenario.key / "duration_s").error("is missing, and a run in lockstep needs an end")
    return _Flight(assembly, keep).end_at(scenario.duration_s)


class Simulation:
    """A run that goes on only when it is stepped. `state` is what a law sees, and `truth` what is so."""

    def __init__(
        self,
        scenario: Scenario | str | Path,
        changes: Mapping[str, object] | None = None,
        keep: Iterable[str] | None = None,
    ) -> None:
        assembly = Assembly(Plan(changed_scenario(scenario, changes), operated=True))
        assert assembly.simulator is not None
        self._flight, self._cycle = _Flight(assembly, keep), assembly.cycle
        self._rig, self._duration_s = assembly.plan.scenario.rig, assembly.plan.scenario.duration_s
        self.state, self.truth = State(assembly.cycle.context), TrueState.of(assembly.simulator)
        self._result: Result | None = None
        self._sent = 0

    def step(self, duration_s: float | None = None) -> bool:
        """Flies one tick, or this long. False once the scenario's duration is over."""
        if self._result is not None:
            raise RunError("the run has been finished")
        if duration_s is not None and not 0 < duration_s < 1e9:
            raise InputError(f"a step must last a finite time above zero, not {duration_s}")
        ticks = max(1, round((duration_s or 0.0) * self._rig.rate_hz))
        end_ns = self._rig.tick_ns(min(self._duration_s, 1e9))
        self._flight.loop.step_until(min(end_ns, self._next_ns + ticks * self._rig.period_ns))
        return self._next_ns < end_ns

    def send(self, name: str, /, **arguments: object) -> None:
        """Flies one tick, with an operator's command in it. Raises as a `Client` does if it is refused."""
        answers: list[Event] = []
        listeners, self._sent = self._cycle.frame.listeners, self._sent + 1
        self._cycle.commander.submit(id := f"python.{self._sent}", name, dump(arguments))
        listeners.append(answers.append)
        try:
            self.step()
        finally:
            listeners.remove(answers.append)
        answer = next((e for e in answers if e.kind == "answer" and e.data["id"] == id), None)
        if answer is None:
            raise RunError(f"{name} was not sent, since the scenario's duration is over")
        if answer.data["status"] == "rejected":
            raise (InputError if answer.data["invalid"] else RunError)(f"{name} was rejected: {answer.text}")

    def finish(self) -> Result:
        """Ends the run where it stands, and judges it."""
        self._result = self._result or self._flight.end_at(self._next_ns / 1e9)
        return self._result

    @property
    def _next_ns(self) -> int:
        return self._flight.loop.t_ns + self._rig.period_ns


class _Flight:
    def __init__(self, assembly: Assembly, keep: Iterable[str] | None) -> None:
        cycle, simulator, period_ns = assembly.cycle, assembly.simulator, assembly.plan.scenario.log_period_ns
        assert simulator is not None
        self._assembly, self._simulator = assembly, simulator
        self._kept = None if keep is None else set(map(full_name, keep))
        self._pieces: dict[str, list[Columns]] = {}
        self._events: list[Event] = []
        simulator.record(self._take, period_ns)
        link = assembly.extended(DirectLink(cycle.bus, simulator), self._take)
        self.loop = Loop(cycle, link, Tap(cycle.frame, self._take, period_ns))
        self.loop.chores.clear()

    def end_at(self, t_s: float) -> Result:
        self.loop.run(t_s)
        self._simulator.close()
        self._events.sort(key=lambda event: event.t_s)
        channels = {name: joined(parts) for name, parts in self._pieces.items()}
        declared = {channel.name: channel for channel in (*self._assembly.channels, ERROR)}
        return Result(self._assembly.judge.summary(), channels, self._events, declared)

    def _take(self, batch: Batch) -> bool:
        channels = unpack(batch, self._assembly.sources[batch.source])
        self._events.extend(batch.events)
        for name, columns in (channels | self._assembly.judge.take(channels, batch.events)).items():
            if self._kept is None or name in self._kept:
                self._pieces.setdefault(name, []).append(
                    {key: column.copy() for key, column in columns.items()}
                )
        return True
