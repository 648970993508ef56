import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

from tests.support import ARM, ASKEW, at, faults, fly, rig_document

MOCAP = {"rate_hz": 20, "delay_ms": 35, "noise_deg": [0.02, 0.02, 0.1], "mount_quat": ASKEW}
INCLINOMETERS = [
    {"axis": axis, "rate_hz": 10, "delay_ms": 60, "noise_deg": 0.02} for axis in ([1, 0, 0], [0, 1, 0])
]
SUITES = {
    "mems and motion capture": {"gyro": {"preset": "mems", "mount_quat": ASKEW}, "attitude_sensor": MOCAP},
    "mems, accelerometer and magnetometer": {
        "gyro": {"preset": "mems"},
        "accelerometer": {"noise_m_s2": 0.03, "mount_quat": ASKEW},
        "magnetometer": {"noise_ut": 0.3, "rate_hz": 25, "delay_ms": 10},
    },
    "ln200, inclinometers and infrared": {
        "gyro": {"preset": "ln200", "rate_hz": 400},
        "inclinometer": INCLINOMETERS,
        "infrared": {"rate_hz": 15, "noise_deg": 0.03, "delay_ms": 25},
    },
}


def normalised_errors(suite, seed):
    """Squared errors of attitude and bias over the filter's own variances, each second of a slew."""
    rig = rig_document(lab={"latitude_deg": 50}, **SUITES[suite])
    truth = {"quat": Rotation.from_rotvec([0.1, -0.2, 0.3]).as_quat().tolist()}
    command = [ARM, at(1, "slew", yaw_deg=-10, roll_deg=-5, max_rate_deg_s=3)]
    result = fly(rig, duration_s=15, seed=seed, truth=truth, command=command, log={"rate_hz": 1})
    assert not faults(result)
    true, estimated = (Rotation.from_quat(result[name]["quat"]) for name in ("truth", "state"))
    mount, own = (
        Rotation.from_quat(SUITES[suite]["gyro"].get("mount_quat", [0, 0, 0, 1])),
        result["estimator"],
    )
    attitude_error = (true * estimated.inv()).as_rotvec()
    bias_error = mount.apply(result["truth/gyro"]["bias_rad_s"][:, 0]) - own["bias_rad_s"]
    return (attitude_error / own["attitude_sigma_lab_rad"]) ** 2, (bias_error / own["bias_sigma_rad_s"]) ** 2


@pytest.mark.parametrize("suite", SUITES)
def test_normalised_errors_are_within_chi_square_bounds_over_50_seeds(suite):
    # Summed over seeds and axes, each second's figure is chi-square with 150 degrees of freedom.
    sums = np.sum([normalised_errors(suite, seed) for seed in range(50)], axis=(0, 3))
    low, high = chi2.ppf([0.025, 0.975], 150)
    print(suite, sums.mean(axis=1) / 150, ((low < sums) & (sums < high)).mean())
    assert ((low < sums.mean(axis=1)) & (sums.mean(axis=1) < high)).all()


@pytest.mark.parametrize("suite", list(SUITES)[:2])
@pytest.mark.parametrize("rotvec", [[np.pi, 0, 0], [0, 0, np.pi], [1.7, -2.1, 0.9]])
def test_it_starts_from_any_attitude(suite, rotvec):
    result = fly(
        rig_document(**SUITES[suite]),
        duration_s=1,
        truth={"quat": Rotation.from_rotvec(rotvec).as_quat().tolist()},
    )
    assert np.degrees(result["error"]["estimate_rad"][0]) < 4 and not faults(result)
    assert np.degrees(result["error"]["estimate_rad"][-1]) < 1


def test_it_takes_off_the_earths_rate():
    result = fly(
        rig_document(wheel=[], gyro={}, lab={"latitude_deg": 45}), duration_s=200, log={"rate_hz": 1}
    )
    assert result["error"]["estimate_rad"].max() < 1e-7 < 7e-5 * 200


def test_an_outlier_is_gated():
    spike = at(3, "inject", fault="spike", device="attitude_sensor0", size=0.3)
    result = fly(rig_document(**SUITES["mems and motion capture"]), duration_s=5, command=[spike])
    assert (
        result["residual"]["rejected"][-1] == 1
        and np.degrees(result["error"]["estimate_rad"][200:]).max() < 0.1
    )


def test_it_recovers_when_a_jump_in_gyro_bias_locks_the_sensor_out():
    jump = at(5, "inject", fault="bias", device="gyro0", size=0.05)
    result = fly(rig_document(**SUITES["mems and motion capture"]), duration_s=15, command=[ARM, jump])
    assert faults(result) == [("estimator_reset", "warn")]
    assert result.summary["final_error_deg"] < 0.1 and result.summary["passed"]


def test_a_gyro_mounted_upside_down_ends_in_safe():
    rig = rig_document(gyro=[{"preset": "mems"}], attitude_sensor=[{"noise_deg": 0.03}])
    result = fly(rig, duration_s=15, truth={"rig": {"gyro.0.mount_quat": [1, 0, 0, 0]}}, command=[ARM])
    assert ("estimator_lost", "brake") in faults(result) and result.summary["final_mode"] == "safe"
    assert not result.summary["passed"]
