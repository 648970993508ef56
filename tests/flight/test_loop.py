"""How a run ends, in lockstep."""

import numpy as np
import pytest

from airbearing.core.channels import Tap, unpack
from airbearing.flight.loop import Attendant, Loop
from airbearing.sim_hw.simulator import DirectLink
from airbearing.tools.run.assembly import Assembly, Plan
from tests.support import ARM, at, scenario_of

SPIN = [ARM, at(0, "spin", rate_deg_s=10), at(4.1, "slew", yaw_deg=90)]


class Interrupter(Attendant):
    def __init__(self, first_s, second_s):
        self.first_s, self.second_s = first_s, second_s

    def before_tick(self, t_ns):
        self.loop.stop_reason = "interrupted" if t_ns >= self.first_s * 1e9 else None
        self.loop.hurry = t_ns >= self.second_s * 1e9


def ended(commands, duration_s, first_s=np.inf, second_s=np.inf, stops_at_end=False, **tables):
    assembly = Assembly(Plan(scenario_of(command=commands, **tables)))
    cycle, simulator, operator = assembly.cycle, assembly.simulator, Interrupter(first_s, second_s)

    def take(batch):
        assembly.judge.take(unpack(batch, assembly.sources[batch.source]), batch.events)
        return True

    simulator.record(take, 1)
    operator.loop = Loop(cycle, DirectLink(cycle.bus, simulator), Tap(cycle.frame, take), [operator])
    operator.loop.run(duration_s, stops_at_end=stops_at_end)
    simulator.close()
    return assembly.judge.summary(), np.degrees(np.linalg.norm(simulator.world.plant.body["rate_rad_s"]))


def test_a_flight_is_judged_up_to_its_end_and_then_brought_to_rest():
    require = {"final_mode": "armed", "max_error_deg": 0.5, "final_rate_error_deg_s": 0.1}
    summary, rate_deg_s = ended(SPIN, 4, stops_at_end=True, require=require)
    assert summary["passed"] and rate_deg_s < 0.05 and 4.5 < summary["duration_s"] < 7
    assert summary["unfinished"][-1] == "slew" and summary["final_error_deg"] < 0.5


@pytest.mark.parametrize("commands", [[ARM], [*SPIN[:2], at(3, "disarm")], [*SPIN[:2], at(3, "safe")]])
def test_a_platform_that_is_at_rest_or_was_let_go_is_not_driven_after_the_end(commands):
    assert ended(commands, 4, stops_at_end=True)[0]["duration_s"] == 4


def test_a_simulated_run_ends_on_time():
    summary, rate_deg_s = ended(SPIN, 4)
    assert summary["duration_s"] == 4 and rate_deg_s > 9


@pytest.mark.parametrize("second", [False, True])
def test_the_first_interrupt_stops_the_platform_and_the_second_lets_go(second):
    summary, rate_deg_s = ended(SPIN[:2], np.inf, 3, 3 if second else np.inf)
    assert (rate_deg_s > 9 if second else rate_deg_s < 0.05) and summary["final_mode"] == "safe"
    assert summary["caveats"][0] == "it was ended early (interrupted)" and not summary["faults"]
