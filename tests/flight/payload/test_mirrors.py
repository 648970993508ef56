import numpy as np
import pytest

from airbearing.core.errors import InputError
from airbearing.core.messages import LoopState
from airbearing.flight.optics.cycle import MirrorGains, OpticsCycle
from airbearing.tools.run.optics.table import OpticalTable
from airbearing.tools.run.scenario import load_scenario
from airbearing.tools.studies.reproduce.experiments import find, perform


@pytest.mark.parametrize("name", ["dual-line-of-sight", "jitter-mirror", "fine-mirror"])
def test_the_papers_rows_reproduce(name):
    (experiment,) = find(f"relay-testbed/{name}")
    assert [row.quantity for row in perform(experiment).result.rows if not row.met] == []


def locked_at(*arriving_rad):
    table = OpticalTable("jitter")
    table.setting["arriving_rad"] = arriving_rad
    assert abs(table.run(1.0)[0][-1]) < 5e-6
    return table


def test_a_lost_beam_is_searched_for_around_where_it_was():
    table = locked_at(7e-3, -5e-3)
    table.setting["lit"] = False
    table.run(0.002)
    assert table.mirror["loop"] == LoopState.SEARCHING
    table.setting["lit"], table.setting["arriving_rad"] = True, (5e-3, -5e-3)
    assert np.abs(table.run(0.15)[0][-100:]).max() < 2e-5


def test_a_long_search_stays_in_range_never_jumps_and_still_finds_the_beam():
    table = locked_at(6e-3, 6e-3)
    table.setting["lit"] = False
    mirror_rad = table.run(5.0)[1]
    assert np.abs(np.diff(mirror_rad)).max() < 3e-4 and np.abs(mirror_rad.real).max() < 1.1e-2
    table.setting["lit"], table.setting["arriving_rad"] = True, (-9e-3, -9e-3)
    assert abs(table.run(5.0)[0][-1]) < 5e-6


def test_the_integral_does_not_wind_up_at_the_end_of_the_range():
    table = locked_at(9.8e-3, 0)
    table.setting["arriving_rad"] = 10.5e-3, 0
    table.run(1.0)
    table.setting["arriving_rad"] = 9.8e-3, 0
    assert np.abs(table.run(0.05)[0][-50:]).max() < 2e-5


def test_the_jitter_loop_rides_out_the_gaps_of_a_busy_computer():
    table, rng, worst_rad = locked_at(2e-3, 0), np.random.default_rng(0), 0.0
    table.shake(10, 1e-4)
    for _ in range(100):
        worst_rad = max(worst_rad, np.abs(table.run(rng.uniform(0.002, 0.03))[0]).max())
        table.t_ns += int(rng.integers(1, 20)) * table.bus.rig.period_ns
    assert worst_rad < 2e-4


@pytest.mark.parametrize("every", [2, 4, 8])
def test_the_jitter_loop_stays_stable_if_it_gets_only_every_few_samples(every):
    table, misses_rad = locked_at(3e-3, 1e-3), []
    table.shake(2500 / 60, 3e-5)
    for _ in range(1000):
        table.t_ns += (every - 1) * table.bus.rig.period_ns
        misses_rad.append(abs(table.run(2e-4)[0][0]))
    assert max(misses_rad[500:]) < 3e-5


def test_the_fine_mirror_holds_through_a_short_gap_and_centres_after_a_long_one():
    table = OpticalTable("fine")
    table.setting["target_rad"] = 2e-3, -1e-3
    assert abs(table.run(0.2)[0][-1]) < 1e-5
    table.setting["target_visible"] = False
    assert abs(table.run(0.1)[0][-1]) < 1e-5
    assert abs(table.run(0.2)[1][-1]) < 1e-9 and table.mirror["loop"] == LoopState.SEARCHING


@pytest.mark.parametrize("trouble", ["nan", "silent", "not allowed"])
def test_bad_readings_poison_neither_loop(trouble):
    cycle = OpticsCycle(load_scenario("relay").rig, MirrorGains())
    sensors, cameras = cycle.bus.readings["position_sensor"], cycle.bus.readings["narrow_camera"]
    commands, angles_rad = cycle.bus.commands["mirror"], []
    for tick in range(1500):
        bad, t_ns = 10 <= tick < 1400, tick * 200_000
        commands["steer"] = not (bad and trouble == "not allowed")
        if not (bad and trouble == "silent"):
            value = np.nan if bad and trouble == "nan" else 1e-5
            sensors["t_ns"], sensors["valid"], sensors["offset_m"] = t_ns, True, value
            cameras["t_ns"], cameras["valid"], cameras["azimuth_rad"] = t_ns, True, (0, value)
        cycle.tick(t_ns)
        angles_rad.append(commands["angle_rad"].copy())
    assert np.isfinite(angles_rad).all() and angles_rad[9][:, 0].all()
    assert not angles_rad[1399][1].any() and (trouble == "nan" or not angles_rad[1399].any())
    assert (cycle.bus.readings["mirror"]["loop"] == LoopState.TRACKING).all()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"rig.position_sensor.0.on": "board"}, "needs a .*position_sensor"),
        ({"rig.narrow_camera": []}, "needs two of"),
        ({"rig.narrow_camera.0.sees": "target"}, "the first sees the beam"),
        ({"rig.narrow_camera.1.rate_hz": 300}, "the same rate_hz"),
        ({"rig.mirror.1.role": "jitter"}, "at most one jitter mirror"),
        ({"rig.mirror.0.resonance_hz": 2000}, "four times resonance_hz"),
        ({"rig.mirror": []}, "needs a .*mirror"),
        ({"rig.stage.0.axis": "elevation"}, "first azimuth, then elevation"),
        ({"control.mirrors.fine.gain": 1}, "control.mirrors.fine.gain"),
    ],
)
def test_optics_that_cannot_work_are_refused_with_the_reason(changes, words):
    with pytest.raises(InputError, match=words):
        OpticalTable("jitter", changes)
