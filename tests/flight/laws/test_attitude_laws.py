import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from airbearing.core.errors import InputError
from airbearing.flight.state import State
from airbearing.tools.run.simulation import simulate
from tests.support import ARM, angle_rad, answers, at, cycle_of, faults, fly, rig_document, wheels

LAWS = ["mrp_steering", "pid"]


def test_steering_law_and_servo_match_basilisk(shared):
    for case in json.loads((shared / "reference/steering_law.json").read_text()):
        gains = {name: case[name] for name in ("k1", "k3", "max_rate_deg_s", "p")} | {"ki": 0}
        context = cycle_of(rig_document(), {"gains": gains}).context
        state, law = context.state, context.active.law
        rate = np.add(case["omega_br"], case["omega_rn"])
        state["error_quat"], state["rate_rad_s"] = (
            Rotation.from_mrp(case["sigma_br"]).as_quat(canonical=True),
            rate,
        )
        state["reference_rate_body_rad_s"] = case["omega_rn"]
        state["reference_acceleration_body_rad_s2"] = case["omega_rn_dot"]
        state["known_torque_nm"], state["inertia_kg_m2"] = case["known_torque_nm"], case["inertia_rw_kg_m2"]
        state["stored_momentum_nms"] = sum(
            np.multiply(w["axis"], w["inertia_kg_m2"] * (w["speed_rad_s"] + rate @ w["axis"]))
            for w in case["wheels"]
        )
        expected = case["expected"]
        assert law.torque(State(context)) == pytest.approx(expected["body_torque_nm"], abs=1e-12)
        assert law.values["rate_command_rad_s"] == pytest.approx(expected["rate_command"], abs=1e-12)
        assert law.values["rate_command_slope_rad_s2"] == pytest.approx(
            expected["rate_command_dot"], abs=1e-12
        )


@pytest.mark.parametrize("law", LAWS)
def test_a_quaternion_and_its_negative_give_the_same_torque(law):
    q = Rotation.from_rotvec([0.5, -1.0, 2.0]).as_quat()
    one, other = (
        fly(control={"law": law}, duration_s=2, command=[ARM, at(0, "point", quat=list(s * q))])
        for s in (1, -1)
    )
    assert (
        one["state"]["torque_nm"].any() and (one["state"]["torque_nm"] == other["state"]["torque_nm"]).all()
    )


@pytest.mark.parametrize(("law", "name"), [("mrp_steering", "point"), ("pid", "point"), ("pid", "slew")])
def test_a_turn_of_181_degrees_travels_179(law, name):
    result = fly(control={"law": law}, duration_s=40, command=[ARM, at(0, name, yaw_deg=181)])
    assert np.degrees(result["truth"]["rate_rad_s"][:, 2].sum() * 0.01) == pytest.approx(-179, abs=0.1)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("limit", [{"max_torque_nm": 0.03}, {"max_speed_rpm": 200}], ids=["torque", "speed"])
def test_the_integrator_holds_while_an_actuator_saturates(law, limit):
    gains = {"max_rate_deg_s": 6} | (
        {"k1": 0.4, "p": 6, "ki": 3} if law == "mrp_steering" else {"kp": 0.6, "kd": 6}
    )
    control = {"law": law, "gains": gains}
    result = fly(
        rig_document(wheel=wheels(**limit)),
        control=control,
        duration_s=120,
        command=[ARM, at(0, "point", yaw_deg=90)],
    )
    held = result["state"]["saturated"][:-1]
    integral = result[f"law/{law}"]["integral_rad" if law == "mrp_steering" else "integral_nm"]
    assert held.sum() > 200 and not np.diff(integral, axis=0)[held].any()
    yaw_deg = Rotation.from_quat(result["truth"]["quat"]).as_euler("ZYX", degrees=True)[:, 0]
    assert yaw_deg.max() < 90.5 and yaw_deg[-1] == pytest.approx(90, abs=0.2) and not faults(result)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("seed", range(6))
def test_a_new_rig_flies_untuned(law, seed):
    random = np.random.default_rng(seed)
    size, agility = 10 ** random.uniform(-2, 3), 10 ** random.uniform(-2.3, 0)
    turn = Rotation.random(rng=seed).as_matrix()
    body = {"inertia_kg_m2": (size * turn @ np.diag(random.uniform(1, 1.9, 3)) @ turn.T).tolist()}
    torque_nm = size * agility
    motors = wheels(inertia_kg_m2=size / 1000, max_torque_nm=torque_nm, lag_ms=random.uniform(0, 60))
    rig = rig_document(body, wheel=motors, rate_hz=int(random.choice([20, 50, 100])))
    truth = {"rate_deg_s": [1, -2, 1], "external_torque_nm": [size * 2e-4, 0, 0]}
    command = [ARM, at(1, "point", quat=Rotation.random(rng=seed + 9).as_quat().tolist())]
    result = fly(rig, duration_s=240, control={"law": law}, truth=truth, command=command, log={"rate_hz": 1})
    assert result.summary["final_error_deg"] < 0.02 and not faults(result)


def test_switching_law_brings_no_stale_state():
    command = [ARM, at(10, "law", law="pid"), at(20, "law", law="mrp_steering")]
    result = fly(duration_s=21, truth={"external_torque_nm": [0.02, 0, 0]}, command=command)
    integral = result["law/mrp_steering"]["integral_rad"][:, 0]
    assert (
        abs(integral[2000]) < 0.02 * abs(integral[999]) and np.abs(result["state"]["torque_nm"]).max() < 0.04
    )


def test_gains_are_tuned_in_flight_and_checked():
    cycle = cycle_of(rig_document(), {})
    events = []
    cycle.frame.listeners.append(events.append)
    for gains in ({"k1": 0.3}, {"k1": -1}, {"k9": 1}, {"p": float("nan")}):
        cycle.commander.submit("id", "gains", {"gains": gains})
    cycle.tick(0)
    assert [e.data["status"] for e in events if e.kind == "answer"] == ["accepted", "done", *["rejected"] * 3]
    assert cycle.context.active.law.gains.k1 == 0.3


@pytest.mark.parametrize(("law", "name"), [("mrp_steering", "p"), ("pid", "kd"), ("eigenaxis", "k2")])
def test_a_slipped_decimal_point_in_a_gain_is_refused_while_armed(law, name):
    tunes = [at(0.01 * tick, "gains", gains={name: value}) for tick, value in enumerate((1e-3, 4, 4000))]
    command = [ARM, *tunes, at(0.03, "disarm"), at(0.04, "gains", gains={name: 4000})]
    result = fly(duration_s=0.1, control={"law": law}, command=command)
    outcomes = [status for status, _ in answers(result, "gains") if status != "accepted"]
    assert outcomes == ["done", "done", "rejected", "done"]


USER_LAW = """
from airbearing import Law
class Mine(Law):
    def torque(self, state):
        if state.t_s > 1:
            {}
        return -2 * state.error_quat[:3] - 3 * state.rate_error_rad_s
"""


@pytest.mark.parametrize(
    ("line", "fault", "words"),
    [
        ("1 / 0", "law_error", "ZeroDivisionError: division by zero (law.py line 6)"),
        ("raise SystemExit", "law_error", "SystemExit"),
        ("return None", "law_error", "three numbers"),
        ("return 0.1", "law_error", "three numbers"),
        ("return 'a', 'b', 'c'", "law_error", "ValueError"),
        ("state.quat[0] = 1", "law_error", "read-only"),
        ("return [float('nan'), 0, 0]", "non_finite", "not finite"),
        ("return [float('inf'), 0, 0]", "non_finite", "not finite"),
    ],
)
def test_a_broken_law_ends_at_rest_and_in_safe(tmp_path, line, fault, words):
    (tmp_path / "law.py").write_text(USER_LAW.format(line))
    command = [ARM, at(0, "point", yaw_deg=20)]
    result = fly(folder=tmp_path, duration_s=5, control={"law": "law.py:Mine"}, command=command)
    (found,) = result.summary["faults"]
    assert (found["name"], found["t_s"], result.summary["final_mode"]) == (
        fault,
        1.01,
        "safe",
    ) and words in found["detail"]
    rate_deg_s = np.degrees(result["error"]["rate_rad_s"])
    assert rate_deg_s[100] > 1 and rate_deg_s[-1] < 0.1 and not result.summary["passed"]
    assert not result["wheel_command"]["torque_nm"][-100:].any()
    assert answers(result, "point")[-1][0] == "failed"


@pytest.mark.parametrize("law", LAWS)
def test_momentum_in_the_wheels_does_not_throw_a_slew_off_its_path(law):
    """Only the gyroscopic feedforward keeps 4 N m s about z out of a turn about x."""
    command = [ARM, at(0.5, "slew", roll_deg=30)]
    result = fly(control={"law": law}, truth={"wheel_speed_rpm": 4000}, command=command)
    assert np.degrees(np.nanmax(result["error"]["attitude_rad"])) < 0.05


def test_a_law_with_an_init_is_told_to_use_reset(tmp_path):
    (tmp_path / "law.py").write_text(USER_LAW.format("pass") + "    def __init__(self): pass\n")
    with pytest.raises(InputError, match=r"control.law: .* reset\(self, state\)"):
        fly(folder=tmp_path, control={"law": "law.py:Mine"})


@pytest.mark.parametrize("seed", range(5))
def test_the_built_in_slew_passes_on_any_seed_and_not_with_a_poor_law(seed):
    assert simulate("slew", {"seed": seed}).summary["passed"]
    poor = simulate("slew", {"seed": seed, "control.gains": {"p": 0.004}})
    assert (
        not poor.summary["passed"]
        and angle_rad(poor["truth"]["quat"], poor["state"]["reference_quat"]).max() > 0.02
    )
