import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

from tests.support import ARM, ASKEW, angle_rad, at, cycle_of, faults, fly, rig_document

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
    assert ("estimator_lost", "safe") in faults(result) and not result.summary["passed"]


def broad_error_deg(path):
    rows = np.loadtxt(path, delimiter=",", skiprows=1)
    rate, force, field = rows[:, 1:4], rows[:, 4:7], rows[:, 7:10] * 1e-6
    # From the sensors alone: the field at rest, and the 13 ms by which the magnetometer lags the gyro.
    up, rest = force[:3000].mean(0) / np.linalg.norm(force[:3000].mean(0)), field[:3000].mean(0)
    sensors = {
        "gyro": {
            "noise_rad_rts": 2e-4,
            "bias_sigma_deg_s": 0.5,
            "bias_walk_rad_s_rts": 1e-5,
            "scale_error": 1e-3,
        },
        "accelerometer": {"noise_m_s2": 0.3, "smoothing_s": 3.0},
        "magnetometer": {"noise_ut": 20, "field_lab_t": [0, np.linalg.norm(np.cross(rest, up)), rest @ up]},
    }
    cycle = cycle_of(
        rig_document(wheel=[], rate_hz=1 / 0.0035, **sensors), {"mekf": {"max_acceleration_rad_s2": 5000}}
    )
    gyro, accelerometer, magnetometer = (cycle.bus.readings[kind] for kind in sensors)
    estimates = np.empty((len(rows), 4))
    for tick, angle in enumerate(np.cumsum(rate, axis=0) * 0.0035):
        t_ns = tick * 3_500_000
        gyro[0], accelerometer[0], magnetometer[0] = (
            (t_ns, 1, rate[tick], angle),
            (t_ns, 1, force[tick]),
            (t_ns - 13_000_000, 1, field[tick]),
        )
        cycle.tick(t_ns)
        estimates[tick] = cycle.context.state["quat"]
    error_rad = angle_rad(estimates, rows[:, [11, 12, 13, 10]])[rows[:, 14] == 1]
    return np.degrees(np.sqrt(np.mean(error_rad**2)))


@pytest.mark.parametrize(("name", "yardstick_deg"), [("02_slow_rotation", 1.14), ("07_fast_rotation", 2.12)])
def test_on_real_recordings_it_is_no_worse_than_vqf(shared, name, yardstick_deg):
    error_deg = broad_error_deg(shared / f"captures/broad_{name}.csv.gz")
    print(name, error_deg)
    assert error_deg <= yardstick_deg
