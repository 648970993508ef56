import numpy as np
import pytest

from airbearing.tools.run.scenario import load_scenario
from airbearing.tools.run.simulation import simulate
from tests.support import ARM, ASKEW, at


def nudge(changes, duration_s=10):
    result = simulate("nudge", {"duration_s": duration_s} | changes)
    assert not result["state"]["torque_nm"].any(), "a law or the brake was in the loop"
    wrong = {r["device"]: r["result"] for r in result.summary["results"] if r["result"] != "ok"}
    return result, wrong


def swapped(rig, kind, first, second, *keys):
    devices = load_scenario("nudge", {"rig": rig}).rig.devices[kind]
    pairs = ((first, second), (second, first))
    return {f"truth.rig.{kind}.{a}.{key}": list(getattr(devices[b], key)) for a, b in pairs for key in keys}


@pytest.mark.parametrize(
    ("changes", "duration_s", "tests"),
    [
        ({"rig.gyro.mount_quat": ASKEW, "truth.wheel_speed_rpm": 2000}, 10, 4),
        ({"rig.wheel.control": "speed", "truth.cg_offset_um": [100, 0, -2000]}, 10, 4),
        ({"rig": "yaw-table"}, 4, 1),
        ({"rig": "thruster-table", "truth.rig.thruster.opening_delay_ms": 90}, 10, 6),
        ({"rig": "serial-cmgs"}, 27, 8),
        ({"rig": "serial-cmgs", "truth.cmg.speed_rad_s": 0}, 52, 8),
    ],
)
def test_a_rig_that_is_right_passes_gently(changes, duration_s, tests):
    result, wrong = nudge(changes, duration_s)
    assert (result.summary["passed"], wrong, result.summary["faults"]) == (True, {}, [])
    assert len(result.summary["results"]) == tests
    assert np.degrees(result["error"]["tilt_rad"].max()) < 8


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        (swapped("cubesat", "wheel", 0, 1, "axis"), {"wheel0": "swapped", "wheel1": "swapped"}),
        ({"truth.rig.wheel.2.axis": [1, 1, -1]}, {"wheel2": "reversed"}),
        ({"truth.rig.wheel.2.axis": [0, 0, 1]}, {"wheel2": "wrong axis"}),
        ({"truth.rig.wheel.3.inertia_kg_m2": 3.5e-4}, {"wheel3": "wrong size"}),
        (
            {"command": [ARM, at(0, "inject", fault="dead", device="wheel1"), at(0, "nudge")]},
            {"wheel1": "no motion"},
        ),
        (
            {"rig": "thruster-table"}
            | swapped("thruster-table", "thruster", 0, 2, "position_m", "direction"),
            {"roll_plus": "swapped", "pitch_plus": "swapped"},
        ),
        ({"rig": "thruster-table", "truth.rig.thruster.4.force_n": 1e-4}, {"yaw_plus": "no answer"}),
    ],
)
def test_a_wrong_actuator_is_named_and_the_platform_goes_safe(changes, expected):
    result, wrong = nudge(changes)
    assert wrong == expected
    assert [fault["name"] for fault in result.summary["faults"]] == ["nudge_failed"]
    assert result.summary["final_mode"] == "safe"


def test_a_reversed_gimbal_is_caught():
    axis = load_scenario("nudge", {"rig": "serial-cmgs"}).rig.devices["cmg"][2].gimbal_axis
    changes = {"truth.rig.cmg.2.gimbal_axis": [-part for part in axis], "command.1.device": "cmg2"}
    assert "cmg2 gimbal" in nudge({"rig": "serial-cmgs"} | changes)[1]


def test_a_gyro_mounted_wrongly_is_suspected():
    result, _ = nudge({"truth.rig.gyro.mount_quat": [0, 0, 0.7071, 0.7071]})
    assert "suspect the gyro" in result.summary["failures"][0]


def test_a_platform_that_tips_goes_safe_without_braking():
    summary = nudge({"truth.cg_offset_um": [200, 0, 50]}, 4)[0].summary
    assert (summary["faults"][0]["name"], summary["faults"][0]["action"]) == ("tilt", "safe")


def test_the_next_command_closes_the_loop_and_leaves_nothing_of_a_nudge_behind():
    commands = [ARM, at(0, "nudge"), at(0.3, "slew", yaw_deg=20)]
    summary = simulate("nudge", {"command": commands, "duration_s": 10, "require": {}}).summary
    assert summary["passed"]
    assert summary["final_error_deg"] < 0.2


@pytest.mark.parametrize("expected", [[], ["nudge_failed"]])
def test_a_scripted_nudge_may_fail_only_where_its_fault_is_required(expected):
    changes = {"rig": "thruster-table", "truth.rig.thruster.4.force_n": 1e-4, "require.faults": expected}
    result, _ = nudge(changes)
    assert any("nudge at" in failure for failure in result.summary["failures"]) == (not expected)
