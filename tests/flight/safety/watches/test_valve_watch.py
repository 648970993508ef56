import numpy as np
import pytest

from airbearing.core.errors import InputError
from airbearing.tools.run.simulation import simulate
from tests.actuators import thruster_rig
from tests.bench import Bench
from tests.support import ARM, at, faults, fly, rig_document, wheels

SIX = np.vstack([np.eye(3), -np.eye(3)]) * 0.2
STUCK = at(1, "inject", fault="stuck", device="thruster2")


def on_the_table(*commands, **changes):
    changes = {"truth": {}, "require": {}, "duration_s": 15} | changes
    return simulate("serial-thrusters", changes | {"command": [ARM, *commands]})


def rates_deg_s(result):
    return np.degrees(result["error"]["rate_rad_s"])


@pytest.mark.parametrize("period_s", [2.5, 4, 7])
@pytest.mark.parametrize("torque_nm", [[0.1, 0, 0], [0, -0.09, 0], [0, 0, 0.12]])
def test_a_push_that_grows_slowly_is_no_dead_valve(torque_nm, period_s):
    result = on_the_table(truth={"sawtooth": {"period_s": period_s, "torque_nm": torque_nm}}, duration_s=30)
    assert not faults(result) and not result.summary["alarms"]


@pytest.mark.parametrize("duration_s", [0.3, 0.45, 0.55, 1.5])
def test_a_push_as_strong_as_a_valve_is_no_stuck_one(duration_s):
    result = on_the_table(at(2, "inject", fault="push", torque_nm=[0, 0, 0.15], duration_s=duration_s))
    assert not faults(result) and result.summary["final_error_deg"] < 0.5


def test_a_push_that_ends_at_any_moment_of_the_test_blames_no_valve():
    for duration_s in np.arange(0.34, 0.6, 0.02):
        push = at(0.5, "inject", fault="push", torque_nm=[0, 0, 0.2], duration_s=float(duration_s))
        assert not faults(fly(thruster_rig(), command=[ARM, push], duration_s=2)), duration_s


def test_a_stuck_valve_that_runs_into_the_stop_is_still_opposed():
    stuck = at(3.94, "inject", fault="stuck", device="thruster1")
    result = on_the_table(at(2, "slew", yaw_deg=30, pitch_deg=20, roll_deg=-15), stuck)
    assert result.summary["impacts"] and faults(result) == [("valve_stuck", "brake")]
    assert rates_deg_s(result)[-1] < 3


def test_a_dead_valve_on_a_platform_at_rest_is_not_taken_for_a_hand():
    result = on_the_table(at(1, "inject", fault="dead", device="thruster4"), at(2, "slew", yaw_deg=40))
    assert faults(result) == [("valve_dead", "brake")]


@pytest.mark.parametrize(("may_hold_open", "gain_deg_s2"), [(True, 0), (False, np.degrees(0.3 * 0.15 / 1.3))])
def test_a_stuck_valve_is_opposed_with_all_that_its_partner_may_give(may_hold_open, gain_deg_s2):
    stuck = at(1, "inject", fault="stuck", device="thruster4")
    result = on_the_table(stuck, duration_s=9, **{"rig.thruster.5.may_hold_open": may_hold_open})
    assert (rates_deg_s(result)[-1] - rates_deg_s(result)[-501]) / 5 == pytest.approx(gain_deg_s2, abs=0.1)
    assert result.summary["alarms"][0]["detail"].endswith("thruster4 were open; cut the gas")
    assert (
        result.summary["final_mode"] == "safe" and "it ended while still braking" in result.summary["caveats"]
    )


def test_once_the_valve_has_closed_the_platform_is_stopped_and_the_alarm_ends():
    bench = Bench(thruster_rig(), commands=[ARM])
    bench.run(100)
    bench.inject("stuck", "thruster2", duration_s=3)
    assert bench.run(280) == "braking" and bench.alarms == {"valve_stuck"}
    assert bench.run(900) == "safe" and bench.rate_deg_s < 1 and "valve_stuck" not in bench.alarms


@pytest.mark.parametrize("mode", ["standby", "safe"])
def test_a_valve_that_sticks_while_nothing_is_driven_is_an_alarm_and_stop_opposes_it(mode):
    bench = Bench(thruster_rig(np.vstack([SIX] * 3)), commands=[at(0, "safe")] * (mode == "safe"))
    bench.run(50)
    bench.inject("stuck", "thruster2")
    assert bench.run(200) == mode and bench.alarms == {"valve_stuck"} and not bench.driven
    bench.send("stop")
    assert bench.run(1000) == "braking" and bench.faults == ["valve_stuck"] and bench.rate_deg_s < 0.2


def test_the_main_valve_is_open_only_while_the_platform_is_driven():
    result = fly(thruster_rig() | {"main_valve": {}}, command=[at(2, "arm"), at(4, "disarm")], duration_s=5)
    assert (result["main_valve_command"]["open"][:, 0] == (result["state"]["mode"] == 1)).all()


def test_the_main_valve_is_shut_on_a_stuck_valve_once_the_other_axes_are_at_rest():
    truth = {"rate_deg_s": [9, 0, 0]}
    result = fly(thruster_rig() | {"main_valve": {}}, truth=truth, command=[ARM, STUCK | {"at_s": 0}])
    assert (
        faults(result) == [("valve_stuck", "brake")] and not result["main_valve_command"]["open"][-500:].any()
    )
    assert np.degrees(np.abs(result["truth"]["rate_rad_s"][350, 0])) < 1 and rates_deg_s(result)[-1] < 3


def test_wheels_stop_the_platform_once_the_main_valve_is_shut():
    result = fly(thruster_rig() | {"main_valve": {}, "wheel": wheels()}, command=[ARM, STUCK])
    assert result.summary["final_mode"] == "safe" and rates_deg_s(result)[-1] < 0.1
    assert result["truth/thruster"]["open_s"][-1, 2] < 1


def test_a_main_valve_needs_thrusters():
    with pytest.raises(InputError, match=r"main_valve.* the rig has none"):
        fly(rig_document(main_valve={}))
