import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from airbearing.core.rotation import Quat
from airbearing.core.vector import Vec
from airbearing.flight.optics.dual_los import (
    Ends,
    Form,
    Pose,
    aim,
    exact_pose,
    linear_errors,
    transmitter_errors,
)

LEVEL = Pose(Quat(0, 0, 0, 1), 0.0)
MAX_TILT_RAD = math.radians(16)


def toward(azimuth_deg, elevation_deg=0.0):
    return Vec(*Rotation.from_euler("ZY", [azimuth_deg, -elevation_deg], degrees=True).apply([1, 0, 0]))


def misses_deg(pose, boresights, wanted):
    body = Rotation.from_quat(pose.quat)
    deck = body * Rotation.from_rotvec([0, 0, pose.deck_rad])
    pointed = body.apply(boresights.transmitter), deck.apply(boresights.receiver)
    return np.degrees(2 * np.arcsin(np.linalg.norm(np.subtract(pointed, wanted), axis=1) / 2))


def tilt_rad(pose):
    return math.acos(min(1.0, Rotation.from_quat(pose.quat).apply([0, 0, 1])[2]))


@pytest.mark.parametrize("seed", range(5))
def test_the_closed_forms_solve_the_papers_matrices(seed):
    (xr, yr, zr), (xt, yt, zt), e_r, e_t = vectors = np.random.default_rng(seed).normal(size=(4, 3))
    matrix = np.array([[0, -zr, yr, yr], [-yr, xr, 0, 0], [0, -zt, yt, 0], [-yt, xt, 0, 0]])
    turn, deck = linear_errors(*(Vec(*v) for v in vectors))
    assert [*turn, deck] == pytest.approx(np.linalg.solve(matrix, [*e_r[::2], *e_t[::2]]))
    alone = transmitter_errors(Vec(xt, yt, zt), Vec(*e_t))
    assert list(alone) == pytest.approx(np.linalg.pinv(matrix[2:, :3]) @ e_t[::2])


@pytest.mark.parametrize("seed", range(10))
def test_the_exact_solution_finds_the_pose_that_made_the_directions(seed):
    rng = np.random.default_rng(seed)
    boresights = Ends(*(toward(rng.uniform(-180, 180), rng.uniform(-40, 40)) for _ in range(2)))
    body, deck_rad = Rotation.random(rng=rng), rng.uniform(-9, 9)
    deck = body * Rotation.from_rotvec([0, 0, deck_rad])
    wanted = Ends(Vec(*body.apply(boresights[0])), Vec(*deck.apply(boresights[1])))
    pose, possible = exact_pose(boresights, wanted, deck_rad + 0.01)
    assert possible and pose.deck_rad == pytest.approx(deck_rad)
    assert (Rotation.from_quat(pose.quat).inv() * body).magnitude() < 1e-7


@pytest.mark.parametrize("transmitter_deg", [0, 90, 180, -45])
@pytest.mark.parametrize("apart_deg", [-150, -90, 35, 90])
def test_the_linear_form_converges_wherever_the_telescopes_are_mounted(transmitter_deg, apart_deg):
    boresights, pose = Ends(toward(transmitter_deg, 2), toward(transmitter_deg + apart_deg, -1)), LEVEL
    wanted = Ends(toward(transmitter_deg + 4, 4), toward(transmitter_deg + apart_deg - 3, -3))
    worst_deg = []
    for _ in range(4):
        pose, possible = aim(Form.LINEAR, pose, boresights, wanted, MAX_TILT_RAD)
        worst_deg.append(misses_deg(pose, boresights, wanted).max())
    assert possible and 1e-3 < worst_deg[0] < 1.5 and worst_deg[-1] < 1e-8


@pytest.mark.parametrize("form", list(Form))
@pytest.mark.parametrize("singular_deg", [0, 180])
@pytest.mark.parametrize("above_deg", [0, 0.05, 3, -25])
def test_through_the_singular_geometry_the_target_is_kept_and_nothing_jumps(form, singular_deg, above_deg):
    boresights, pose, flags = (
        Ends(toward(0), toward(0)),
        Pose(LEVEL.quat, math.radians(singular_deg - 20)),
        [],
    )
    for step, offset_deg in enumerate([-20] * 3 + np.linspace(-20, 20, 201).tolist()):
        wanted = Ends(toward(0, 0), toward(singular_deg + offset_deg, above_deg))
        before, (pose, possible) = pose, aim(form, pose, boresights, wanted, MAX_TILT_RAD)
        if step > 3:
            turn = Rotation.from_quat(before.quat).inv() * Rotation.from_quat(pose.quat)
            assert turn.magnitude() < math.radians(1) and abs(pose.deck_rad - before.deck_rad) < 0.02
            assert misses_deg(pose, boresights, wanted)[0] < 0.01 and tilt_rad(pose) <= MAX_TILT_RAD + 1e-4
            flags.append(possible)
            assert form == Form.TRANSMITTER or not possible or misses_deg(pose, boresights, wanted)[1] < 0.05
    assert form == Form.TRANSMITTER or not above_deg or not all(flags)


def test_a_target_beyond_the_tilt_limit_is_not_followed():
    boresights = Ends(toward(0), toward(60))
    assert aim(Form.EXACT, LEVEL, boresights, Ends(toward(0, 20), toward(60)), MAX_TILT_RAD) == (LEVEL, False)


def test_ends_closer_together_than_the_deck_can_bring_the_boresights_are_out_of_reach():
    boresights, wanted = Ends(toward(0), toward(0, 10)), Ends(toward(0), toward(3, 1))
    pose, possible = aim(Form.EXACT, LEVEL, boresights, wanted, MAX_TILT_RAD)
    assert not possible and misses_deg(pose, boresights, wanted)[0] < 1e-9
