"""Injects each fault, checks what comes of it, and keeps the tables of docs/safety.md true."""

import pytest

from airbearing.flight.safety.faults import FAULTS
from airbearing.tools.run.scenario import load_scenario
from airbearing.tools.run.simulation import simulate
from tests.docs.pages import assert_documented, markdown_table
from tests.support import at, faults

MOCAP = {"rate_hz": 30, "delay_ms": 20, "noise_deg": 0.03}
RIGS = {
    "4 wheels": ("serial-wheels", {}),
    "3 wheels": ("serial-wheels", {"truth.wheel_speed_rpm": 300}),
    "4 wheels, 2 attitude sensors": (
        "serial-wheels",
        {"rig.attitude_sensor": [MOCAP | {"name": n} for n in ("mocap", "spare")]},
    ),
    "4 CMGs": ("serial-cmgs", {}),
    "6 thrusters": ("serial-thrusters", {}),
}
INJECTED_S = 3.3
CASES = [
    ("4 wheels", "gyro0", "dropout", {"duration_s": 0.1}, None, "armed"),
    ("4 wheels", "gyro0", "dropout", {}, "stale_sensor", "safe"),
    ("4 wheels", "gyro0", "frozen", {}, "frozen_sensor", "safe"),
    ("4 wheels", "gyro0", "spike", {"size": 3}, "gyro_spike", "armed"),
    ("4 wheels", "gyro0", "nan", {}, "non_finite_reading", "armed"),
    ("4 wheels", "gyro0", "bias", {"size": 0.03}, "estimator_reset", "armed"),
    ("4 wheels", "gyro0", "delay", {"size": 0.5}, "stale_sensor", "safe"),
    ("4 wheels", "gyro0", "corrupt", {}, None, "armed"),
    ("4 wheels", "mocap", "spike", {"size": 0.3}, None, "armed"),
    ("4 wheels", "mocap", "delay", {"size": 0.15}, None, "armed"),
    ("4 wheels", "mocap", "unplug", {}, "stale_sensor", "safe"),
    ("4 wheels", "accelerometer0", "bias", {"size": 1}, "sensor_disagrees", "armed"),
    ("4 wheels, 2 attitude sensors", "mocap", "dropout", {}, "stale_sensor", "armed"),
    ("4 wheels, 2 attitude sensors", "mocap", "frozen", {}, "frozen_sensor", "armed"),
    ("4 wheels, 2 attitude sensors", "mocap", "bias", {"size": 0.05}, "sensor_disagrees", "armed"),
    ("4 wheels", "wheel1", "spike", {"size": 5000}, None, "armed"),
    ("4 wheels", "wheel1", "dead", {}, "wheel_failed", "armed"),
    ("4 wheels", "wheel1", "runaway", {}, "wheel_failed", "armed"),
    ("4 wheels", "wheel1", "frozen", {}, "wheel_failed", "armed"),
    ("4 wheels", "wheel1", "unplug", {}, "stale_actuator", "armed"),
    ("3 wheels", "wheel1", "dead", {}, "wheel_failed", "safe"),
    ("4 CMGs", "cmg1", "stuck", {}, "gimbal_stuck", "armed"),
    ("4 CMGs", "cmg1", "runaway", {}, "rotor_failed", "armed"),
    ("4 CMGs", "cmg1", "unplug", {}, "stale_actuator", "armed"),
    ("6 thrusters", 0, "stuck", {}, "valve_stuck", "safe"),
    ("4 wheels", "", "lost_link", {}, "link_lost", "safe"),
]


def flown(rig, device, fault, more):
    name, changes = RIGS[rig]
    scenario = load_scenario(name)
    device = scenario.rig.devices["thruster"][device].name if isinstance(device, int) else device
    inject = at(INJECTED_S, "inject", fault=fault, device=device, **more)
    slew = at(3, "slew", yaw_deg=30, pitch_deg=5, roll_deg=-5)
    changes = changes | {
        "command": [at(0, "arm"), slew, inject],
        "truth.rate_deg_s": [0, 0, 0],
        "duration_s": 20,
    }
    if rig == "3 wheels":
        changes["rig.wheel"] = scenario.rig.document()["wheel"][:3]
    return device, simulate(scenario, changes, keep=["wheel_command"])


def test_each_injected_fault_is_detected_and_handled_as_the_table_says():
    rows = []
    for rig, device, fault, more, expected, mode in CASES:
        device, result = flown(rig, device, fault, more)
        summary, found = result.summary, result.summary["faults"]
        assert (found[0]["name"] if found else None, summary["final_mode"]) == (expected, mode), (
            device,
            fault,
            found,
        )
        assert mode == "safe" or summary["final_error_deg"] < 0.2, (device, fault, summary["final_error_deg"])
        described = " ".join([fault, *(f"{key} = {value}" for key, value in more.items())])
        detection = (f"`{expected}`", f"{found[0]['t_s'] - INJECTED_S:.2f}") if found else ("none needed", "")
        rows.append((rig, device, described, *detection, "safe" if mode == "safe" else "finishes the slew"))
    header = ("Rig", "Device", "Injected", "Fault raised", "After (s)", "Outcome")
    assert_documented("safety.md", "injected", markdown_table(header, rows))


@pytest.mark.parametrize("name", ["slew", "serial-wheels", "serial-cmgs", "serial-thrusters"])
def test_no_false_alarm_in_100_clean_runs(name):
    scenario = load_scenario(name, {"duration_s": 12, "log.rate_hz": 1})
    assert [seed for seed in range(100) if faults(simulate(scenario, {"seed": seed}, keep=[]))] == []


@pytest.mark.parametrize("seed", range(5))
def test_wheel_failure_passes(seed):
    result = simulate("wheel-failure", {"seed": seed})
    assert result.summary["passed"] and faults(result) == [("wheel_failed", "isolate")]


def test_the_fault_table_is_documented():
    rows = [(f"`{name}`", fault.trigger, fault.action, fault.clears) for name, fault in FAULTS.items()]
    assert_documented(
        "safety.md", "faults", markdown_table(("Fault", "Trigger", "Action", "Cleared by"), rows)
    )
