import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from airbearing import simulate
from airbearing.core.commands import CommandError
from airbearing.core.errors import InputError
from airbearing.flight.guidance._trajectory_source import from_csv
from tests.support import ARM, ASKEW, angle_rad, answers, at, cycle_of, fly, rig_document

T_S = np.linspace(0, 10, 1001)
ANGLES_DEG = np.outer(1 - np.cos(0.2 * np.pi * T_S), [15, 4, -6])
EXACT = Rotation.from_euler("ZYX", ANGLES_DEG, degrees=True)
FUNCTIONS = """
import math
from scipy.spatial.transform import Rotation

def angles(t_s):
    size = 1 - math.cos(0.2 * math.pi * t_s)
    return {"yaw_deg": 15 * size, "pitch_deg": 4 * size, "roll_deg": -6 * size}

def rotation(t_s):
    return Rotation.from_euler("ZYX", list(angles(t_s).values()), degrees=True)

def quat(t_s):
    return rotation(t_s).as_quat() * (-1) ** int(t_s)

def spin(t_s):
    return {"rate_deg_s": (0, 0, min(t_s, 4))}

def late_error(t_s):
    return {"yaw_deg": 1 / (t_s < 7)}

def not_finite(t_s):
    return {"yaw_deg": math.nan}

def no_unit(t_s):
    return {"yaw": 1}

def three(t_s):
    return 1, 2, 3
"""


@pytest.fixture
def follow(tmp_path):
    (tmp_path / "path.py").write_text(FUNCTIONS)

    def run(source, rig=None, truth=None, run_s=14, **arguments):
        if "\n" in source:
            (tmp_path / "path.csv").write_text(source)
        command = at(1, "trajectory", file="path.csv" if "\n" in source else source, **arguments)
        control = {"estimator": "none", "law": "tracking"}
        return fly(
            rig, tmp_path, truth=truth or {}, control=control, command=[ARM, command], duration_s=run_s
        )

    return run


def csv(titles, *columns, digits=9):
    return "\n".join(
        [titles, *(",".join(f"{x:.{digits}f}" for x in row) for row in np.column_stack(columns))]
    )


def body_rates_rad_s():
    rates = (EXACT[:-1].inv() * EXACT[1:]).as_rotvec() / 0.01
    return np.vstack([np.zeros(3), (rates[1:] + rates[:-1]) / 2, np.zeros(3)])


@pytest.mark.parametrize(
    "source",
    [
        "path.py:angles",
        "path.py:rotation",
        "path.py:quat",
        csv("t_s,yaw_deg,pitch_deg,roll_deg", T_S, ANGLES_DEG),
        csv(
            "Time (ms),Yaw (rad),Pitch (rad),Roll (rad)",
            5000 + 1000 * T_S[::10],
            np.radians(ANGLES_DEG[::10]),
        ),
        csv("t_s,qw,qx,qy,qz", T_S, EXACT.as_quat(scalar_first=True) * (-1) ** np.arange(1001)[:, None]),
        csv("t_s,rate_x_rad_s,rate_y_rad_s,rate_z_rad_s", T_S, body_rates_rad_s()),
    ],
    ids=lambda source: source.partition("\n")[0],
)
def test_every_form_of_one_motion_is_flown_alike(follow, source):
    run = follow(source, duration_s=10)
    assert angle_rad(run["state"]["reference_quat"][100:1101], EXACT.as_quat()).max() < 2e-5
    assert angle_rad(run["truth"]["quat"][100:1101], EXACT.as_quat()).max() < 2e-4
    assert answers(run, "trajectory")[-1][0] == "done"


def test_rounded_rows_do_not_shake_the_platform(follow):
    rounded = csv("t_s,yaw_deg,pitch_deg,roll_deg", T_S, ANGLES_DEG, digits=3)
    fitted, through = (follow(rounded, smoothing_s=s)["state"]["torque_nm"][120:1080] for s in (0.1, 0))
    assert np.abs(np.diff(fitted, axis=0)).max() < 0.01 < 0.1 < np.abs(np.diff(through, axis=0)).max()


def test_waypoints_are_held_and_not_overshot(follow):
    run = follow("t_s,yaw_deg\n0,0\n2,0\n8,30\n10,30\n")
    yaw_deg = Rotation.from_quat(run["state"]["reference_quat"]).as_rotvec(degrees=True)[:, 2]
    assert yaw_deg[[300, 600, 900, -1]] == pytest.approx([0, 15, 30, 30], abs=1e-6)
    assert np.diff(yaw_deg).min() > -1e-9


def test_a_yaw_that_wraps_goes_on_the_same_way(follow):
    run = follow(csv("t_s,yaw_deg", T_S, (170 + 0.2 * T_S**2 + 180) % 360 - 180), relative=True)
    assert np.degrees(run["state"]["reference_rate_rad_s"][100:1050, 2]) == pytest.approx(
        0.4 * T_S[:950], abs=1e-3
    )


def test_rates_start_from_the_present_attitude_and_end_at_rest(follow):
    run = follow("path.py:spin", truth={"quat": ASKEW}, duration_s=8)
    turn_deg = (Rotation.from_quat(ASKEW).inv() * Rotation.from_quat(run["truth"]["quat"])).as_rotvec(
        degrees=True
    )
    assert turn_deg[900] == pytest.approx([0, 0, 24], abs=0.01)
    assert np.abs(run["truth"]["rate_rad_s"][-1]).max() < 1e-4
    assert not run["state"]["saturated"].any()


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("path.py:late_error", r"fails at 7 s: ZeroDivisionError.*path.py line 19"),
        ("path.py:not_finite", "at 0 s is not finite"),
        ("path.py:no_unit", "'yaw' is not known"),
        ("path.py:three", "quat must be 4 numbers"),
        ("path.py:angle", "has no 'angle'"),
        ("path.py", "form file.py:Name"),
        ("missing.csv", "missing.csv: cannot be read"),
        ("t_s,yaw_deg\n0,0\n", "at least two rows"),
        ("t_s,yaw_deg\n0,0\n2,1\n2,3\n", "line 4: the time is not after"),
        ("t_s,yaw_deg,yaw_rad\n0,0,0\n1,0,0\n", "gives yaw_rad twice"),
        ("yaw_deg,roll_deg\n0,0\n1,1\n", "no column of times"),
        ("t_s\n0\n1\n", "gives no motion"),
        ("t_s,qx,qy,qz\n0,0,0,0\n1,0,0,0\n", "lacks quat_w"),
        ("t_s,qx,qy,qz,qw\n0,0,0,0,1\n1,0,0,0,2\n", "at 1 s does not have length 1"),
        ("t_s,roll_deg\n0,0\n9,40\n", "tilted 40.0 deg, past the limit"),
        ("t_s,yaw_deg\n0,0\n2,90\n", "past the rate limit"),
    ],
)
def test_a_bad_trajectory_is_refused_before_the_run(follow, source, words):
    with pytest.raises(InputError, match=words):
        follow(source, rig_document({"tilt_stop_deg": 30}, limits={"rate_deg_s": 30}), duration_s=10)


def test_one_that_would_tilt_too_far_from_here_is_refused_when_it_is_due(follow):
    rig, tilted = rig_document({"tilt_stop_deg": 30}), {"quat": [0.17, 0, 0, 0.985]}
    ((status, text),) = answers(
        follow("t_s,roll_deg\n0,0\n9,15\n", rig, tilted, 2, relative=True), "trajectory"
    )
    assert status == "rejected"
    assert "past the limit" in text


def test_an_operator_can_start_only_what_the_scenario_loaded(tmp_path):
    listed, other = tmp_path / "listed.csv", tmp_path / "other.py"
    listed.write_text("t_s,yaw_deg\n0,0\n5,5\n")
    other.write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    cycle = cycle_of(
        rig_document(),
        {"trajectory": {"load": [{"file": str(listed)}]}},
        [at(9, "trajectory", file=str(listed))],
    )
    mode = cycle.catalogue.guidance.get("trajectory")
    mode.start(mode.COMMAND(file=str(listed)))
    with pytest.raises(CommandError, match="was not loaded before the run"):
        mode.start(mode.COMMAND(file=f"{other}:f", duration_s=1))
    assert not (tmp_path / "ran").exists()


def test_on_a_yaw_bearing_the_estimates_tilt_does_not_count_against_a_trajectory(follow):
    rig = rig_document({"bearing": "yaw"}, gyro={}, attitude_sensor={"noise_deg": 0.3})
    run = follow("t_s,yaw_deg\n0,0\n5,20\n", rig, run_s=2, relative=True)
    assert answers(run, "trajectory")[0][0] == "accepted"


def yaw_deg(run):
    return np.degrees(np.unwrap(Rotation.from_quat(run["state"]["reference_quat"]).as_euler("ZYX")[:, 0]))


@pytest.mark.parametrize("rows_s", [0.01, 0.5])
def test_rows_that_end_on_the_move_are_not_passed(follow, rows_s):
    t_s = np.arange(0, 6.001, rows_s)
    run = follow(csv("t_s,yaw_deg", t_s, 0.5 * t_s**2), run_s=10)
    assert yaw_deg(run)[100:600] == pytest.approx(0.5 * T_S[:500] ** 2, abs=0.01)
    assert yaw_deg(run).max() == pytest.approx(18, abs=0.002) == yaw_deg(run)[-1]
    assert run["error"]["attitude_rad"].max() < 2e-3 and not run["state"]["saturated"].any()


def test_with_room_to_spare_the_last_row_is_met_on_time(follow):
    run = follow(csv("t_s,yaw_deg", T_S[:751], ANGLES_DEG[:751, 0]))
    assert yaw_deg(run)[850] == pytest.approx(15, abs=1e-3) and 5 < yaw_deg(run)[-1] < 14.5


def test_columns_that_have_no_effect_are_named(follow):
    run = follow(",t_s,yaw_deg,rate_z_deg_s,Note\n0,0,0,0,start\n1,5,10,0,2nd\n", run_s=2)
    (result,) = run.summary["results"]
    assert result["columns"] == ["rate_z_deg_s", "column 1", "Note"]


@pytest.mark.parametrize("trial", ["spline-overshoot", "recording-with-gap"])
def test_trials_that_fly(shared, trial):
    assert simulate(shared / "trials/files" / trial).summary["failures"] == []


@pytest.mark.parametrize(
    ("source", "expected_deg"),
    [
        ("0,170\n0.1,179\n0.2,-172", [170, 179, 188]),
        ("0,180\n0.01,-180\n0.02,-179.9", [180, 180, 180.1]),
        ("0,20\n4,5\n8,350\n12,335", [20, 5, -10, -25]),
        ("0,178\n0.1,179\n2.1,-179\n2.2,-179\n2.3,-179", [178, 179, 181, 181, 181]),
        ("0,-130\n30,130\n60,490", [-130, 130, 490]),
    ],
)
def test_a_wrap_is_read_where_the_rows_show_one(tmp_path, source, expected_deg):
    (tmp_path / "path.csv").write_text(f"t_s,yaw_deg\n{source}")
    assert np.degrees(from_csv(tmp_path / "path.csv").values[:, 0]) == pytest.approx(expected_deg)


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("t_s,yaw_deg\n0,0\n15,-150\n45,150\n60,0", "line 4: from -150° to 150° may be a sweep.*-210°"),
        ("t_s,yaw_deg\n0,0\n20,-140\n40,140\n60,0", "line 4: from -140° to 140°"),
        ("t_s,yaw_deg\n0,160\n1,170\n40,-170", "line 4: from 170° to -170°"),
        ("t_s,yaw_deg,rate_y_deg_s\n0,0,0\n5,10,1", "rate_y_deg_s would have no effect beside yaw_deg"),
    ],
)
def test_what_could_be_meant_in_two_ways_is_refused(tmp_path, source, words):
    (tmp_path / "path.csv").write_text(source)
    with pytest.raises(InputError, match=words):
        from_csv(tmp_path / "path.csv")
