import pytest
import typer

from airbearing.core.tables import Key, parse
from airbearing.tools.run.judge import Judge
from airbearing.tools.run.requirements import Require
from airbearing.tools.terminal import conclude
from tests.support import ARM, at, faults, fly, rig_document


def test_a_limit_on_the_truth_is_listed_as_not_judged_where_there_is_none():
    limit = {"name": "truth", "field": "wheel_speed_rpm", "at_most": 100}
    summary = Judge(parse(Require, {"channel": [limit]}), [], Key()).summary()
    assert summary["not_judged"] == ["max of /truth wheel_speed_rpm"] and summary["requirements"] == []


def tipped(commands, require, **more):
    """Too fast for its wheels to stop."""
    rig = rig_document({"tilt_stop_deg": 10})
    return fly(rig, truth={"rate_deg_s": [25, 0, 0]}, command=commands, require=require, duration_s=3, **more)


@pytest.mark.parametrize("log", [{}, {"rate_hz": 1}])
def test_meeting_the_stop_while_driven_fails_even_if_its_faults_are_expected(log):
    names = [name for name, _ in faults(tipped([ARM], {}))]
    summary = tipped([ARM], {"faults": names}, log=log).summary
    assert not summary["passed"] and len(summary["impacts"]) == 1
    assert ["met the tilt stop" in failure for failure in summary["failures"]] == [True]
    assert tipped([ARM], {"faults": names, "impact": True}, log=log).summary["passed"]


def test_coasting_into_the_stop_is_named_and_fails_only_if_it_is_forbidden():
    summary = tipped([], {}).summary
    (impact,) = summary["impacts"]
    assert (impact["t_s"], impact["rate_deg_s"]) == pytest.approx((0.4, 25), abs=0.05)
    assert summary["passed"] and summary["caveats"] == [
        "it met the tilt stop at 0.40 s, at 25.0 deg/s, in standby"
    ]
    assert not tipped([], {"impact": False}).summary["passed"]
    assert not fly(require={"impact": True}, duration_s=0.1).summary["passed"]


@pytest.mark.parametrize(
    ("more", "ending"),
    [
        ([], "BUT the slew never arrived"),
        ([at(0.5, "safe")], "BUT the slew never arrived"),
        ([at(0.5, "hold"), at(9, "disarm")], "BUT the slew never arrived; it ended with disarm unfinished"),
    ],
)
def test_the_first_line_says_that_a_slew_never_arrived(more, ending, capsys):
    summary = fly(command=[ARM, at(0, "slew", yaw_deg=90), *more], duration_s=1).summary
    with pytest.raises(typer.Exit):
        conclude(summary | {"name": "run", "folder": ""}, as_json=False)
    assert capsys.readouterr().out.splitlines()[0] == f"PASSED: run, 1 s, {ending}"


def test_a_slew_that_arrives_needs_no_caveat():
    assert fly(command=[ARM, at(0, "slew", yaw_deg=20)]).summary["caveats"] == []
