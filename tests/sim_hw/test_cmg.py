import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from airbearing.core.errors import InputError
from airbearing.core.tables import Key
from airbearing.sim_hw.simulator import Simulator
from tests.actuators import UNIT, cmg_rig
from tests.support import ASKEW, INERTIA, angle_rad, fly, rig_document, rig_of


def test_plant_matches_basilisk(shared):
    case = json.loads((shared / "reference" / "cmgs_open_loop.json").read_text())
    body, units, expected = case["body"], case["cmgs"], case["expected"]
    inertias = {
        "inertia_kg_m2": case["rotor_inertia_kg_m2"][0],
        "transverse_inertia_kg_m2": case["rotor_inertia_kg_m2"][1],
        "gimbal_inertia_kg_m2": case["gimbal_inertia_kg_m2"],
    }
    cmgs = [
        UNIT | inertias | {"gimbal_axis": u["gimbal_axis"], "spin_axis": u["spin_axis_at_zero"]}
        for u in units
    ]
    start = {
        name: [u[name] for u in units]
        for name in ("speed_rad_s", "gimbal_rate_rad_s", "gimbal_torque_nm", "rotor_torque_nm")
    }
    start["gimbal_angle_rad"] = [u["angle_rad"] for u in units]
    run = fly(
        rig_document({"inertia_kg_m2": body["inertia_kg_m2"]}, wheel=[], cmg=cmgs),
        duration_s=5,
        truth={"quat": body["quat"], "rate_rad_s": body["rate_rad_s"], "cmg": start, "step_s": 0.002},
    )
    ticks = np.round(np.array(expected["t_s"]) * 100).astype(int)
    worst = {
        "quat": angle_rad(run["truth"]["quat"][ticks], expected["quat"]).max(),
        "rate": np.abs(run["truth"]["rate_rad_s"][ticks] - expected["rate_rad_s"]).max(),
    }
    for name in expected.keys() - {"t_s", "quat", "rate_rad_s"}:
        ours = (
            "gimbal_angle_rad"
            if "angle" in name
            else "gimbal_rate_rad_s"
            if "gimbal" in name
            else "speed_rad_s"
        )
        worst[ours] = np.abs(run["truth/cmg"][ours][ticks] - expected[name]).max()
    assert len(worst) > 3
    assert max(worst.values()) < 1e-6


def drive(rig, truth, commands, ticks):
    """Yields the true units after each tick under `commands(tick)`."""
    simulator = Simulator(rig_of(rig), truth, Key(), seed=0)
    model = simulator.world.models["cmg"]
    for tick in range(ticks):
        for name, values in commands(tick).items():
            simulator.bus.commands["cmg"][name] = values
        simulator.feed()
        simulator.advance_to((tick + 1) * 10_000_000)
        yield simulator.world, model.hinges, model.rotors


@pytest.mark.parametrize("lag_s", [0, 0.03])
def test_momentum_is_conserved_through_any_gimbal_motion(lag_s):
    """The momentum is added up here from each body's rate, not taken from the plant's own state."""
    random = np.random.default_rng(3)
    gimbal_axes = Rotation.random(5, random_state=2).as_matrix()
    keys = UNIT | {"gimbal_lag_s": lag_s, "coulomb_friction_nm": 0.002, "max_gimbal_rate_rad_s": 3}
    cmgs = [keys | {"spin_axis": m[:, 0].tolist(), "gimbal_axis": m[:, 2].tolist()} for m in gimbal_axes]
    orders = [
        {"gimbal_rate_rad_s": random.uniform(-3, 3, 5), "mode": 1, "torque_nm": random.uniform(-0.1, 0.1, 5)}
        for _ in range(20)
    ]
    truth = {"quat": ASKEW, "rate_rad_s": [0.1, -0.2, 0.05]}
    totals = []
    for world, hinges, rotors in drive(
        rig_document(wheel=[], cmg=cmgs), truth, lambda tick: orders[tick // 20], 400
    ):
        rate = world.plant.body["rate_rad_s"]
        total = INERTIA @ rate
        for axes, hinge, rotor in zip(gimbal_axes, hinges, rotors, strict=True):
            frame = axes @ Rotation.from_euler("z", hinge["angle_rad"]).as_matrix()
            frame_rate = frame.T @ rate + [0, 0, hinge["rate_rad_s"]]
            rotor_rate = frame_rate + np.array([rotor["speed_rad_s"], 0, 0])
            total += frame @ (UNIT["gimbal_inertia_kg_m2"] * frame_rate + [0.002, 0.001, 0.001] * rotor_rate)
        totals.append(Rotation.from_quat(world.plant.body["quat"].copy()).apply(total))
    assert np.ptp(totals, axis=0).max() < 1e-11
    assert np.linalg.norm(rate - truth["rate_rad_s"]) > 0.1


def rates_and_angles(ticks, **keys):
    flown = drive(cmg_rig(**keys), {}, lambda _: {"gimbal_rate_rad_s": [5.0, 0.5, 0, 0]}, ticks)
    return np.array(
        [(hinges["rate_rad_s"].copy(), hinges["angle_rad"].copy()) for _, hinges, _ in flown]
    ).transpose(1, 0, 2)


def test_servo_lags_and_keeps_its_rate_limit():
    rates, _ = rates_and_angles(100, gimbal_lag_s=0.05)
    assert rates[4, 1] == pytest.approx(0.5 * (1 - np.exp(-1)))
    assert rates[-1, :2] == pytest.approx([1.0, 0.5])


def test_servo_keeps_its_acceleration_limit_and_its_travel():
    rates, angles = rates_and_angles(200, max_gimbal_acceleration_rad_s2=4, gimbal_travel_rad=0.6)
    assert rates[9, 0] == pytest.approx(0.4)
    assert angles[:, :2].max(axis=0) == pytest.approx([0.6, 0.6])


def test_pyramid_is_the_usual_one():
    sine, cosine = np.sin(np.radians(70)), np.cos(np.radians(70))
    cmgs = rig_of(cmg_rig(3, 70, name=["a", "b", "c"])).devices["cmg"]
    assert [cmg.name for cmg in cmgs] == ["a", "b", "c"]
    assert np.allclose(
        [c.gimbal_axis for c in cmgs], [[sine, 0, cosine], [0, sine, cosine], [-sine, 0, cosine]]
    )
    assert np.allclose(
        [c.transverse_axis for c in cmgs], [[-cosine, 0, sine], [0, -cosine, sine], [cosine, 0, sine]]
    )


@pytest.mark.parametrize(
    ("rig", "cause"),
    [
        (cmg_rig(5), "pyramid.units"),
        (cmg_rig(gimbal_axis=[0, 0, 1]), "follows from the pyramid"),
        (cmg_rig(name="one"), "a list of 4"),
        (cmg_rig(nominal_speed_rad_s=800), "above its maximum"),
        (cmg_rig(gimbal_travel_deg=20, park_angle_deg=[0, 0, 30, 0]), "beyond its gimbal's travel"),
        (rig_document(cmg=UNIT | {"gimbal_axis": [0, 0, 1], "spin_axis": [1, 0, 1]}), "is at 45.0"),
    ],
)
def test_impossible_cmgs_are_refused(rig, cause):
    with pytest.raises(InputError, match=cause):
        rig_of(rig)
