import numpy as np
import pytest

from airbearing.flight.safety import stopping
from airbearing.flight.safety.motion import Motion
from airbearing.tools.run.simulation import simulate
from tests.actuators import thruster_rig
from tests.bench import Bench
from tests.support import ARM, answers, at, fly, rig_document, wheels

TUMBLING = {"rate_deg_s": [4, -6, 10]}
STOP_AT_20 = {"tilt_stop_deg": 20}
MEMS = {"gyro": {"preset": "mems"}, "attitude_sensor": {"noise_deg": 0.02}}


def moving(document=None, mode="armed", **truth):
    bench = Bench(document, TUMBLING | truth)
    bench.run(20)
    for name in {"standby": [], "armed": ["arm"], "safe": ["safe"]}[mode]:
        assert bench.send(name) == "done"
    return bench


def rate_when_let_go_deg_s(result):
    return np.degrees(result["error"]["rate_rad_s"][np.flatnonzero(result["state"]["mode"] == 3)[0]])


@pytest.mark.parametrize("mode", ["standby", "armed", "safe"])
def test_stop_brings_it_to_rest_from_any_mode(mode):
    bench = moving(mode=mode)
    assert bench.send("stop") == "accepted" and bench.run(400) == "safe"
    assert bench.rate_deg_s < 0.05 and bench.answer("stop") == "done" and not bench.faults


def test_stop_works_above_the_rate_limit_and_with_no_attitude():
    bench = moving(rig_document(limits={"rate_deg_s": 5}), "safe")
    bench.inject("unplug", "attitude_sensor0")
    bench.run(50)
    assert bench.send("stop") == "accepted" and bench.run(400) == "safe" and bench.rate_deg_s < 0.05


@pytest.mark.parametrize(
    "rig", ["serial-wheels", "serial-cmgs", "serial-thrusters", "yaw-table", "hybrid-table"]
)
def test_stop_on_a_platform_that_differs_from_its_rig(rig):
    tips = rig != "yaw-table"
    truth = {"rate_deg_s": [2 * tips, -3 * tips, 6], "external_torque_nm": [0.02 * tips, 0, 0.01]}
    changes = {"rig": rig, "truth": truth, "control": {}, "command": [at(1, "stop")], "require": {}}
    result = simulate("slew", changes | {"duration_s": 12})
    assert answers(result, "stop")[-1] == ("done", "") and rate_when_let_go_deg_s(result) < 0.15


@pytest.mark.parametrize(
    ("devices", "truth", "injected", "reason"),
    [
        ({"emergency_stop": {}}, {"emergency_stop": {"pressed_at_s": 0.3}}, [], "is pressed"),
        ({}, {}, [("lost_link", "")], "link is down"),
        ({}, {}, [("unplug", "gyro0"), ("unplug", "attitude_sensor0")], "no gyro"),
        ({}, {}, [("unplug", f"wheel{index}") for index in range(4)], "no actuator"),
    ],
)
def test_stop_is_refused_where_driving_would_be_wrong(devices, truth, injected, reason):
    bench = moving(rig_document(**devices), "safe", **truth)
    for fault in injected:
        bench.inject(*fault)
    bench.run(300)
    assert reason in bench.send("stop") and bench.run(5) == "safe" and "braking" not in bench.modes


def test_a_stop_that_is_refused_in_flight_still_ends_it():
    bench = moving(rig_document(wheel=[]))
    assert "only made safe" in bench.send("stop") and bench.run(1) == "safe" and "not_at_rest" in bench.alarms


def test_safe_and_the_emergency_stop_cut_braking_short():
    bench = moving()
    assert bench.send("stop") == "accepted" and bench.send("safe") == "done" and not bench.driven
    assert bench.run(10) == "safe" and "before it was at rest" in bench.answer("stop")
    bench = moving(rig_document(emergency_stop={}), emergency_stop={"pressed_at_s": 0.3})
    bench.send("stop")
    assert bench.run(10) == "safe" and not bench.driven and bench.rate_deg_s > 5
    assert "not_at_rest" in bench.alarms


def test_a_fault_never_starts_the_actuators():
    bench = moving(mode="standby")
    bench.cycle.context.fault("attitude_lost", "")
    assert bench.run(50) == "safe" and bench.modes == ["safe"]


@pytest.mark.parametrize(
    "fault", ["attitude_lost", "estimator_lost", "battery_low", "air_low", "shutter_stuck", "wheel_overspeed"]
)
def test_a_fault_that_ends_the_flight_first_brings_it_to_rest(fault):
    bench = moving()
    bench.cycle.context.fault(fault, "")
    assert (
        bench.run(400) == "safe" and bench.modes == ["armed", "braking", "safe"] and bench.rate_deg_s < 0.05
    )


def test_a_rate_that_the_filter_does_not_trust_is_not_braked_by():
    bench = moving()
    bench.cycle.context.active.estimator.trusts_rate = lambda: False
    bench.cycle.context.fault("estimator_lost", "")
    assert bench.run(100) == "safe" and bench.modes == ["armed", "safe"] and "not_at_rest" in bench.alarms


@pytest.mark.parametrize("fault", ["unplug", "frozen"])
def test_when_all_sensors_fail_it_brakes_by_the_torques_since_the_last_reading(fault):
    bench = Bench(rig_document(**MEMS), commands=[ARM, at(0, "spin", rate_deg_s=10)])
    bench.run(500)
    for device in ("gyro0", "attitude_sensor0"):
        bench.inject(fault, device)
    assert bench.rate_deg_s > 9 and bench.run(400) == "safe" and bench.rate_deg_s < 0.4


def test_a_step_that_keeps_failing_does_not_keep_it_from_braking():
    bench = moving()
    bench.cycle._observers.append(lambda: 1 / 0)
    assert bench.run(400) == "safe" and bench.faults == ["software_error"] and bench.rate_deg_s < 0.05


def test_an_estimator_that_raises_is_not_braked_by():
    bench = moving()
    bench.cycle._estimate.insert(0, lambda: 1 / 0)
    assert bench.run(1) == "safe" and bench.faults == ["software_error"] and not bench.driven


@pytest.mark.parametrize(
    ("silent_s", "between", "stops"),
    [(1, None, True), (4, None, False), (1, "safe", False), (1, "press", False)],
)
def test_a_link_that_is_back_soon_is_used_to_brake_unless_someone_has_stepped_in(silent_s, between, stops):
    bench = moving(rig_document(emergency_stop={}))
    bench.inject("lost_link", duration_s=silent_s)
    assert bench.run(50) == "safe"
    if between == "safe":
        bench.send("safe")
    elif between == "press":
        bench.cycle.context.fault("emergency_stop", "")
    assert bench.run(800) == "safe" and (bench.rate_deg_s < 0.05) == stops
    assert ("not_at_rest" in bench.alarms) != stops


def test_another_set_brakes_when_the_one_in_charge_has_lost_an_axis():
    rig = thruster_rig() | {"wheel": wheels(np.eye(3).tolist())}
    bench = moving(rig)
    bench.inject("unplug", "wheel1")
    assert bench.run(900) == "safe" and bench.faults == ["stale_actuator"] and bench.rate_deg_s < 0.1


def test_two_wheels_of_three_still_stop_the_tipping():
    rig = rig_document(STOP_AT_20, wheel=wheels(np.eye(3).tolist()))
    bench = moving(rig, rate_deg_s=[4, -5, 6])
    bench.inject("unplug", "wheel2")
    while bench.run(1) != "safe" and bench.t_ns < 20e9:
        pass
    assert "not_at_rest" in bench.alarms
    rate_rad_s, up = (
        bench.cycle.context.state["rate_rad_s"],
        bench.cycle.context.component(Motion).record["up"],
    )
    assert np.degrees(np.linalg.norm(np.cross(rate_rad_s, up))) < 0.5 and bench.rate_deg_s > 3


def test_tipping_has_the_torque_first_and_wheels_that_fill_in_yaw_do_not_hold_it_up():
    rig = rig_document(STOP_AT_20, wheel=wheels(max_speed_rpm=2000))
    truth = {"rate_deg_s": [8, 0, 60]}
    result = fly(rig, truth=truth, command=[at(0.1, "stop")], duration_s=14)
    assert np.degrees(result["error"]["tilt_rad"][:600].max()) < 6
    assert "no further" in answers(result, "stop")[-1][1]


def test_the_gyroscopic_torque_is_cancelled_so_that_a_tipping_rate_does_not_turn_sideways():
    """With 4 N m s about z, an uncancelled rate about x would swing into y within a second."""
    truth = {"rate_deg_s": [0, 0, 0], "wheel_speed_rpm": 4000}
    bench = Bench(rig_document({"inertia_kg_m2": np.diag([3.0, 3, 4]).tolist()}), truth)
    bench.run(5)
    bench.inject("push", torque_nm=[5, 0, 0], duration_s=0.02)
    bench.run(3)
    bench.send("stop")
    rates_rad_s = np.array(
        [(bench.run(1), bench.cycle.context.state["rate_rad_s"].copy())[1] for _ in range(100)]
    )
    turned_rad = rates_rad_s.sum(axis=0) / 100
    across = np.cross(turned_rad, rates_rad_s[0] / np.linalg.norm(rates_rad_s[0]))
    assert np.linalg.norm(across) < 0.03 * np.linalg.norm(turned_rad)


def test_known_gravity_is_cancelled_from_the_first_tick():
    bench = Bench(rig_document({"cg_offset_mm": [0.5, 0, 0]}))
    bench.run(50)
    bench.send("stop")
    state = bench.cycle.context.state
    bench.run(60)
    assert bench.rate_deg_s < 0.2 and state["torque_nm"] == pytest.approx(-state["known_torque_nm"], abs=0.05)


def test_reversed_wheels_are_given_up_and_not_tried_again():
    reversed_wheels = {
        "rig": {"wheel": {str(i): {"axis": (-np.array(w["axis"])).tolist()} for i, w in enumerate(wheels())}}
    }
    bench = moving(mode="safe", **reversed_wheels)
    before_deg_s = bench.rate_deg_s
    bench.send("stop")
    assert bench.run(150) == "safe" and "reversed" in bench.answer("stop") and "not_at_rest" in bench.alarms
    assert bench.rate_deg_s < before_deg_s + 10 and "reversed" in bench.send("stop")
    assert bench.send("clear") == "done" and bench.send("stop") == "accepted"


def test_a_push_that_is_stronger_than_the_brake_is_not_taken_for_reversed_wheels():
    bench = moving(mode="safe", rate_deg_s=[0, 0, 3])
    bench.inject("push", torque_nm=[0, 0, 1.6], duration_s=1.5)
    bench.send("stop")
    assert bench.run(600) == "safe" and bench.answer("stop") == "done" and bench.rate_deg_s < 0.1


def test_two_skewed_wheels_trade_the_tipping_for_yaw():
    """Neither gives torque about x alone, so the nearest torque would leave half of that rate."""
    bench = moving(
        rig_document(STOP_AT_20, wheel=wheels([[1, 0, 1], [0, 1, 0], [0, 0, 1]])),
        "safe",
        rate_deg_s=[4, 0, 0],
    )
    bench.inject("unplug", "wheel2")
    bench.run(30)
    bench.send("stop")
    bench.run(150)
    rate_deg_s = np.degrees(bench.cycle.context.state["rate_rad_s"])
    assert abs(rate_deg_s[0]) < 0.3 and rate_deg_s[2] < -2


def test_a_loop_that_overruns_brakes_gently_enough_to_settle():
    bench = moving(mode="safe", rate_deg_s=[0, 0, 2])
    bench.simulator.watchdog_ns = 10**9
    bench.send("stop")
    assert bench.run(30, step_ms=300) == "safe" and bench.answer("stop") == "done" and bench.rate_deg_s < 0.2


def test_the_end_of_a_run_does_not_wait_for_ever_for_a_stuck_valve(monkeypatch):
    monkeypatch.setattr(stopping, "_LAST_BRAKING_S", 6)
    bench = Bench(thruster_rig(), commands=[ARM])
    bench.inject("stuck", "thruster2")
    assert bench.run(200) == "braking" and bench.cycle.supervisor.wind_down()
    assert bench.run(590) == "braking" and bench.run(20) == "safe"


def test_actuators_that_failed_the_nudge_test_do_not_brake_until_clear():
    bench = moving()
    bench.cycle.context.fault("nudge_failed", "")
    assert bench.run(1) == "safe" and "nudge" in bench.send("stop")
    assert bench.send("clear") == "done" and bench.send("stop") == "accepted"


@pytest.mark.parametrize("failed_too", [False, True])
def test_a_wheel_that_was_only_silent_helps_to_brake(failed_too):
    bench = moving()
    bench.inject("unplug", "wheel2", duration_s=0.3)
    if failed_too:
        bench.cycle.context.fault("wheel_failed", "", bench.cycle.context.rig.devices["wheel"][2])
    assert bench.run(40) == "armed" and bench.send("stop") == "accepted" and bench.run(2) == "braking"
    assert bench.cycle.bus.commands["wheel"]["mode"].tolist() == [1, 1, not failed_too, 1]
