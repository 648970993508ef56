import numpy as np
import pytest
from scipy.optimize import linprog

from airbearing.core.errors import InputError
from tests.actuators import push, thruster_rig
from tests.support import ARM, at, faults, fly

HEAVY = {"inertia_kg_m2": (1e4 * np.eye(3)).tolist()}
SIX = np.vstack([np.eye(3), -np.eye(3)]) * 0.2
TWELVE = np.vstack([SIX, SIX])
EIGHTEEN = np.vstack([SIX, SIX, SIX])


def impulse_nms(run):
    return run["truth"]["momentum_lab_nms"][-1]


def test_any_layout_meets_the_demand_on_the_least_gas(tmp_path):
    """Against scipy's linear programming, within and beyond the thrusters' reach."""
    random = np.random.default_rng(5)
    torques = np.vstack([random.normal(size=(9, 3)) * 0.2, SIX[[0, 0, 3]]])
    demands = random.normal(size=(60, 3)) * random.choice([0.05, 0.3, 2.0], (60, 1))
    demands[:6] = SIX * 1.5
    tunes = [at(tick / 100, "gains", gains={"torque_nm": d.tolist()}) for tick, d in enumerate(demands)]
    run = push(tmp_path, thruster_rig(torques, HEAVY), [0, 0, 0], command=tunes, duration_s=0.62)
    duties, gas = run["thruster_command"]["open_s"] * 100, np.linalg.norm(torques, axis=1)
    for demand, duty, saturated in zip(demands, duties, run["state"]["saturated"], strict=False):
        columns = np.column_stack([torques.T, -demand])
        share = linprog([0] * 12 + [-1], A_eq=columns, b_eq=np.zeros(3), bounds=(0, 1)).x[-1]
        least = linprog(gas, A_eq=torques.T, b_eq=share * demand * (1 - 1e-9), bounds=(0, 1)).fun
        assert duty @ torques == pytest.approx(share * demand, abs=1e-7)
        assert duty @ gas == pytest.approx(least, abs=1e-5)
        assert duty.min() >= 0
        assert saturated == (share < 1 - 1e-9)
    assert 10 < run["state"]["saturated"].sum() < 50


@pytest.mark.parametrize(
    ("saturation", "expected"), [("keep_direction", [0.2, -0.05, 0]), ("per_axis", [0.2, -0.1, 0])]
)
def test_saturation(tmp_path, saturation, expected):
    run = push(
        tmp_path,
        thruster_rig(body=HEAVY),
        [0.4, -0.1, 0],
        {"thrusters": {"saturation": saturation}},
        duration_s=1,
    )
    assert impulse_nms(run) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("rate_hz", [100, 250, 1000])
@pytest.mark.parametrize("pulses", [0.2, 1, 1.5])
def test_the_impulse_is_the_same_at_any_loop_rate(tmp_path, pulses, rate_hz):
    """The demand is this many of the shortest pulses every 10 ms."""
    torque_nm = pulses * 0.2 * 0.002 / 0.01
    rig = thruster_rig(body=HEAVY, min_pulse_ms=2) | {"rate_hz": rate_hz}
    run = push(tmp_path, rig, [torque_nm, 0, 0], duration_s=1)
    assert impulse_nms(run)[0] == pytest.approx(torque_nm, abs=0.2 * 0.002 * 1.001)


@pytest.mark.parametrize(
    ("modulation", "duty", "expected"),
    [("pwm", 0.1, 0), ("pwm", 0.3, 0.3), ("pwm_carry", 0.1, 0.1), ("on_off", 0.4, 0), ("on_off", 0.6, 1)],
)
def test_modulations(tmp_path, modulation, duty, expected):
    rig, control = thruster_rig(body=HEAVY, min_pulse_ms=2), {"thrusters": {"modulation": modulation}}
    run = push(tmp_path, rig, [0, 0.2 * duty, 0], control, duration_s=1)
    assert impulse_nms(run)[1] == pytest.approx(0.2 * expected, abs=1e-6)


def test_disarming_clears_the_remainder(tmp_path):
    """Four ticks owe 0.8 of a pulse, so it would fire on the first tick after arming again."""
    commands = [at(0.04, "disarm"), at(0.1, "arm")]
    run = push(
        tmp_path, thruster_rig(body=HEAVY, min_pulse_ms=2), [0.008, 0, 0], command=commands, duration_s=0.2
    )
    assert np.flatnonzero(run["thruster_command"]["open_s"][:, 0])[0] == 14


def test_a_slow_valve_period_with_a_duty_cap(tmp_path):
    rig = thruster_rig(
        body=HEAVY,
        period_ms=100,
        max_pulse_ms=60,
        pulse_step_ms=1,
        min_pulse_ms=5,
        opening_delay_ms=4,
        closing_delay_ms=2,
    )
    run = push(tmp_path, rig, [0.5, 0.0333, 0], {"thrusters": {"saturation": "per_axis"}}, duration_s=2)
    open_s, use = run["thruster_command"]["open_s"], run["truth/thruster"]
    assert set(np.flatnonzero(np.diff(open_s, axis=0, prepend=0).max(axis=1) > 0) % 10) == {0}
    assert open_s.max() == pytest.approx(0.06)
    assert open_s * 1000 == pytest.approx(np.round(open_s * 1000))
    assert impulse_nms(run) == pytest.approx([2 * 0.2 * 0.58, 2 * 0.0333, 0], abs=2.1e-4)
    assert use["pulses"][-1].tolist() == [20, 20, 0, 0, 0, 0]
    assert use["gas_kg"][-1, 0] == pytest.approx(0.2 * 20 * 0.058 / (60 * 9.80665))
    assert run["thrusters"]["gas_kg"][-1] == pytest.approx(use["gas_kg"][-1].sum(), rel=0.02)


@pytest.mark.parametrize("keys", [{}, {"period_ms": 100, "max_pulse_ms": 60, "min_pulse_ms": 5}])
def test_default_gains_settle_without_overshoot(keys):
    tetrahedron = np.array([[1, 1, 1], [-1, -1, 1], [1, -1, -1], [-1, 1, -1]]) * 0.2
    run = fly(thruster_rig(tetrahedron, **keys), duration_s=40, command=[ARM, at(0, "point", yaw_deg=60)])
    assert run.summary["final_error_deg"] < 0.05
    assert np.degrees(2 * np.arcsin(run["truth"]["quat"][:, 2].max())) < 63
    assert not faults(run)


def test_thrusters_that_cannot_push_both_ways_are_refused():
    with pytest.raises(InputError, match=r"none gives torque towards \(0, 0, -1\)"):
        fly(thruster_rig(SIX[:5]))


def test_a_pair_flies_a_yaw_table():
    run = fly(
        thruster_rig(SIX[[2, 5]], {"bearing": "yaw"}), duration_s=20, command=[ARM, at(0, "slew", yaw_deg=40)]
    )
    assert run.summary["final_error_deg"] < 0.01


@pytest.mark.parametrize("period", [{}, {"period_ms": 100, "max_pulse_ms": 60}])
@pytest.mark.parametrize(
    ("torques", "fault", "action"),
    [
        (SIX, "stuck", "brake"),
        (SIX, "dead", "brake"),
        (EIGHTEEN, "stuck", "isolate"),
        (TWELVE, "dead", "isolate"),
    ],
)
def test_a_failed_valve_is_found_from_the_motion(torques, fault, action, period):
    commands = [ARM, at(1, "inject", fault=fault, device="thruster2"), at(4, "slew", yaw_deg=60)]
    run = fly(thruster_rig(torques, **period), duration_s=30, command=commands)
    assert faults(run) == [(f"valve_{fault}", action)]
    assert run.summary["faults"][0]["t_s"] < (2 if fault == "stuck" else 7)
    assert action == "brake" or run.summary["final_error_deg"] < 0.1


@pytest.mark.parametrize("scale", [0.7, 1.4])
@pytest.mark.parametrize("torques", [SIX, TWELVE])
def test_a_wrong_inertia_and_a_steady_torque_blame_no_valve(torques, scale):
    rig = thruster_rig(torques, min_pulse_ms=3, opening_delay_ms=8)
    truth = {
        "inertia_kg_m2": (scale * np.array(rig["body"]["inertia_kg_m2"])).tolist(),
        "external_torque_nm": [0.06, 0, -0.04],
        "rate_deg_s": [20, 0, -10],
    }
    run = fly(
        rig,
        duration_s=20,
        truth=truth,
        command=[ARM, at(0, "point", yaw_deg=90), at(8, "point", roll_deg=-50)],
    )
    assert not faults(run)
