"""A user's law, estimator and guidance: the manual's examples, and each way of going wrong."""

import numpy as np
import pytest
from numpy.typing import NDArray

from airbearing import Commands, Estimator, Guidance, InputError, Law, Table, simulate
from airbearing.core.commands import schema_of
from airbearing.tools.run.scenario import load_scenario
from tests.docs.pages import write_examples
from tests.support import ARM, PYRAMID, angle_rad, answers, at, faults, rig_document, scenario_of

RIG = rig_document(
    {"tilt_stop_deg": 30},
    gyro=[{"preset": "mems", "name": "gyro0"}],
    attitude_sensor=[{"noise_deg": 0.02, "mount_quat": [0, 0, 0.6, 0.8]}],
    limits={"rate_deg_s": 30},
)
TURN = [ARM, at(1, "point", yaw_deg=20)]
LEVEL, STILL = [0, 0, 0, 1], [0, 0, 0]


def fly(control, command=TURN, folder=None, **more):
    scenario = scenario_of(RIG, *[folder] * bool(folder))
    return simulate(scenario, {"control": control, "command": command, **more})


def pd_nm(state):
    return -state.inertia_kg_m2 @ (2 * state.error_quat[:3] + 2 * state.rate_error_rad_s)


def assert_stopped(result, fault, *words):
    (found,) = result.summary["faults"]
    assert (found["name"], found["action"]) == (fault, "brake")
    assert all(word in found["detail"] for word in words), found
    rates_deg_s = np.degrees(result["error"]["rate_rad_s"])
    assert result.summary["final_mode"] == "safe" and rates_deg_s.max() > 2 and rates_deg_s[-1] < 0.3


@pytest.fixture
def examples(tmp_path):
    write_examples("own-code.md", tmp_path)
    return tmp_path


@pytest.mark.parametrize("changes", [{}, {"seed": 1, "truth.inertia_kg_m2": np.eye(3) * 0.38}])
def test_the_manuals_mpc_flies_the_valve_table(shared, examples, changes):
    law = {"control.law": f"{examples}/valve_mpc.py:ValveMpc"}
    summary = simulate(shared / "testbeds" / "valve-table", law | changes).summary
    assert summary["passed"] and not summary["faults"], summary


def test_a_passenger_is_logged_and_changes_nothing(examples):
    alone, beside = fly({}), fly({"passengers": ["complementary.py:Complementary"]}, folder=examples)
    assert np.array_equal(alone["truth"]["quat"], beside["truth"]["quat"])
    logged = beside["estimator/complementary"]
    gap_rad = angle_rad(logged["quat"][-1], beside["state"]["quat"][-1])
    assert 0 < gap_rad < 0.01 and logged["gap_rad"][-1] == pytest.approx(gap_rad)


def test_the_manuals_estimator_and_guidance_fly_together(examples):
    control = {"estimator": "complementary.py:Complementary", "complementary": {"pull_per_s": 4}}
    script = [ARM, at(1, "scan", width_deg=20, period_s=8)]
    result = fly(control | {"guidance": "scan.py:Scan"}, script, examples)
    assert result.summary["passed"] and answers(result, "scan")[-1][0] == "done"
    assert np.array_equal(result["state"]["quat"][-1], result["estimator/complementary"]["quat"][-1])
    assert np.degrees(angle_rad(result["truth"]["quat"], LEVEL).max()) == pytest.approx(20, abs=0.5)


def test_wheels_commanded_one_by_one_fly_as_the_same_torque_does():
    shares = -np.linalg.pinv(np.transpose(PYRAMID) / 3**0.5)

    class Whole(Law):
        def torque(self, state):
            return 0.3 * pd_nm(state)

    class Singly(Law):
        VALUES = {"speed_rad_s": 4}

        def torque(self, state):
            self.values["speed_rad_s"] = state.wheel_speed_rad_s
            return Commands(wheel_torque_nm=shares @ (0.3 * pd_nm(state)))

    whole, singly = fly({"law": Whole}), fly({"law": Singly})
    assert singly["truth"]["quat"] == pytest.approx(whole["truth"]["quat"], abs=1e-9)
    assert singly["state"]["torque_nm"] == pytest.approx(whole["state"]["torque_nm"], abs=1e-7)
    assert np.array_equal(singly["law/singly"]["speed_rad_s"][-1], singly["wheel"]["speed_rad_s"][-1])


def test_a_wheel_is_held_at_its_speed_limit():
    class Null(Law):
        def torque(self, state):
            return Commands(wheel_torque_nm=[0.5, -0.5, 0.5, -0.5])

    result = fly({"law": Null}, [ARM])
    assert not faults(result) and result["state"]["saturated"][-2]
    assert np.abs(result["wheel"]["speed_rad_s"]).max() == pytest.approx(200 * np.pi, rel=1e-3)


def test_a_law_steers_the_gimbals():
    class Steer(Law):
        def torque(self, state):
            cmgs, angle = self.rig.devices["cmg"], state.gimbal_angle_rad[:, None]
            spin = np.array([c.spin_axis for c in cmgs])
            across = np.cross([c.gimbal_axis for c in cmgs], spin) * np.cos(angle) - spin * np.sin(angle)
            jacobian = across.T * state.rotor_speed_rad_s * cmgs[0].inertia_kg_m2
            most = cmgs[0].max_gimbal_rate_rad_s
            return Commands(gimbal_rate_rad_s=np.clip(-np.linalg.pinv(jacobian) @ pd_nm(state), -most, most))

    scenario = load_scenario("serial-cmgs")
    spin_up = [c for c in scenario.commands if c["name"] in ("arm", "spin_up")]
    script = [*spin_up, at(30, "law", law=Steer), at(30, "point", yaw_deg=3)]
    result = simulate(scenario, {"command": script, "duration_s": 45, "require": {}})
    assert not faults(result) and result.summary["final_error_deg"] < 0.3


def test_wheels_and_valves_take_commands_together():
    class Both(Law):
        def torque(self, state):
            valves, wheels = (np.zeros(len(self.rig.devices[kind])) for kind in ("thruster", "wheel"))
            valves[0], wheels[0] = state.valve_period_s / 2, 0.01
            return Commands(wheel_torque_nm=wheels, valve_thrust_s=valves)

    scenario = load_scenario("momentum-dump", {"command": [ARM], "duration_s": 2, "require": {}})
    valve, wheel = scenario.rig.devices["thruster"][0], scenario.rig.devices["wheel"][0]
    for actuators in ("wheels", "thrusters"):
        result = simulate(scenario, {"control": {"law": Both, "actuators": actuators}})
        state = result["state"]
        wanted_nm = np.array(valve.torque_nm) / 2 - 0.01 * np.array(wheel.axis)
        assert state["delivered_torque_nm"][state["mode"] == 1][5] == pytest.approx(wanted_nm, abs=2e-3)
        assert result["thruster_command"]["open_s"].any(axis=0).nonzero()[0].tolist() == [0]


@pytest.mark.parametrize(
    ("answer", "fault", "words"),
    [
        (lambda: 1 / 0, "law_error", "ZeroDivisionError"),
        (lambda: [np.nan, 0, 0], "non_finite", "nan"),
        (lambda: Commands(wheel_torque_nm=[0, 0, 0]), "law_error", "must be 4 finite"),
        (lambda: Commands(wheel_torque_nm=[0, 0, 0, np.nan]), "law_error", "must be 4 finite"),
        (lambda: Commands(wheel_torque_nm=[0, -0.51, 0, 0]), "law_error", "wheel1 is -0.51"),
        (lambda: Commands(valve_thrust_s=[0]), "law_error", "no device that takes"),
    ],
)
def test_a_law_that_goes_wrong(answer, fault, words):
    class Mine(Law):
        def torque(self, state):
            return answer() if state.t_s > 2 else pd_nm(state)

    assert_stopped(fly({"law": Mine}), fault, "mine", words)


@pytest.mark.parametrize(
    ("role", "answer", "words"),
    [
        ("passengers", lambda: 1 / 0, "test_own_parts.py line"),
        ("estimator", lambda: 1 / 0, "ZeroDivisionError"),
        ("estimator", lambda: (LEVEL, [np.nan] * 3), "3 finite"),
        ("estimator", lambda: LEVEL, "must return (quat, rate_rad_s)"),
        ("estimator", lambda: ([0] * 4, STILL), "length 0"),
        ("estimator", lambda: None, "gives no estimate"),
        ("estimator", lambda: (LEVEL, STILL), "from the built-in"),
    ],
)
def test_an_estimator_that_goes_wrong(role, answer, words):
    class Mine(Estimator):
        def estimate(self, state):
            return answer() if state.t_s > 2 else (state.quat, state.rate_rad_s)

    assert_stopped(fly({role: Mine}), "estimator_error", "mine", words)


def test_arming_is_refused_on_a_wrong_estimate():
    class Mine(Estimator):
        def estimate(self, state):
            return [1, 0, 0, 0], STILL

    assert "the estimator mine is 1" in answers(fly({"estimator": Mine}), "arm")[-1][1]


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (lambda: 1 / 0, "ZeroDivisionError"),
        (lambda: (LEVEL, STILL, [np.inf] * 3), "3 finite"),
        (lambda: LEVEL, "must return"),
        (lambda: ([0.6, 0, 0, 0.8], STILL, STILL), "past the limit"),
        (lambda: (LEVEL, [0, 0, 1], STILL), "past the limit"),
    ],
)
def test_guidance_that_goes_wrong(answer, words):
    class Mine(Guidance):
        def reference(self, state):
            return answer()

    assert_stopped(fly({"guidance": Mine}, [*TURN, at(2, "mine")]), "guidance_error", "mine", words)


@pytest.mark.parametrize("name", ["Slew", "Stop"])
def test_guidance_may_not_take_a_built_in_name(name):
    with pytest.raises(InputError, match=r"control\.guidance"):
        fly({"guidance": type(name, (Guidance,), {})})


class Arrays(Law):
    class Gains(Table):
        k: np.ndarray = np.eye(3)
        limit_rad: NDArray[np.float64] = np.ones(2)
        d: list[float] = [2.0, 2.0, 2.0]

    def reset(self, state):
        self.k = self.gains.k

    def torque(self, state):
        return -self.k @ state.error_quat[:3] - self.gains.d * state.rate_error_rad_s


def test_gains_may_be_arrays_and_lists():
    result = fly({"law": Arrays, "gains": {"k": 2 * np.eye(3), "limit_deg": [180, 90]}}, duration_s=1)
    gains = next(event.data["gains"] for event in result.events if event.name == "gains")
    assert gains == {"k": (2 * np.eye(3)).tolist(), "limit_rad": [np.pi, np.pi / 2], "d": [2, 2, 2]}
    assert set(schema_of(Arrays.Gains)["properties"]) == set(gains)
    for wrong, words in (([1, 2, 3], "needs"), ([[1, 2], [3]], "rows of one length"), ("a", "numbers")):
        with pytest.raises(InputError, match=f"gains.k: .*{words}"):
            fly({"law": Arrays, "gains": {"k": wrong}})


def test_tuning_that_a_law_would_miss_is_named():
    result = fly({"law": Arrays}, [ARM, at(1, "gains", gains={"d": [3, 3, 3]})], duration_s=2)
    assert faults(result) == [("tuning_unheard", "warn")]


def test_the_hook_lets_an_integrator_change_gain_without_a_bump():
    class Bumps(Law):
        class Gains(Table):
            ki: float = 1.0

        def reset(self, state):
            self.sum = np.zeros(3)

        def torque(self, state):
            self.sum += state.error_quat[:3] * state.dt_s
            return pd_nm(state) - self.gains.ki * self.sum

    class Smooth(Bumps):
        def gains_changed(self, state, old):
            self.sum *= old.ki / self.gains.ki

    def bump_rad(law):
        script = [ARM, at(40, "gains", gains={"ki": 2}), at(40, "gains", gains={"ki": 3})]
        error = fly({"law": law}, script, duration_s=45, truth={"external_torque_nm": [0, 0, 0.03]})["error"]
        return error["attitude_rad"][error["t_s"] > 40].max()

    assert bump_rad(Smooth) < 0.2 * bump_rad(Bumps)
