"""Real hand-held recordings with an optical truth (BROAD), through `import`, beside the `vqf` filter."""

import os
from pathlib import Path

import numpy as np
import scipy.io
import vqf

from airbearing import Log
from airbearing.tools.recordings.importing import Import
from tests.support import angle_rad

STEP_S = 0.0035
FIELDS = "gyro0.rate_rad_s", "accelerometer0.specific_force_m_s2", "magnetometer0.field_ut"


def errors_deg(trial, rig, folder):
    """Ours and vqf's, as the rms over the rows that the authors marked as movement."""
    data = scipy.io.loadmat(trial)
    rate, force, field = (np.ascontiguousarray(data[f"imu_{name}"], float) for name in ("gyr", "acc", "mag"))
    titles = ",".join(["t_s", *(f"{name}_{axis}" for name in FIELDS for axis in range(3))])
    rows = np.column_stack([STEP_S * np.arange(len(rate)), rate, force, field])
    np.savetxt(folder / "rows.csv", rows, "%.9g", ",", header=titles, comments="")
    up, rest = force[:3000].mean(0) / np.linalg.norm(force[:3000].mean(0)), field[:3000].mean(0)
    changes = {
        "rig.magnetometer.0.field_lab_ut": [0, np.linalg.norm(np.cross(rest, up)), rest @ up],
        "control.mekf.max_acceleration_rad_s2": 5000,
    }
    run = Import(folder / "rows.csv", str(rig), None, changes).run(folder / trial.stem, lambda done: None)
    theirs = vqf.VQF(STEP_S).updateBatch(rate, force, field)["quat9D"][:, [1, 2, 3, 0]]
    truth = data["opt_quat"][:, [1, 2, 3, 0]]
    counted = (data["movement"].ravel() == 1) & np.isfinite(truth[:, 0])
    estimates = Log(run["folder"])["state"]["quat"], theirs
    return [np.degrees(np.sqrt(np.mean(angle_rad(each[counted], truth[counted]) ** 2))) for each in estimates]


def test_it_is_as_good_as_vqf_with_one_rig_for_all_trials(shared, tmp_path):
    rig = shared / "captures/broad/rig.toml"
    trials = sorted(Path(os.environ.get("BROAD_TRIALS", rig.parent)).glob("*.mat"))
    ours, theirs = np.transpose([errors_deg(trial, rig, tmp_path) for trial in trials])
    print(*(f"\n{trial.stem} {a:.2f} {b:.2f}" for trial, a, b in zip(trials, ours, theirs, strict=True)))
    print("mean", ours.mean(), theirs.mean())
    assert ours.mean() <= 1.1 * theirs.mean() and (ours <= 2 * theirs + 0.5).all()
