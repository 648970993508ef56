import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from airbearing.core.errors import InputError
from airbearing.tools.run.simulation import simulate
from airbearing.tools.studies.reproduce._continuous import BareLaw
from tests.support import ARM, ASKEW, angle_rad, answers, at, faults, fly, rig_document, scenario_of, wheels

IDEAL = {"gyro": {}, "attitude_sensor": {}}
TABLE = {"tilt_stop_deg": 35}


def track(target, commands, sensor=None, body=None, law="pid", duration_s=30, **more):
    rig = rig_document(body, **IDEAL, line_of_sight=sensor or {})
    control = {"estimator": "none", "law": law} | more
    script = [ARM, *commands]
    return fly(rig, truth={"line_of_sight": target}, control=control, command=script, duration_s=duration_s)


def errors_deg(run, from_s):
    seen = run["truth/line_of_sight"]
    return np.degrees(seen["error_rad"][seen["t_s"] >= from_s])


def news(run):
    return [e.name for e in run.events if e.name in ("target_found", "target_lost", "guidance_ended")]


@pytest.mark.parametrize("form", ["tangent", "quaternion"])
@pytest.mark.parametrize(("azimuth", "elevation"), [(0.3, -0.2), (1.5658, 0.1), (-1.2, 1.4)])
def test_the_torque_is_the_papers_in_its_own_angles(form, azimuth, elevation):
    scenario = scenario_of(control={"law": "los", "gains": {"form": form, "k": [0, 3, 5], "d": 1}})
    u, v = math.tan(azimuth), math.tan(elevation)
    rho = math.sqrt(1 + u * u + v * v)
    r = math.sqrt(rho / (2 * (1 + rho))) / (1 if form == "tangent" else rho)
    rolled = Rotation.align_vectors([1, u, v], [1, 0, 0])[0] * Rotation.from_rotvec([1.0, 0, 0])
    torque_nm = BareLaw(scenario).torque_nm([0, 0, 0, 1], [0] * 3, (rolled.as_quat(), [0] * 3, [0] * 3))
    assert torque_nm == pytest.approx(scenario.rig.inertia_less_wheels_kg_m2 @ [0, -3 * r * v, 5 * r * u])


@pytest.mark.parametrize("law", ["los", "los_vsc"])
@pytest.mark.parametrize("yaw_deg", [120, 180, 181])
def test_a_direction_behind_is_reached_the_short_way(law, yaw_deg):
    run = fly(control={"law": law}, command=[ARM, at(0, "point", yaw_deg=yaw_deg)], duration_s=30)
    boresight = Rotation.from_quat(run["truth"]["quat"][-1]).apply([1, 0, 0])
    assert boresight == pytest.approx(Rotation.from_euler("z", yaw_deg, True).apply([1, 0, 0]), abs=3e-3)
    assert np.linalg.norm(run["truth"]["rate_rad_s"], axis=1).sum() * 0.01 < math.radians(yaw_deg + 10)


@pytest.mark.parametrize(
    ("name", "broken"),
    [
        ("los-pwm", {"control.gains.d": 7}),
        ("los-pwm", {"control.gains.form": "quaternion"}),
        ("los-vsc", {"control.gains.width_rad_s": 0.3}),
        ("los-vsc", {"control.gains.c": 20}),
    ],
)
def test_the_built_ins_pass_and_a_broken_law_does_not(name, broken):
    assert simulate(name, {"seed": 77}).summary["passed"]
    assert not simulate(name, broken).summary["passed"]


@pytest.mark.parametrize("law", ["los", "los_vsc", "mrp_steering", "tracking"])
def test_a_moving_target_is_followed_through_a_late_noisy_askew_sensor(law):
    sensor = {"mount_quat": ASKEW, "rate_hz": 30, "delay_ms": 60, "noise_urad": 20}
    start = Rotation.from_quat(ASKEW).apply([1, 0.3, -0.2]).tolist()
    target = {"direction_lab": start, "rate_lab_deg_s": [1, -2, 1], "sway_lab_deg": [0, 0, 1]}
    run = track(target, [at(0.2, "track")], sensor, law=law)
    assert answers(run, "track")[-1][0] == "done"
    assert errors_deg(run, 20).max() < (0.1 if law == "los_vsc" else 0.03)


def test_with_no_target_in_view_track_is_refused_and_nothing_moves():
    run = track({"direction_lab": [-1, 0, 0]}, [at(1, "track")], duration_s=2)
    assert answers(run, "track") == [
        ("rejected", "line_of_sight0 has no target in view; give search = true to look for one")
    ]
    assert angle_rad(run["truth"]["quat"][-1], [0, 0, 0, 1]) < 1e-9


def test_track_needs_a_sensor_that_the_rig_has():
    with pytest.raises(InputError, match="no line-of-sight sensor"):
        fly(command=[ARM, at(0, "track")])
    with pytest.raises(InputError, match="no line of sight comes from 'gyro0'"):
        track({}, [at(0, "track", sensor="gyro0")])


@pytest.mark.parametrize("direction", [[-1, -0.3, 0], [0.2, 1, 0.4], [1, -1, -0.55]])
def test_the_search_finds_a_target_in_any_band_within_the_tilt_limit(direction):
    run = track(
        {"direction_lab": direction}, [at(0, "track", search=True)], {"field_deg": 10}, TABLE, duration_s=120
    )
    assert news(run) == ["target_found"]
    assert faults(run) == []
    assert errors_deg(run, 119).max() < 0.01
    assert abs(Rotation.from_quat(run["truth"]["quat"][-1]).apply([0, 1, 0])[2]) < 1e-3


def test_a_hidden_target_is_coasted_after_and_then_given_up():
    target = {"rate_lab_deg_s": [0, 0, 2], "hidden_s": [[10, 12], [15, 99]]}
    run = track(target, [at(0, "track")], duration_s=25)
    assert errors_deg(run, 9)[:800].max() < 0.02
    assert [e.t_s for e in run.events if e.name == "guidance_ended"] == pytest.approx([18], abs=0.05)
    assert np.abs(run["truth"]["rate_rad_s"][-1]).max() < 1e-3


def test_a_lost_target_is_searched_for_again():
    run = track({"hidden_s": [[2, 8]]}, [at(0, "track", search=True)], {"field_deg": 10}, duration_s=50)
    assert news(run) == ["target_lost", "target_found"]
    assert errors_deg(run, 49).max() < 0.05


def test_a_sensor_that_dies_ends_the_tracking_but_not_the_flight():
    dies = at(2, "inject", fault="dropout", device="line_of_sight0")
    run = track({}, [at(0, "track"), dies], duration_s=7)
    assert (faults(run), news(run)) == ([("stale_sensor", "isolate")], ["guidance_ended"])
    assert run.summary["final_mode"] == "armed"


@pytest.mark.parametrize(("body", "tilt_deg"), [(TABLE, 0.81 * 35), ({"bearing": "yaw"}, 0)])
def test_a_target_beyond_the_tilt_limit_is_followed_only_as_far_as_is_safe(body, tilt_deg):
    run = track({"direction_lab": [1, 0.5, 1.2]}, [at(0, "track")], body=body, duration_s=20)
    heading, pitch, _ = Rotation.from_quat(run["truth"]["quat"][-1]).as_euler("ZYX", degrees=True)
    assert faults(run) == []
    assert (heading, -pitch) == pytest.approx((math.degrees(math.atan(0.5)), tilt_deg), abs=0.05)


def test_pitch_and_yaw_wheels_are_enough_but_roll_and_yaw_are_not():
    script = [ARM, at(0, "point", yaw_deg=20)]
    run = fly(rig_document(wheel=wheels([[0, 1, 0], [0, 0, 1]])), control={"law": "los"}, command=script)
    assert abs(run["law/los"]["azimuth_rad"][-1]) < 2e-3
    with pytest.raises(InputError, match=r"'los' cannot fly on these actuators.*\(0, 1, 0\)"):
        fly(rig_document(wheel=wheels([[1, 0, 0], [0, 0, 1]])), control={"law": "los"}, command=script)


def test_track_may_be_commanded_with_the_arming():
    rig = rig_document(gyro={}, attitude_sensor={"rate_hz": 5}, line_of_sight={"rate_hz": 2, "delay_ms": 30})
    run = fly(rig, truth={"line_of_sight": {"azimuth_deg": 5}}, command=[ARM, at(0, "track")])
    assert answers(run, "track")[-1][0] == "done"
