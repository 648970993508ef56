"""Platforms drawn as `montecarlo --as-built` draws them. AS_BUILT_RUNS sets how many on each rig."""

import os
import tomllib

import numpy as np
import pytest

from airbearing import simulate
from airbearing.tools.library.index import built_ins
from airbearing.tools.studies.montecarlo.as_built import draw
from tests.support import ARM, ASKEW, at, rig_document, scenario_of

RUNS = int(os.environ.get("AS_BUILT_RUNS", 3))
MEMS, MOCAP = {"preset": "mems"}, {"rate_hz": 60, "delay_ms": 15, "noise_deg": 0.04}
LIMITS = {"limits": {"rate_deg_s": 30}}


def built_in(name):
    return tomllib.loads(built_ins("rig")[name].read_text(encoding="utf-8"))


def own(body=None, **sensors):
    return rig_document(body or {"tilt_stop_deg": 25}, **LIMITS, **sensors)


# The rig, when the slew starts and the run ends, and the goal. CMG rotors need time to spin up.
CASES = {
    "cubesat": (built_in("cubesat"), 1, 18, {"yaw_deg": 60, "pitch_deg": 25}),
    "serial-wheels": (built_in("serial-wheels"), 1, 14, {"yaw_deg": -50, "roll_deg": 22}),
    "thruster-table": (built_in("thruster-table"), 1, 18, {"yaw_deg": 40, "pitch_deg": -20}),
    "hybrid-table": (built_in("hybrid-table"), 1, 24, {"yaw_deg": 90, "roll_deg": 10}),
    "yaw-table": (built_in("yaw-table"), 1, 22, {"yaw_deg": 40}),
    "cmg-platform": (built_in("cmg-platform"), 65, 110, {"yaw_deg": 15, "pitch_deg": 5}),
    "two trackers": (
        own(gyro=MEMS | {"mount_quat": ASKEW}, attitude_sensor=[MOCAP, {"rate_hz": 10, "noise_deg": 0.1}]),
        *(1, 14, {"yaw_deg": 70, "pitch_deg": 12}),
    ),
    "everything": (
        own(
            gyro=[MEMS, MEMS],
            attitude_sensor=MOCAP | {"mount_quat": ASKEW},
            accelerometer={"noise_m_s2": 0.03, "position_m": [0.1, 0, 0.1]},
            magnetometer={"noise_ut": 0.3},
            inclinometer=[
                {"axis": axis, "rate_hz": 20, "noise_deg": 0.05} for axis in ([1, 0, 0], [0, 1, 0])
            ],
        ),
        *(1, 14, {"yaw_deg": -80, "roll_deg": 12}),
    ),
    "yaw bearing": (own({"bearing": "yaw"}, gyro=MEMS, attitude_sensor=MOCAP), 1, 16, {"yaw_deg": 120}),
    "accelerometer and infrared": (
        own(gyro=MEMS, accelerometer={"noise_m_s2": 0.02}, infrared={"rate_hz": 30, "noise_deg": 0.05}),
        *(1, 14, {"yaw_deg": 35, "pitch_deg": 10}),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_they_arrive_within_what_their_mounts_allow(case):
    rig, start_s, end_s, goal = CASES[case]
    commands = [ARM, at(start_s, "slew", **goal)]
    scenario = scenario_of(rig, duration_s=end_s, command=commands, log={"rate_hz": 10})
    missed = []
    for seed in range(RUNS):
        generator = np.random.default_rng(seed)
        sizes, changes = draw(scenario, generator)
        if "command" in changes and seed % 2:  # The worst time for a gap: before the gyro's mount is known.
            changes["command"][-1]["at_s"] = start_s + generator.uniform(-0.5, 2)
        result = simulate(scenario, changes | {"seed": seed}, keep=["truth"])
        summary, worst_deg = result.summary, max(size for name, size in sizes.items() if "mount" in name)
        assert not result["truth"]["on_stop"].any()
        if not (summary["passed"] and summary["final_error_deg"] < 0.5 + 1.5 * worst_deg):
            missed.append((seed, summary["final_error_deg"], summary["failures"]))
    print(case, RUNS - len(missed), "of", RUNS, missed)
    assert len(missed) <= RUNS // 100


@pytest.mark.parametrize("seed", range(3))
def test_the_built_in_names_what_differs_and_learns_its_size(seed):
    result = simulate("as-built", {"seed": seed})
    assert result.summary["passed"]
    accelerometer, mocap, gyro = range(3)
    learnt = {name: values[-1] for name, values in result["learnt"].items()}
    assert learnt["delay_s"][mocap] == pytest.approx(0.04, abs=0.004)
    assert learnt["noise_ratio"][mocap] == pytest.approx(4, rel=0.3)
    assert np.degrees(learnt["disagreement_rad"][accelerometer]) == pytest.approx(1.75, abs=0.2)
    # Twice the quaternions' vector parts, less that of the motion capture, which defines the frame.
    assert learnt["mount_error_rad"][gyro] == pytest.approx([-0.023, 0.027, 0.013], abs=0.003)
    assert not learnt["mount_error_rad"][mocap].any()
