"""Every key of `[truth.rig]` changes what the simulator does, or is refused."""

import numpy as np
import pytest

from airbearing.core import plugins
from airbearing.core.errors import InputError
from airbearing.drivers.optics import FAST_KINDS
from airbearing.tools.run.assembly import Assembly, Plan, build_simulator
from airbearing.tools.run.launcher import Run
from airbearing.tools.run.optics.table import OpticalTable
from airbearing.tools.run.scenario import load_scenario
from tests.support import ARM, at, rig_document, scenario_of, wheels

KINDS = plugins.names_in("airbearing.drivers.devices")
MOTOR = {"inertia_kg_m2": 0.004, "max_torque_nm": 0.5, "max_speed_rad_s": 600}
RIG = rig_document(
    {"cg_offset_m": [1e-4, 0, 0]},
    lab={"latitude_deg": 40},
    wheel=wheels(),
    cmg=MOTOR
    | {
        "pyramid": {"units": 3},
        "nominal_speed_rad_s": 99,
        "max_gimbal_rate_rad_s": 1,
    },
    thruster={"position_m": [0.3, 0, 0], "direction": [0, 1, 0], "force_n": 1},
    slider={"axis": [1, 0, 0], "mass_kg": 1, "travel_m": 0.1, "max_speed_m_s": 0.1},
    deck={"inertia_kg_m2": np.eye(3).tolist(), "max_rate_rad_s": 1},
    stage=[{"axis": axis, "max_rate_rad_s": 1} for axis in ("azimuth", "elevation")],
    inclinometer={"axis": [1, 0, 0]},
    gimballed_tracker={"star_lab": [1, 0.1, 0.1]},
    battery={"min_v": 20},
    air_supply={"min_pa": 1e5},
    **{kind: {} for kind in ("gyro", "attitude_sensor", "accelerometer", "magnetometer", "infrared")},
    **{
        kind: {} for kind in ("line_of_sight", "relative_attitude", "shutter", "emergency_stop", "main_valve")
    },
)
TRUTH = {"rate_rad_s": [0.1, 0.2, 0.3]}
CAMERA = {"fov_deg": 60, "size_px": [64, 48], "rate_hz": 100, "landmarks_lab_m": [[3, 0.2, 0.1]]}
CAMERA |= {"colour": "red", "leds_m": [[0, 0.3, 0], [0, -0.2, 0.1], [0, 0, -0.3]]}
MARKERS = {"sees": "landmarks", "fov_deg": 60, "size_px": [64, 48], "rate_hz": 100}
MARKERS |= {"marker": [{"id": 7, "size_m": 1, "position_m": [3, 0, 0], "facing": [-1, 0, 0]}]}
LAMPS = {"target": {}, "scene": {"target": {"position_m": [3, 0, 0]}}}
OTHER_VALUES = [
    *(1e-4, 0.009, 0.7, 100, 3000, True, "yaw", "speed", "green", "deck", "spin", "board", "fine", "target"),
    *([32, 32], [0, 0.02, 1], [1, 0.1, 0], [0.1, 0, 0, 1], (1.5 * np.eye(3)).tolist(), [[3, 0, 0.4]]),
    *([[0, 0.2, 0], [0, -0.3, 0.1], [0, 0.1, -0.3]], {"driver": "zmq"}, "5x5_50"),
]


def stepped(scenario, ticks):
    """All that the simulator shows, with every actuator driven."""
    simulator, seen = build_simulator(scenario, emulated=False), b""
    for tick in range(1, ticks + 1):
        for commands in simulator.bus.commands.values():
            for name in commands.dtype.names:
                commands[name] = {"mode": 1 + tick % 2, "open_s": 0.004, "speed_rad_s": 300}.get(name, 0.4)
        simulator.feed()
        simulator.advance_to(tick * scenario.rig.period_ns)
        seen += bytes(simulator.bus.reading_bytes) + bytes(
            simulator.world.frame.memory[: simulator.world.frame.size]
        )
    views = [view for model in simulator.world.models.values() for view in getattr(model, "views", [])]
    return seen + b"".join(view._image.tobytes() for view in views)


def on_the_bench(changes):
    if any(key.endswith("device") for key in changes):
        build_simulator(load_scenario("relay", changes), emulated=False)
    seen = b""
    for role in ("jitter", "fine"):
        table = OpticalTable(role, changes)
        table.setting["arriving_rad"] = 5e-4, 2e-4
        seen += table.run(0.03).tobytes() + bytes(table.bus.reading_bytes)
    return seen


def trial(kind):
    """A rig that has this kind, and the call that shows what its simulation does with some changes."""
    if kind in FAST_KINDS:
        return load_scenario("relay").rig, on_the_bench
    if kind in ("camera", "marker_camera"):
        rig = rig_document(gyro={}, deck=RIG["deck"], **{kind: CAMERA if kind == "camera" else MARKERS})
        scenario, ticks = scenario_of(rig, truth={"rate_rad_s": [0, 0, 1]} | LAMPS), 4
    else:
        scenario, ticks = scenario_of(RIG, truth=TRUTH), 6
    starts = [scenario, scenario.changed({"truth.cmg.speed_rad_s": 0})] if kind == "cmg" else [scenario]
    return scenario.rig, lambda changes: [stepped(start.changed(changes), ticks) for start in starts]


@pytest.mark.parametrize("table", [*KINDS, "body", "lab", "limits", ""])
def test_each_key_takes_effect_or_is_refused(table):
    rig, shown = trial(table)
    holder = rig.devices[table][0] if table in KINDS else getattr(rig, table, None)
    names = holder.__struct_fields__ if holder else rig.document().keys() - {*KINDS, "body", "lab", "limits"}
    unchanged, ignored = shown({}), []
    for name in names:
        accepted = False
        for value in OTHER_VALUES:
            try:
                if shown({f"truth.rig.{table}.{name}".replace("..", "."): value}) != unchanged:
                    break
                accepted |= value != getattr(holder or rig, name, None)
            except InputError:
                continue
        else:
            ignored += [name] * accepted
    assert not ignored


def test_a_drive_that_is_wired_backwards_shows_on_the_serial_link_and_is_refused_on_others(tmp_path):
    changes = {"truth.rig.wheel.0.device.reversed": True, "duration_s": 4, "require": {}}
    scenario = load_scenario("serial-wheels", changes | {"command": [ARM, at(0, "nudge", device="wheel0")]})
    summary = Run(Assembly(Plan(scenario, "serial")), tmp_path / "run").fly()
    assert "wheel0" in summary["failures"][0] and "reversed" in summary["failures"][0]
    with pytest.raises(InputError, match="--link serial"):
        Assembly(Plan(scenario))


@pytest.mark.parametrize(
    "key", ["wheel.0.device.port", "gyro.device.driver", "attitude_sensor.device.driver"]
)
def test_a_key_of_a_device_table_that_no_emulator_acts_on_is_refused(key):
    with pytest.raises(InputError, match=r"truth\.rig"):
        Assembly(Plan(load_scenario("serial-wheels", {f"truth.rig.{key}": "sim"}), "serial"))
