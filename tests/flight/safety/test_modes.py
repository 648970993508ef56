import pytest

from airbearing.core.messages import Mode
from tests.bench import Bench
from tests.support import ARM, at

WAYS_IN = {"standby": [], "armed": ["arm"], "braking": ["stop"], "safe": ["safe"]}
REFUSED = None
LEADS_TO = {
    "arm": ("armed", "armed", REFUSED, REFUSED),
    "disarm": ("standby", "standby", REFUSED, REFUSED),
    "stop": ("braking", "braking", "braking", "braking"),
    "safe": ("safe", "safe", "safe", "safe"),
    "clear": ("standby", REFUSED, REFUSED, "standby"),
}


@pytest.mark.parametrize("command", LEADS_TO)
@pytest.mark.parametrize("mode", Mode)
def test_each_command_in_each_mode(mode, command):
    bench, start, expected = (
        Bench(truth={"rate_deg_s": [0, 0, 9]}),
        mode.name.lower(),
        LEADS_TO[command][mode],
    )
    bench.run(20)
    for name in WAYS_IN[start]:
        bench.send(name)
    assert bench.run(0) == start
    assert bench.send(command).startswith("cannot") == (expected is REFUSED)
    assert bench.run(0) == (expected or start)
    assert bench.driven == ((expected or start) in ("armed", "braking"))


@pytest.mark.parametrize("way_out", [["disarm"], ["safe", "clear"], ["stop", "clear"]])
def test_on_hardware_arming_again_does_not_resume_the_script(way_out):
    bench = Bench(commands=[at(0.2, "point", yaw_deg=90), at(0.4, "disarm")], from_arming=True)
    bench.run(5)
    for name in ("arm", *way_out, "arm"):
        bench.send(name)
    assert bench.run(30) == "armed" and "broken off" in bench.answer("point")
    assert bench.run(20) == "standby"


@pytest.mark.parametrize("arms_again", [True, False])
def test_a_script_that_was_broken_off_may_stop_a_flight_but_not_start_the_actuators(arms_again):
    bench = Bench(truth={"rate_deg_s": [0, 0, 9]}, commands=[at(0.2, "stop")], from_arming=True)
    bench.run(5)
    for name in ["arm", "disarm", "arm"][: 2 + arms_again]:
        bench.send(name)
    assert bench.run(30) == ("braking" if arms_again else "standby")


def unsettled(bench, until_s):
    estimator, state = bench.cycle.context.active.estimator, bench.cycle.context.state
    estimator.settling = lambda: state["t_s"] < until_s
    estimator.blocks_arming = lambda: "it has not settled" if estimator.settling() else None
    return bench


def test_an_operators_arm_waits_for_the_filter():
    bench = unsettled(Bench(), 2)
    assert bench.send("arm") == "accepted" and bench.run(190) == "standby"
    assert bench.run(20) == "armed" and bench.answer("arm") == "done"


@pytest.mark.parametrize("scripted", [True, False])
def test_an_arm_that_has_waited_six_seconds_is_refused_with_the_reason(scripted):
    bench = unsettled(Bench(commands=[ARM] * scripted), 7)
    if not scripted:
        bench.send("arm")
    assert bench.run(900) == "standby" and bench.answer("arm") == "cannot arm: it has not settled"


@pytest.mark.parametrize("names", [["disarm"], ["safe", "clear"]])
def test_an_arm_that_waits_can_be_taken_back(names):
    bench = unsettled(Bench(), 1)
    for name in ("arm", *names):
        bench.send(name)
    assert bench.run(200) == "standby" and "another command" in bench.answer("arm")
