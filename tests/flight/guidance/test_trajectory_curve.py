import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from airbearing.flight.guidance._trajectory_curve import curve_through

AXIS = np.array([1, 2, 2]) / 3


def along(t_s, angles_rad, at_s, as_quats):
    if as_quats:
        curve = curve_through(t_s, Rotation.from_rotvec(np.outer(angles_rad, AXIS)).as_quat(), 0.1)
        return Rotation.from_quat(curve(at_s)).as_rotvec() @ AXIS
    return curve_through(t_s, np.outer(angles_rad, [1, 0, 0]), 0.1)(at_s)[:, 0]


def waypoints(random):
    t_s = np.cumsum([0, *10 ** random.uniform(-1, 1.2, random.integers(1, 8))])
    return t_s, np.radians(random.choice([0, 5, 20, 21, -40, 80], len(t_s)))


@pytest.mark.parametrize("as_quats", [False, True])
def test_it_stays_between_neighbouring_rows(as_quats):
    for seed in range(60):
        t_s, rows_rad = waypoints(np.random.default_rng(seed))
        curve_rad = along(t_s, rows_rad, np.linspace(t_s[:-1], t_s[1:], 50).ravel(), as_quats).reshape(50, -1)
        assert curve_rad[0] == pytest.approx(rows_rad[:-1]) and curve_rad[-1] == pytest.approx(rows_rad[1:])
        assert (curve_rad > np.minimum(rows_rad[:-1], rows_rad[1:]) - 1e-12).all()
        assert (curve_rad < np.maximum(rows_rad[:-1], rows_rad[1:]) + 1e-12).all()


@pytest.mark.parametrize("as_quats", [False, True])
def test_a_fit_does_not_ring_at_steps_corners_or_gaps(as_quats):
    for seed in range(60):
        corners_s, corners_rad = waypoints(random := np.random.default_rng(seed))
        t_s = np.arange(0, corners_s[-1], 0.01)
        t_s = t_s[(np.sin(t_s * random.uniform(0.3, 9)) > random.uniform(-1.5, 0.9)) | (t_s < 0.015)]
        stepped_rad = corners_rad[np.searchsorted(corners_s, t_s, "right") - 1]
        rows_rad = stepped_rad if seed % 2 else np.interp(t_s, corners_s, corners_rad)
        curve_rad = along(t_s, rows_rad, np.linspace(0, t_s[-1], 5000), as_quats)
        assert rows_rad.min() - 2e-4 < curve_rad.min() and curve_rad.max() < rows_rad.max() + 2e-4


def test_a_peak_between_knots_keeps_its_curvature():
    t_s = np.arange(400) / 100
    curve = curve_through(t_s, np.outer(np.cos(2 * (t_s - 1.053)), [0.2, 0, 0]), 0.1)
    assert curve(t_s, 2)[20:-20, 0] == pytest.approx(-0.8 * np.cos(2 * (t_s - 1.053))[20:-20], abs=0.01)


@pytest.mark.parametrize("missing", [15, 300])
def test_a_gap_is_a_local_matter(missing):
    t_s = np.arange(1200) / 100
    rows_rad = np.outer(0.1 * t_s, [1, 0, 0]) + np.random.default_rng(0).normal(0, 3e-4, (1200, 3))
    kept = np.r_[:403, 403 + missing : 1200]
    whole, gapped = (curve_through(t_s[rows], rows_rad[rows], 0.1) for rows in (slice(None), kept))
    far_s = t_s[(t_s < 2.5) | (t_s > 8.6)]
    assert gapped(far_s) == pytest.approx(whole(far_s), abs=1e-6)
    assert np.abs(gapped(t_s, 2)).max() < 2 * np.abs(whole(t_s, 2)).max()
