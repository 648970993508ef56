import numpy as np
import pytest

from airbearing.flight.safety.watches.held_watch import HeldWatch
from airbearing.tools.run.simulation import simulate
from tests.bench import Bench
from tests.support import ARM, at, faults


def flown(rig, *commands, duration_s=20, **changes):
    changes = {"rig": rig, "truth": {}, "control": {}, "require": {}, "duration_s": duration_s} | changes
    return simulate("slew", changes | {"command": [ARM, *commands]})


@pytest.mark.parametrize("how", ["hold", "seat"])
@pytest.mark.parametrize("rig", ["serial-wheels", "cubesat", "yaw-table", "serial-cmgs", "serial-thrusters"])
def test_a_slew_that_cannot_move_the_platform_is_ended(rig, how):
    result = flown(rig, at(2, "inject", fault=how), at(3, "slew", yaw_deg=-60))
    assert faults(result) == [("no_motion", "brake")] and result.summary["faults"][0]["t_s"] < 9
    assert result.summary["final_mode"] == "safe"


@pytest.mark.parametrize("law", ["mrp_steering", "pid", "classical"])
def test_a_small_error_that_cannot_be_closed_winds_the_wheels_up_no_more_than_half(law):
    commands = at(1, "inject", fault="seat"), at(2, "point", yaw_deg=0.3)
    result = flown("serial-wheels", *commands, duration_s=60, control={"law": law})
    assert faults(result) == [("no_motion", "brake")]
    assert np.abs(result["wheel"]["speed_rad_s"]).max() < 2000 * np.pi / 30


@pytest.mark.parametrize("rig", ["serial-wheels", "serial-cmgs", "serial-thrusters"])
@pytest.mark.parametrize(
    "truth",
    [
        {"external_torque_nm": [0.015, 0, -0.02]},
        {"sawtooth": {"period_s": 16, "torque_nm": [0, 0.08, 0]}},
        {"sawtooth": {"period_s": 5, "torque_nm": [0.05, 0, 0.05]}},
    ],
)
def test_a_free_platform_that_resists_a_torque_flies_on(rig, truth):
    result = flown(rig, truth=truth, duration_s=40)
    assert not faults(result)


def test_a_push_that_fades_and_returns_with_the_torque_leaves_little_motion_but_is_no_hand():
    bench = Bench(commands=[ARM], truth={"external_torque_nm": [0, 0, 0.2]})
    bench.run(200)
    watch, body = bench.cycle.context.component(HeldWatch), bench.simulator.world.plant.body
    watch._suspicion["recent_rad_s"] = np.radians(0.5)
    watch.start_test()
    for _ in range(150):
        bench.run(1)
        body["steady_torque_nm"][2] = 0.1 - 0.5 * bench.cycle.context.state["delivered_torque_nm"][2] - 0.035
        assert bench.rate_deg_s < 0.75 or not watch.testing
    assert not bench.faults


def test_automatic_dumping_does_not_hide_a_platform_that_is_held():
    commands = at(1, "inject", fault="seat"), at(2, "slew", yaw_deg=30)
    result = flown("hybrid-table", *commands, control={"dump": {"start_nms": 0.6}})
    assert faults(result) == [("no_motion", "brake")]


def test_the_test_hardly_moves_a_free_platform():
    result = flown("serial-wheels", truth={"cg_offset_um": [100, 0, 0]}, duration_s=45)
    assert np.degrees(result["error"]["attitude_rad"][500:].max()) < 0.1
