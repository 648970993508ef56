import numpy as np
import pytest

from tests.bench import Bench
from tests.support import ARM, faults, fly, rig_document, wheels

STOP_AT_20 = {"tilt_stop_deg": 20}


@pytest.mark.parametrize("where", ["rig", "truth"])
def test_the_tilt_prediction_allows_for_gravity(where):
    """Gravity takes two thirds of the wheels' torque, so that it stops far later."""
    offset = {"cg_offset_mm": [0, -1.6, 0]}
    rig = rig_document(
        STOP_AT_20 | offset if where == "rig" else STOP_AT_20, wheel=wheels(inertia_kg_m2=0.02)
    )
    result = fly(rig, truth=offset, control={"law": "none"}, command=[ARM], duration_s=4)
    let_go = np.flatnonzero(result["state"]["mode"] == 3)[0]
    assert faults(result)[0] == ("tilt", "brake") and not result["truth"]["on_stop"][:let_go].any()


def test_the_tilt_prediction_allows_for_full_wheels():
    """The wheels can take only half of this rate, which torque alone would stop within a degree or two."""
    rig = rig_document({"tilt_stop_deg": 30}, wheel=wheels(max_speed_rpm=400))
    result = fly(rig, truth={"rate_deg_s": [18, 0, 0]}, command=[ARM], duration_s=1)
    assert faults(result) == [("tilt", "brake")] and result.summary["faults"][0]["t_s"] < 0.5
    roomy = fly(rig_document({"tilt_stop_deg": 30}), truth={"rate_deg_s": [18, 0, 0]}, command=[ARM])
    assert not faults(roomy)


def test_the_filters_doubt_counts_as_tilt():
    bench = Bench(rig_document(STOP_AT_20), commands=[ARM])
    assert bench.run(50) == "armed"
    doubt = np.asarray(bench.cycle.context.state)["tilt_doubt_rad"]
    for doubt_deg, mode, alarms in (
        (15, "armed", set()),
        (17, "armed", {"tilt_near_limit"}),
        (18.5, "safe", None),
    ):
        bench.cycle._estimate[-1:-1] = [lambda deg=doubt_deg: doubt.fill(np.radians(deg))]
        assert bench.run(50) == mode and alarms in (None, bench.alarms)
    bench.send("clear")
    assert "18.5 more" in bench.send("arm")


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize(("ticks", "fault"), [(4, False), (7, True)])
def test_the_rate_must_be_over_its_limit_for_50_ms(axis, ticks, fault):
    bench = Bench(rig_document(limits={"rate_deg_s": 5}), commands=[ARM], control={"law": "none"})
    bench.run(20)
    misread(bench, "rate_rad_s", -np.radians(6) * np.eye(3)[axis], ticks)
    assert bench.faults == ["rate"] * fault


@pytest.mark.parametrize(("ticks", "fault"), [(1, False), (2, True)])
def test_one_wild_attitude_does_not_end_the_flight(ticks, fault):
    bench = Bench(rig_document(STOP_AT_20), commands=[ARM], control={"law": "none"})
    bench.run(20)
    misread(bench, "tilt_rad", np.radians(19), ticks)
    assert bench.faults == ["tilt"] * fault


def misread(bench, field, value, ticks):
    bench.cycle._observers.append(lambda: bench.cycle.context.state.__setitem__(field, value))
    bench.run(ticks)
