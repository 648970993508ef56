"""A run in memory, in lockstep and in this process: for scripts, studies and tests."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from airbearing.core.channels import Batch, Columns, Event, Tap, full_name, joined, unpack
from airbearing.core.errors import InputError, suggestion
from airbearing.flight.loop import Loop
from airbearing.sim_hw.simulator import DirectLink
from airbearing.tools.run.assembly import Assembly, Plan
from airbearing.tools.run.scenario import Scenario, load_scenario


@dataclass(frozen=True)
class Result:
    summary: dict[str, Any]
    channels: dict[str, Columns]
    events: list[Event]

    def __getitem__(self, channel: str) -> Columns:
        name = full_name(channel)
        if name not in self.channels:
            raise InputError(f"the run has no channel '{channel}'; {suggestion(name, self.channels)}")
        return self.channels[name]


def simulate(
    scenario: Scenario | str | Path,
    changes: Mapping[str, object] | None = None,
    keep: Iterable[str] | None = None,
) -> Result:
    """Flies a scenario as `run --link direct --fast` does. `keep` limits the channels that are returned."""
    if not isinstance(scenario, Scenario):
        scenario = load_scenario(scenario, changes)
    elif changes:
        scenario = scenario.changed(changes)
    return fly_in_memory(Assembly(Plan(scenario)), keep)


def fly_in_memory(assembly: Assembly, keep: Iterable[str] | None = None) -> Result:
    scenario, cycle, simulator = assembly.plan.scenario, assembly.cycle, assembly.simulator
    assert simulator is not None
    if scenario.duration_s == math.inf:
        raise (scenario.key / "duration_s").error("is missing, and a run in lockstep needs an end")
    kept = None if keep is None else set(map(full_name, keep))
    pieces: dict[str, list[Columns]] = {}
    events: list[Event] = []

    def take(batch: Batch) -> bool:
        channels = unpack(batch, assembly.sources[batch.source])
        events.extend(batch.events)
        for name, columns in (channels | assembly.judge.take(channels, batch.events)).items():
            if kept is None or name in kept:
                pieces.setdefault(name, []).append(
                    {field: column.copy() for field, column in columns.items()}
                )
        return True

    simulator.record(take, scenario.log_period_ns)
    link = assembly.extended(DirectLink(cycle.bus, simulator), take)
    loop = Loop(cycle, link, Tap(cycle.frame, take, scenario.log_period_ns))
    loop.chores.clear()
    loop.run(scenario.duration_s)
    simulator.close()
    events.sort(key=lambda event: event.t_s)
    return Result(assembly.judge.summary(), {name: joined(parts) for name, parts in pieces.items()}, events)
