import numpy as np
import pytest

from airbearing.core.errors import InputError
from tests.actuators import UNIT, cmg_rig, push, thrusters
from tests.support import ARM, answers, at, faults, fly, rig_document, wheels

HEAVY = {"inertia_kg_m2": (1e4 * np.eye(3)).tolist()}
LAWS = ["pseudo_inverse", "robust", "variable_speed"]
ELLIPTIC, SATURATED = [-90, 0, 90, 0], [90, 90, 90, 90]
REAL = {"gimbal_lag_ms": 20, "coulomb_friction_nm": 0.004, "encoder_steps": 4096, "gimbal_step_deg": 0.01}


def pushed(folder, torque_nm, steering, angles_deg, rig=None, duration_s=5, **settings):
    """The run, and the true impulse on a body that is too heavy to move."""
    control, truth = {"cmgs": {"steering": steering, **settings}}, {"cmg": {"gimbal_angle_deg": angles_deg}}
    run = push(folder, rig or cmg_rig(body=HEAVY), torque_nm, control, duration_s=duration_s, truth=truth)
    return run, 1e4 * run["truth"]["rate_rad_s"][-1]


def worst_error_deg(run):
    return np.degrees(np.nanmax(run["error"]["attitude_rad"]))


@pytest.mark.parametrize(("steering", "units"), [("exact", 3), *((law, 4) for law in LAWS)])
def test_the_wanted_torque_reaches_the_body(tmp_path, steering, units):
    torque_nm = np.array([0.03, -0.04, -0.05])
    run, impulse_nms = pushed(
        tmp_path,
        torque_nm,
        steering,
        [30, -90, 40] if units == 3 else [20, -10, 5, 30],
        cmg_rig(units, 70, HEAVY),
    )
    assert impulse_nms == pytest.approx(5 * torque_nm, abs=1e-3)
    assert not run["state"]["saturated"].any()


def test_too_much_torque_keeps_its_direction_and_is_reported(tmp_path):
    torque_nm = np.array([3.0, -4.0, 1.0])
    run, _ = pushed(tmp_path, torque_nm, "robust", 0, duration_s=0.2)
    delivered_nm = run["state"]["delivered_torque_nm"][:-1]
    assert np.abs(np.cross(delivered_nm, torque_nm)).max() < 1e-6
    assert delivered_nm + run["cmgs"]["undelivered_torque_nm"][:-1] == pytest.approx(
        np.tile(torque_nm, (20, 1))
    )
    assert np.abs(run["cmg_command"]["gimbal_rate_rad_s"]).max() == pytest.approx(1.0)


@pytest.mark.parametrize("steering", LAWS)
@pytest.mark.parametrize(("angles_deg", "torque_nm"), [(ELLIPTIC, [-0.2, 0, 0]), (SATURATED, [0, 0, -0.2])])
def test_on_a_singularity_rates_are_bounded_and_the_shortfall_is_true(
    tmp_path, steering, angles_deg, torque_nm
):
    run, impulse_nms = pushed(tmp_path, torque_nm, steering, angles_deg)
    rates_rad_s = run["cmg_command"]["gimbal_rate_rad_s"]
    assert run["cmgs"]["singularity_measure"][0] < 1e-6
    assert np.abs(rates_rad_s).max() <= 1.0
    assert np.abs(np.diff(rates_rad_s, axis=0)).mean() < 0.1
    undelivered_nms = run["cmgs"]["undelivered_torque_nm"][:-1].sum(axis=0) / 100
    assert impulse_nms + undelivered_nms == pytest.approx(5 * np.array(torque_nm), abs=5e-3)
    stays = steering == "pseudo_inverse" or (steering == "robust" and angles_deg == SATURATED)
    assert np.linalg.norm(impulse_nms) < 0.01 if stays else np.linalg.norm(impulse_nms) > 0.8
    assert run["state"]["saturated"][:-1].all() == stays


def test_variable_speed_loses_nothing_on_an_internal_singularity(tmp_path):
    run, impulse_nms = pushed(tmp_path, [-0.1, 0, 0], "variable_speed", ELLIPTIC, duration_s=12)
    assert impulse_nms == pytest.approx([-1.2, 0, 0], abs=5e-3)
    assert np.ptp(run["truth/cmg"]["speed_rad_s"]) > 10


def test_null_motion_leaves_a_near_singularity_without_torque(tmp_path):
    run, impulse_nms = pushed(tmp_path, [0, 0, 0], "pseudo_inverse", [25, -25, 25, -25], duration_s=10)
    measure = run["cmgs"]["singularity_measure"]
    assert measure[0] < 0.35 < 0.8 < measure[-1]
    assert np.abs(impulse_nms).max() < 1e-3


@pytest.mark.parametrize("steering", ["robust", "variable_speed"])
def test_a_tumble_is_absorbed_across_an_impassable_singularity(steering):
    """The momentum is 1.9 rotors along x, and the singularity lies at 1.15."""
    run = fly(
        cmg_rig(**REAL),
        control={"cmgs": {"steering": steering}},
        truth={"rate_rad_s": [0.8, 0, 0]},
        command=[ARM, at(0, "detumble")],
    )
    assert np.linalg.norm(run["truth"]["rate_rad_s"][-1]) < 1e-3
    assert not faults(run)


@pytest.mark.parametrize("law", ["mrp_steering", "pid"])
def test_the_integrator_holds_while_the_gimbal_rate_saturates(law):
    gains = {"mrp_steering": {"k1": 1, "p": 12, "ki": 12}, "pid": {"kp": 3, "kd": 12, "ki": 0.2}}[law]
    control = {"law": law, "gains": gains | {"max_rate_deg_s": 6}}
    run = fly(
        cmg_rig(max_gimbal_rate_rad_s=0.03),
        duration_s=40,
        control=control,
        command=[ARM, at(0, "point", yaw_deg=60)],
    )
    values, saturated = run[f"law/{law}"], run["state"]["saturated"]
    integral = next(column for name, column in values.items() if name.startswith("integral"))
    held = (values["t_s"] > 0) & (values["t_s"] <= np.argmin(saturated) / 100)
    assert np.argmin(saturated) > 150
    assert (integral[held] == integral[0]).all()
    assert np.degrees(2 * np.arcsin(run["truth"]["quat"][:, 2].max())) < 61


def test_gimbals_stay_within_their_travel():
    run = fly(
        cmg_rig(gimbal_travel_deg=15, control="speed"),
        duration_s=25,
        truth={"rate_rad_s": [0, 0, 0.3]},
        command=[ARM],
    )
    assert 14.9 < np.degrees(np.abs(run["truth/cmg"]["gimbal_angle_rad"]).max()) <= 15
    assert run["state"]["saturated"][-2]
    assert not faults(run)


@pytest.mark.parametrize("units", [3, 4])
@pytest.mark.parametrize("drive", ["torque", "speed"])
def test_spin_up_and_down_leave_the_platform_still(units, drive):
    truth = {"cmg": {"speed_rpm": 0, "gimbal_angle_deg": 50}}
    run = fly(
        cmg_rig(units, 80, control=drive, **REAL),
        duration_s=55,
        truth=truth,
        command=[ARM, at(0, "spin_up"), at(30, "spin_down")],
    )
    speeds_rad_s = run["truth/cmg"]["speed_rad_s"]
    assert [answers(run, name)[-1][0] for name in ("spin_up", "spin_down")] == ["done", "done"]
    assert speeds_rad_s[2999] == pytest.approx(500, abs=3)
    assert speeds_rad_s[-1] == pytest.approx(0, abs=3)
    assert worst_error_deg(run) < 0.1


def test_parking_leaves_the_platform_still_even_through_a_singularity():
    run = fly(
        cmg_rig(**REAL),
        duration_s=15,
        truth={"cmg": {"gimbal_angle_deg": [-39, 141, -39, 141]}},
        command=[ARM, at(0, "park")],
    )
    assert answers(run, "park")[-1][0] == "done"
    assert run["cmgs"]["singularity_measure"].min() < 0.02
    assert np.degrees(np.abs(run["truth/cmg"]["gimbal_angle_rad"][-1]).max()) < 1
    assert worst_error_deg(run) < 0.01


def test_an_array_that_holds_momentum_parks_only_after_a_dump():
    rig, truth = (
        cmg_rig() | {"thruster": thrusters(min_pulse_ms=5)},
        {"cmg": {"gimbal_angle_deg": [40, 10, 20, 30]}},
    )
    run = fly(rig, duration_s=35, truth=truth, command=[ARM, at(0, "park"), at(15, "dump"), at(30, "park")])
    (_, failure, _, success) = answers(run, "park")
    assert failure[0] == "failed" and "dump" in failure[1]
    assert success[0] == answers(run, "dump")[-1][0] == "done"
    assert np.linalg.norm(run["truth"]["momentum_lab_nms"][-1]) < 0.02
    assert worst_error_deg(run) < 0.02


def test_arming_does_not_start_rotors_that_are_at_rest():
    run = fly(cmg_rig(), duration_s=3, truth={"cmg": {"speed_rpm": 0}}, command=[ARM])
    assert np.abs(run["truth/cmg"]["speed_rad_s"]).max() < 1e-6


def test_safe_stops_the_gimbals_and_lets_the_rotors_coast():
    run = fly(cmg_rig(), duration_s=3, command=[ARM, at(0, "point", yaw_deg=90), at(0.1, "safe")])
    assert np.abs(run["cmg_command"]["gimbal_rate_rad_s"][9]).max() > 0.1
    assert not any(column[10:].any() for name, column in run["cmg_command"].items() if name != "t_s")


@pytest.mark.parametrize(("units", "action"), [(4, "isolate"), (3, "brake")])
@pytest.mark.parametrize(
    ("fault", "name", "within_s"),
    [
        ("stuck", "gimbal_stuck", 2),
        ("runaway", "rotor_failed", 0.5),
        ("dead", "rotor_failed", 20),
        ("dropout", "stale_actuator", 0.3),
    ],
)
def test_a_lost_unit_is_found_and_three_of_four_fly_on(units, action, fault, name, within_s):
    commands = [ARM, at(1, "inject", fault=fault, device="cmg1"), at(1, "slew", yaw_deg=30, pitch_deg=10)]
    run = fly(cmg_rig(units, **REAL), duration_s=40 if units == 4 else 22, command=commands)
    assert faults(run) == [(name, action)]
    assert run.summary["faults"][0]["t_s"] < 1 + within_s
    assert action == "brake" or run.summary["final_error_deg"] < 0.05


def test_a_coarse_slow_servo_raises_no_false_alarm():
    rig = cmg_rig(**REAL | {"gimbal_step_deg": 0.088, "rate_hz": 25})
    truth = {"rate_rad_s": [0.6, 0, 0], "rig": {f"cmg.{unit}.gimbal_lag_ms": 60 for unit in range(4)}}
    assert not faults(fly(rig, duration_s=20, truth=truth, command=[ARM, at(5, "point", yaw_deg=-40)]))


def test_a_scissored_pair_flies_a_yaw_table():
    pair = [UNIT | {"gimbal_axis": [1, 0, 0], "spin_axis": [0, side, 0]} for side in (1, -1)]
    run = fly(
        rig_document({"bearing": "yaw"}, wheel=[], cmg=pair),
        duration_s=20,
        command=[ARM, at(0, "slew", yaw_deg=120)],
    )
    assert run.summary["final_error_deg"] < 0.001


@pytest.mark.parametrize(
    ("rig", "control", "cause"),
    [
        (cmg_rig(), {"cmgs": {"steering": "exact"}}, "needs as many CMGs as axes"),
        (
            rig_document(wheel=[], cmg=[UNIT | {"gimbal_axis": [0, 0, 1], "spin_axis": [1, 0, 0]}] * 3),
            {},
            r"lies along \(0, 0, 1\)",
        ),
        (
            rig_document(wheel=[], cmg=[UNIT | {"gimbal_axis": [0, 0, 1], "spin_axis": [1, 0, 0]}]),
            {},
            "cannot steer 3 axes",
        ),
        (rig_document(), {"actuators": "cmgs"}, "no CMGs"),
    ],
)
def test_what_cannot_work_is_refused(rig, control, cause):
    with pytest.raises(InputError, match=cause):
        fly(rig, control=control)


def test_switching_actuators_in_mid_slew_causes_no_jump():
    rig = cmg_rig() | {"wheel": wheels(), "thruster": thrusters(min_pulse_ms=2)}
    order = ["cmgs", "thrusters", "wheels", "thrusters", "cmgs", "wheels", "cmgs"]
    switches = [at(1.5 * (turn + 1), "actuators", actuators=name) for turn, name in enumerate(order)]
    run = fly(
        rig,
        duration_s=25,
        control={"actuators": "thrusters"},
        command=[ARM, at(0, "slew", yaw_deg=50, roll_deg=10, max_rate_deg_s=5), *switches],
    )
    assert [status for status, _ in answers(run, "actuators")].count("done") == len(order)
    assert worst_error_deg(run) < 0.03
    assert np.abs(np.diff(run["state"]["torque_nm"][:-1], axis=0)).max() < 0.02
    assert not faults(run)


@pytest.mark.parametrize("anyway", [False, True])
def test_spin_down_stops_before_it_would_turn_the_platform(anyway):
    truth = {"cmg": {"gimbal_angle_deg": [4, 0, 1, 3]}}
    run = fly(cmg_rig(**REAL), duration_s=40, truth=truth, command=[ARM, at(0, "spin_down", anyway=anyway)])
    assert (worst_error_deg(run) > 0.05) == anyway
    assert anyway or "dump" in answers(run, "spin_down")[-1][1]
    assert (run["truth/cmg"]["speed_rad_s"][-1].mean() < 100) == anyway


def test_rotors_at_rest_cannot_take_over_in_flight_until_they_are_spun_up():
    switch = {"actuators": "cmgs"}
    commands = [ARM, at(1, "actuators", **switch), at(1, "spin_up"), at(16, "actuators", **switch)]
    rig, truth = cmg_rig() | {"thruster": thrusters()}, {"cmg": {"speed_rpm": 0}}
    run = fly(rig, duration_s=17, truth=truth, control={"actuators": "thrusters"}, command=commands)
    refusal, _, success = answers(run, "actuators")
    assert refusal[0] == "rejected" and "spin_up" in refusal[1]
    assert success[0] == "done"


def test_thrusters_go_on_cancelling_a_leak_after_a_handover():
    rig = cmg_rig() | {"thruster": thrusters() * 2}
    commands = [ARM, at(1, "inject", fault="stuck", device="thruster0"), at(8, "actuators", actuators="cmgs")]
    run = fly(rig, duration_s=15, control={"actuators": "thrusters"}, command=commands)
    assert faults(run) == [("valve_stuck", "isolate")]
    assert np.degrees(run["error"]["attitude_rad"][800:].max()) < 0.02
