"""Injects each fault, checks what comes of it, and keeps the tables of docs/safety.md true."""

import os
from collections import Counter, defaultdict

import numpy as np
import pytest

from airbearing.flight.safety.alarms import ALARMS
from airbearing.flight.safety.faults import FAULTS
from airbearing.tools.run.scenario import load_scenario
from airbearing.tools.run.simulation import simulate
from airbearing.tools.studies.montecarlo.as_built import draw
from tests.docs import fault_sweep
from tests.docs.pages import assert_documented, documented_rows, markdown_table
from tests.support import faults

HEADER = ("Device", "Injected", "First fault", "Outcome", "Rate left (°/s)")


def table_of(rig):
    """Also the impacts that have no excuse. Faults of one device that end alike share a row."""
    rows, preventable = defaultdict(list), []
    for case in (case for case in fault_sweep.cases() if case.rig == rig):
        flights = [fault_sweep.fly(case, number) for number in range(fault_sweep.MOMENTS)]
        preventable += [(case, number) for number, flight in enumerate(flights) if flight.preventable]
        raised = ", ".join(
            f"`{name}`" for name in sorted({name for flight in flights for name in flight.faults})
        )
        outcomes = Counter(flight.outcome for flight in flights).most_common()
        outcome = (
            outcomes[0][0] if len(outcomes) == 1 else ", ".join(f"{count} {word}" for word, count in outcomes)
        )
        key = case.kind or "none", raised or "none", outcome
        rows[key].append((case.label, max(flight.rate_left_deg_s for flight in flights)))
    lines = [
        (kind, ", ".join(label for label, _ in row), raised, outcome, f"{max(r for _, r in row):.2f}")
        for (kind, raised, outcome), row in rows.items()
    ]
    return markdown_table(HEADER, lines), preventable


@pytest.mark.parametrize("rig", fault_sweep.RIGS)
def test_each_injected_fault_ends_as_the_table_says(rig):
    if os.environ.get("FAULT_SWEEP"):
        table, preventable = table_of(rig)
        assert_documented("safety.md", rig, table)
        assert not preventable
    rows = documented_rows("safety.md", rig)
    for number, case in enumerate(case for case in fault_sweep.cases() if case.rig == rig):
        ((_, _, raised, outcome, rate_left),) = (
            row for row in rows if row[0] == (case.kind or "none") and case.label in row[1].split(", ")
        )
        flight = fault_sweep.fly(case, number % fault_sweep.MOMENTS)
        assert not flight.preventable, (case, flight)
        assert flight.outcome in outcome and all(name in raised for name in flight.faults), (case, flight)
        assert flight.rate_left_deg_s < 1.2 * float(rate_left) + 0.1, (case, flight)


@pytest.mark.parametrize("name", ["slew", "serial-wheels", "serial-cmgs", "serial-thrusters"])
def test_no_fault_and_no_alarm_in_100_clean_runs(name):
    scenario = load_scenario(name, {"duration_s": 12, "log.rate_hz": 1})
    summaries = (simulate(scenario, {"seed": seed}, keep=[]).summary for seed in range(100))
    assert [found for summary in summaries for found in summary["faults"] + summary["alarms"]] == []


@pytest.mark.parametrize("name", ["slew", "serial-wheels", "serial-cmgs", "serial-thrusters"])
def test_nothing_stops_the_flight_of_a_platform_that_differs_from_its_rig(name):
    scenario, rng = load_scenario(name, {"log.rate_hz": 1}), np.random.default_rng(0)
    for seed in range(10):
        summary = simulate(scenario, draw(scenario, rng).changes | {"seed": seed}, keep=[]).summary
        assert summary["final_mode"] == "armed", (seed, summary["faults"])


@pytest.mark.parametrize("seed", range(5))
def test_wheel_failure_passes(seed):
    result = simulate("wheel-failure", {"seed": seed})
    assert result.summary["passed"] and faults(result) == [("wheel_failed", "isolate")]


def test_the_fault_table_is_documented():
    rows = [(f"`{name}`", fault.trigger, fault.action, fault.clears) for name, fault in FAULTS.items()]
    assert_documented(
        "safety.md", "faults", markdown_table(("Fault", "Trigger", "Action", "Cleared by"), rows)
    )


def test_the_alarms_are_documented():
    rows = [(f"`{name}`", alarm.level, alarm.trigger, alarm.advice) for name, alarm in ALARMS.items()]
    assert_documented(
        "safety.md", "alarms", markdown_table(("Alarm", "Level", "Sounds when", "Advice"), rows)
    )
