import math

import numpy as np
import pytest
from msgspec.structs import replace
from scipy.spatial.transform import Rotation

from airbearing.core.errors import InputError
from airbearing.envelope import Cylinder, Ellipsoid, Model, eigenaxis_model, upper_estimate, worst_runs
from airbearing.tools.studies.envelope import lyapunov, spherical
from airbearing.tools.studies.envelope.testbed import Design, Envelope, NotCertified, bound
from airbearing.tools.studies.reproduce import experiments

MODELS = [Model(10.0, 10.0, 0.1, True, 5.5, 25.0, 0.0), Model(7.0, 9.0, 0.6, False, 1.0, 2.0, 0.3)]
INERTIA = np.array([[0.060, 0.002, -0.001], [0.002, 0.075, 0.003], [-0.001, 0.003, 0.090]])
DESIGN = Design(*np.linalg.eigvalsh(INERTIA)[[0, 2]], 0.025, 0.03, 0.1, 2 / 3, 0.225)
LIMITS = Envelope(
    initial_error_rad=2.0,
    initial_rate_rad_s=0.15,
    initial_momentum_nms=0.003,
    disturbance_nm=1e-4,
    target_rate_rad_s=0.005,
    actuator_error=0.05,
    attitude_error_rad=0.002,
    gyro_error_rad_s=0.001,
    horizon_s=60.0,
)


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def state_rate(model, x, u):
    out = np.empty(6)
    spherical.SYSTEM.rate(model, 0.0, x.tolist(), u.tolist(), out)
    return out


def gradient(function, at):
    return np.array([(function(at + 1e-6 * e) - function(at - 1e-6 * e)) / 2e-6 for e in np.eye(len(at))])


def reduced(x):
    axis, along = unit(x[:3]), x[3:] @ unit(x[:3])
    return 2 * math.asin(np.linalg.norm(x[:3]) / 2), along, np.linalg.norm(x[3:] - along * axis)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("size", [0.1, 1.2])
def test_costate_switching_and_worst_change_match_finite_differences(model, size):
    rng = np.random.default_rng(1)
    x, p, u = size * unit(rng.normal(size=6)), rng.normal(size=6), unit(rng.normal(size=7))
    costate_rate, switching = np.empty(6), np.empty(7)
    spherical.SYSTEM.costate_rate(model, 0.0, x.tolist(), p.tolist(), u.tolist(), costate_rate)
    spherical.SYSTEM.switching(model, 0.0, x.tolist(), p.tolist(), switching)
    assert costate_rate == pytest.approx(-gradient(lambda x: p @ state_rate(model, x, u), x), abs=1e-6)
    assert switching == pytest.approx(gradient(lambda u: p @ state_rate(model, x, u), u), abs=1e-6)

    slope = gradient(lambda x: lyapunov.value(model, *reduced(x)), x)
    worst_input = unit(gradient(lambda u: slope @ state_rate(model, x, u), u))
    worst = lyapunov.worst_change(model, lyapunov.undisturbed, *reduced(x))
    assert worst == pytest.approx(slope @ state_rate(model, x, worst_input), abs=1e-6)


@pytest.mark.parametrize("case", [1, 2, 3])
def test_example_9_is_reproduced(case):
    (experiment,) = experiments.find(f"global-analysis/example-9-case-{case}")
    rows = experiments.perform(experiment).result.rows
    assert len(rows) > 10
    assert [row for row in rows if not row.met] == []


def test_the_sweep_finds_the_spiral_that_a_grid_misses_and_stays_under_the_bound():
    worst = worst_runs(MODELS[0], Ellipsoid(1, 1), [0, 25])
    assert worst == pytest.approx([1.047, 0.0501], rel=0.01)
    assert upper_estimate(MODELS[0], Ellipsoid(1, 1), capped=False)(25) == pytest.approx(0.109, rel=0.02)


@pytest.mark.parametrize("start", [Cylinder(0.0, 0.0), Cylinder(1.0, 2.0), Ellipsoid(0.5, 2.0)])
def test_no_run_found_is_above_the_bound_whether_it_rises_or_falls(start):
    times = [0.1, 0.5, 2.0, 6.0]
    ratios = worst_runs(MODELS[1], start, times) / upper_estimate(MODELS[1], start)(times)
    assert 0.1 < ratios.max() <= 1


def test_a_model_with_too_little_damping_is_refused():
    with pytest.raises(InputError, match="a4/a1"):
        upper_estimate(Model(10.0, 4.0, 0.1), Cylinder(1, 1))


def test_a_target_faster_than_the_rate_limit_gets_no_bound():
    assert upper_estimate(eigenaxis_model(10, 0.1, 1.1), Cylinder(1, 1)).steady_rad == math.pi


def test_the_worked_testbed():
    found = bound(DESIGN, LIMITS)
    at = np.interp([0, 10, 20, 30, 40, 60], found.t_s, found.error_rad)
    assert [*at, found.steady_rad] == pytest.approx(
        [2.406, 1.691, 1.066, 0.523, 0.242, 0.119, 0.0937], rel=0.005
    )
    assert (found.rate_rad_s / 0.15, found.wheel_momentum_nms) == pytest.approx((1.358, 0.0275), rel=0.002)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"actuator_error": 1.0}, "rate has no bound"),
        ({"horizon_s": 600.0}, "wheel may saturate"),
        ({"initial_error_rad": 3.0}, "half a turn at 0 s"),
        ({"target_rate_rad_s": 0.2}, "target's rate"),
    ],
)
def test_what_cannot_be_bounded_says_why(changes, reason):
    with pytest.raises(NotCertified, match=reason):
        bound(DESIGN, replace(LIMITS, **changes))


def hostile_runs(t_s, scale, count=60):
    """A rigid body written apart from the product, with every input at full size and aimed to do harm."""
    rng, step_s = np.random.default_rng(0), t_s[1] - t_s[0]
    error = Rotation.from_rotvec(2.0 * unit(rng.normal(size=(count, 3))))
    rate = 0.15 * unit(error.as_rotvec() + 2 * rng.normal(size=(count, 3)))
    momentum, mix = 0.003 * unit(rng.normal(size=(count, 3))), rng.uniform(0, 8, (count, 1))
    for _ in t_s:
        yield error.magnitude().max()
        axis = unit(error.as_rotvec())
        harm = scale * unit(axis + mix * rate)
        seen = (error * Rotation.from_rotvec(-0.002 * harm)).as_rotvec()
        size = np.maximum(np.linalg.norm(seen, axis=1, keepdims=True), 0.225)
        wanted = -0.1 * seen / size - 2 / 3 * (rate - 0.001 * harm)
        wanted += 0.05 * np.linalg.norm(wanted, axis=1, keepdims=True) * harm
        torque = np.clip(wanted @ INERTIA, -0.025, 0.025) + np.cross(momentum, rate) + 1e-4 * harm
        momentum = Rotation.from_rotvec(-rate * step_s).apply(momentum) + 1e-4 * harm * step_s
        rate = rate + torque @ np.linalg.inv(INERTIA) * step_s
        error = error * Rotation.from_rotvec((rate + 0.005 * scale * axis) * step_s)


def test_hostile_runs_stay_under_the_bound_unless_their_inputs_are_understated():
    found = bound(DESIGN, LIMITS)
    assert 0.8 < max(list(hostile_runs(found.t_s, 1)) / found.error_rad) < 1
    assert max(list(hostile_runs(found.t_s, 6)) / found.error_rad) > 1
