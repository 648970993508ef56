import numpy as np
import pytest

from airbearing.core.errors import InputError
from tests.bench import Bench
from tests.support import ARM, answers, at, faults, fly, rig_document


def test_it_starts_disarmed_and_only_clear_leaves_safe():
    bench = Bench(truth={"rate_deg_s": [1, 1, 1]})
    assert bench.run(5) == "standby" and not any(bench.cycle.bus.command_bytes)
    assert bench.send("arm") == "done" and any(bench.cycle.bus.command_bytes)
    assert bench.send("safe") == "done" and not any(bench.cycle.bus.command_bytes)
    assert "clear" in bench.send("arm") and "clear" in bench.send("disarm") and bench.run(1) == "safe"
    assert (bench.send("clear"), bench.run(1), bench.send("arm")) == ("done", "standby", "done")


def test_on_hardware_safe_before_the_first_arming_leaves_the_script_whole():
    bench = Bench(commands=[at(0.2, "point", yaw_deg=90)], from_arming=True)
    for name in ("safe", "clear", "arm"):
        bench.send(name)
    assert bench.run(30) == "armed" and bench.cycle.context.state["error_rad"] > 1


@pytest.mark.parametrize("devices_come", [True, False])
def test_it_waits_in_standby_for_devices_that_start_late(devices_come):
    bench = Bench()
    bench.cycle.bus.link["lost"] = True
    for bench.t_ns in range(0, 7_000_000_000, 10_000_000):
        bench.cycle.tick(bench.t_ns)
    if devices_come:
        bench.cycle.bus.link["lost"] = False
        assert bench.run(5) == "standby" and bench.send("arm") == "done"
    bench.cycle.shut_down()
    failures = [event.name for event in bench.events if event.kind == "failure"]
    assert not bench.faults and failures == ([] if devices_come else ["link_lost"])


def test_a_scenario_cannot_clear_safe():
    with pytest.raises(InputError, match="only an operator"):
        fly(command=[at(1, "clear")])


def test_a_stall_is_bridged_and_lasting_overruns_are_a_fault():
    rig = rig_document(gyro={"preset": "mems"}, attitude_sensor={"noise_deg": 0.02, "rate_hz": 10})
    bench = Bench(rig, commands=[ARM, at(0, "spin", rate_deg_s=10)])
    bench.run(500)
    assert bench.run(1, step_ms=300) == "armed"
    bench.simulator.show_truth()
    assert bench.cycle.context.state["quat"] == pytest.approx(bench.simulator.world.truth["quat"], abs=5e-4)
    assert bench.run(100) == "armed" and not bench.faults
    assert bench.run(40, step_ms=50) == "braking" and bench.faults == ["overrun"]
    assert bench.run(100, step_ms=50) == "safe" and bench.rate_deg_s < 0.2


@pytest.mark.parametrize("estimator", ["none", "mekf"])
@pytest.mark.parametrize("device", ["gyro0", "attitude_sensor0", "wheel1"])
def test_one_nan_is_named_and_poisons_nothing(estimator, device):
    command = [ARM, at(0, "slew", yaw_deg=20), at(1, "inject", fault="nan", device=device)]
    result = fly(control={"estimator": estimator}, duration_s=15, command=command)
    assert faults(result) == [("non_finite_reading", "warn")] and result.summary["final_error_deg"] < 0.01
    assert all(
        np.isfinite(column).all() for name in ("state", "wheel_command") for column in result[name].values()
    )


@pytest.mark.parametrize(("offset_s", "mode"), [(-0.1, "armed"), (-1, "safe"), (1.7e9, "safe")])
def test_readings_that_keep_coming_with_the_wrong_time_are_stale(offset_s, mode):
    bench = Bench(commands=[ARM])
    bench.run(200)
    gyro = bench.simulator.bus.readings["gyro"]
    bench.simulator.world.after_step.append(
        lambda: np.add(gyro["t_ns"], round(offset_s * 1e9), out=gyro["t_ns"])
    )
    assert bench.run(50) == mode and ("stale_sensor" in bench.faults) == (mode == "safe")


def test_a_rate_over_the_limit_is_a_fault_and_blocks_arming():
    rig = rig_document(limits={"rate_deg_s": 5})
    assert faults(fly(rig, truth={"external_torque_nm": [0, 0, 2]}, command=[ARM])) == [("rate", "brake")]
    assert "rate" in answers(fly(rig, truth={"rate_deg_s": [0, 0, 6]}, command=[ARM]), "arm")[0][1]


@pytest.mark.parametrize("push", ["[0.3, 0, 0]", "[-0.2, 0.2, 0.1]", "[0, 0.02, 0]"])
def test_a_platform_heading_for_its_stop_is_brought_to_rest_before_it(tmp_path, push):
    law = (
        f"from airbearing import Law\nclass Push(Law):\n    def torque(self, state):\n        return {push}\n"
    )
    (tmp_path / "push.py").write_text(law)
    result = fly(
        rig_document({"tilt_stop_deg": 20}),
        tmp_path,
        duration_s=14,
        control={"law": "push.py:Push"},
        command=[ARM],
    )
    assert faults(result) == [("tilt", "brake")] and not result.summary["passed"]
    assert [event.name for event in result.events if event.kind == "mode"] == ["armed", "braking", "safe"]
    rest = np.flatnonzero(result["state"]["mode"] == 3)[0]
    assert not result["truth"]["on_stop"].any() and np.degrees(result["error"]["rate_rad_s"][rest]) < 0.25


def test_a_slew_to_the_very_limit_is_no_alarm():
    result = fly(rig_document({"tilt_stop_deg": 20}), command=[ARM, at(0, "slew", roll_deg=17.5)])
    assert not faults(result) and result.summary["final_error_deg"] < 0.01


@pytest.mark.parametrize(
    ("device", "truth", "fault", "t_s"),
    [
        ({"battery": {"min_v": 22}}, {"battery": {"voltage_v": 24, "lasts_s": 1}}, "battery_low", 1.21),
        ({"air_supply": {"min_bar": 4}}, {"air_supply": {"pressure_bar": 6, "lasts_s": 1}}, "air_low", 1.21),
        ({"emergency_stop": {}}, {"emergency_stop": {"pressed_at_s": 1}}, "emergency_stop", 1.0),
    ],
)
def test_an_interlock_makes_it_safe_and_blocks_arming(device, truth, fault, t_s):
    bench = Bench(rig_document(**device), truth, [ARM])
    assert bench.run(100) == "armed" and bench.run(30) == "safe" and bench.faults == [fault]
    assert next(event.t_s for event in bench.events if event.kind == "fault") == pytest.approx(t_s, abs=0.011)
    bench.send("clear")
    assert "cannot arm" in bench.send("arm")


def test_a_wheel_that_was_isolated_flies_again_after_clear():
    bench = Bench(commands=[ARM])
    bench.run(1)
    bench.simulator.obey("inject", {"fault": "unplug", "device": "wheel2", "duration_s": 0.5})
    assert bench.run(100) == "armed" and bench.cycle.bus.commands["wheel"]["mode"].tolist() == [1, 1, 0, 1]
    assert [bench.send(name) for name in ("disarm", "clear", "arm")] == ["done"] * 3
    assert bench.cycle.bus.commands["wheel"]["mode"].all()


@pytest.mark.parametrize("rate_hz", [30, 33, 60])
def test_times_fall_on_their_ticks_when_the_period_is_rounded(rate_hz):
    result = fly(rig_document(rate_hz=rate_hz), duration_s=2, command=[at(1, "arm")])
    assert result.summary["ticks"] == 2 * rate_hz
    assert np.flatnonzero(result["state"]["mode"])[0] == rate_hz


def test_the_summary_names_the_scripted_commands_that_the_run_was_too_short_for():
    command = [ARM, at(0, "hold"), at(0.5, "slew", yaw_deg=90), at(5, "detumble")]
    assert fly(duration_s=1, command=command).summary["unfinished"] == ["slew", "detumble"]
