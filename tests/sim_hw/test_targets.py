import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from tests.support import ASKEW, INERTIA, fly, rig_document

IDEAL = {"gyro": {}, "attitude_sensor": {}}
TARGET_KG_M2 = np.array([[36.0, -0.7, 1.5], [-0.7, 87.0, 0.4], [1.5, 0.4, 94.0]])


def test_the_target_tumbles_under_the_gravity_gradient_as_scipy_has_it():
    orbit_rad_s, rate_rad_s = 0.05, [0.02, -0.01, 0.05]

    def slope(t_s, x):
        radial = (
            Rotation.from_quat(x[:4]).inv().apply([np.cos(orbit_rad_s * t_s), np.sin(orbit_rad_s * t_s), 0])
        )
        torque = 3 * orbit_rad_s**2 * np.cross(radial, TARGET_KG_M2 @ radial)
        turning = [*(x[3] * x[4:] + np.cross(x[:3], x[4:])), -x[:3] @ x[4:]]
        return [
            *np.divide(turning, 2),
            *np.linalg.solve(TARGET_KG_M2, torque - np.cross(x[4:], TARGET_KG_M2 @ x[4:])),
        ]

    exact = solve_ivp(slope, (0, 60), [*ASKEW, *rate_rad_s], rtol=1e-11, atol=1e-13, dense_output=True).sol
    target = {"quat": ASKEW, "rate_rad_s": rate_rad_s, "inertia_kg_m2": TARGET_KG_M2.tolist()}
    target["orbit_period_s"] = 2 * np.pi / orbit_rad_s
    ours = fly(rig_document(rate_hz=10), duration_s=60, truth={"target": target})["truth/target"]
    assert np.hstack([ours["quat"], ours["rate_rad_s"]]) == pytest.approx(exact(ours["t_s"]).T, abs=1e-7)


def test_the_relative_attitude_is_late_mounted_and_noisy_as_described():
    rig = rig_document(**IDEAL, relative_attitude={"mount_quat": ASKEW, "delay_ms": 50, "noise_deg": 0.1})
    truth = {"rate_rad_s": [0, 0, 0.3], "target": {"quat": ASKEW, "rate_rad_s": [0.4, 0.1, 0]}}
    run = fly(rig, truth=truth, duration_s=20)
    body, target = (Rotation.from_quat(run[name]["quat"][:1995]) for name in ("truth", "truth/target"))
    seen = Rotation.from_quat(run["relative_attitude"]["target_quat"][5:2000, 0])
    errors_deg = (target.inv() * body * Rotation.from_quat(ASKEW) * seen).as_rotvec(degrees=True)
    assert errors_deg.std(axis=0) == pytest.approx([0.1 / 3**0.5] * 3, rel=0.1)


def test_the_line_of_sight_is_in_sensor_axes_and_blind_outside_its_field():
    rig = rig_document(**IDEAL, line_of_sight={"mount_quat": ASKEW, "field_deg": 30})
    mount = Rotation.from_quat(ASKEW)
    target = {"direction_lab": mount.apply([1, 0.2, -0.1]).tolist(), "hidden_s": [[1, 2]]}
    target["rate_lab_rad_s"] = mount.apply([0, 0, 0.1]).tolist()
    seen = fly(rig, truth={"line_of_sight": target}, duration_s=5)["line_of_sight"]
    t_s, valid = seen["t_s"], seen["valid"][:, 0]
    assert (seen["azimuth_rad"][0, 0], seen["elevation_rad"][0, 0]) == pytest.approx(np.arctan([0.2, -0.1]))
    leaves_s = (np.radians(30) - np.arctan(0.2)) / 0.1
    assert (valid == ((t_s < 1) | ((t_s >= 2) & (t_s < leaves_s)))).all()


@pytest.mark.parametrize("period_s", [0.1, 0.037, 0.004])
def test_the_sawtooth_gives_its_exact_impulse_whatever_its_period(period_s):
    rig = rig_document({"inertia_kg_m2": np.diag(np.diag(INERTIA)).tolist()}, wheel=[])
    sawtooth = {"acceleration_rad_s2": [0, 0, 10], "period_s": period_s, "phase": 0.3}
    truth = fly(rig, truth={"sawtooth": sawtooth}, duration_s=1)["truth"]
    part = (truth["t_s"] / period_s + 0.3) % 1
    assert truth["rate_rad_s"][:, 2] == pytest.approx(10 * period_s * (part**2 - part + 0.21), abs=1e-9)
