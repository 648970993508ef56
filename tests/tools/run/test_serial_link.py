"""The real drivers in closed loop against the emulators."""

import math
import shlex
import signal
from pathlib import Path

import numpy as np
import pytest

from airbearing.core.channels import Batch, unpack
from airbearing.core.errors import InputError
from airbearing.core.log.reader import Log
from airbearing.core.system import private_address
from airbearing.drivers.bus import Bus
from airbearing.drivers.serial.lines import plan
from airbearing.drivers.serial.link import SerialLink
from airbearing.sim_hw.emulators.clocks import Lockstep
from airbearing.sim_hw.emulators.rack import Rack
from airbearing.sim_hw.emulators.standalone import serve_with_emulators
from airbearing.tools.bench.serial import SCENARIOS, seconds_to_safe
from airbearing.tools.check.bring_up import budget, probe
from airbearing.tools.run.assembly import Assembly, Plan, build_simulator
from airbearing.tools.run.launcher import Run
from airbearing.tools.run.scenario import changes_from, load_scenario
from tests.support import at


def fly(out, name, *commands, **changes):
    scenario = load_scenario(name, changes)
    scenario = scenario.changed({"command": [*scenario.commands, *commands]})
    summary = Run(Assembly(Plan(scenario, "serial")), out).fly()
    return summary, Log(out)


def inject(at_s, fault, device="", **keys):
    return at(at_s, "inject", fault=fault, device=device, **keys)


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_built_in_scenarios_pass_with_clean_lines(tmp_path, name):
    summary, log = fly(tmp_path / "run", name)
    assert summary["passed"], summary
    status = log["serial"]
    assert status["up"].all() and status["packets"][-1].min() > 500
    assert not any(status[count].any() for count in ("damaged", "errors", "reconnects", "watchdog_trips"))


def test_a_fast_run_repeats_and_replays_exactly(tmp_path, cli):
    first, second = (fly(tmp_path / out, "serial-wheels", duration_s=1)[1] for out in ("one", "two"))
    assert np.array_equal(first["truth"]["quat"], second["truth"]["quat"])
    cli("replay", tmp_path / "one")


def test_noise_on_every_line_is_counted_and_flown_through(tmp_path):
    noise = [inject(1, "corrupt", device) for device in ("gyro0", "wheel0", "wheel2")]
    summary, log = fly(tmp_path / "run", "serial-wheels", *noise, duration_s=12)
    assert summary["passed"] and not summary["faults"], summary
    assert log["serial"]["damaged"][-1].min() > 10


def test_an_unplugged_port_is_named_goes_safe_and_comes_back(tmp_path):
    summary, log = fly(
        tmp_path / "run", "serial-wheels", inject(1, "unplug", "wheel2", duration_s=1), duration_s=4
    )
    assert [fault["name"] for fault in summary["faults"]] == ["stale_actuator"] * 2
    assert summary["final_mode"] == "safe"
    events = {event.name: event for event in log.events if event.name.startswith("serial")}
    assert 1 <= events["serial_lost"].t_s < 1.05 and "wheel2" in events["serial_lost"].text
    assert 2 < events["serial_connected"].t_s < 3
    assert log["serial"]["reconnects"][-1].tolist() == [0, 0, 1]


def open_loop(scenario, ticks, command, then=lambda simulator, clock: None):
    """Runs drivers, emulators and plant on `command(commands, t_s)`, with no flight loop."""
    simulator, bus = build_simulator(scenario), Bus(scenario.rig)
    clock = Lockstep(Rack(scenario.rig, simulator))
    link = SerialLink(bus, clock.rack.lines(), clock)
    assert clock.ready(0) and link.ready(30)
    for tick in range(ticks):
        simulator.advance_to(tick * scenario.rig.period_ns)
        clock.read(simulator.t_ns)
        link.read(simulator.t_ns)
        command(bus.commands, simulator.t_ns / 1e9)
        link.write(simulator.t_ns)
    then(simulator, clock)
    link.close()
    clock.close()
    return simulator, bus


def test_a_20_ms_pulse_opens_the_emulated_valve_for_20_ms():
    def pulse(commands, t_s):
        commands["thruster"]["open_s"][4] = max(0.0, 0.02 - t_s)

    still = {"rig.body.bearing_drag_nms": 0, "rig.body.air_drag_nms2": 0, "rig.lab": {}, "truth": {}}
    body = open_loop(load_scenario("serial-thrusters", still), 20, pulse)[0].world.plant.body
    assert body["momentum_lab_nms"] == pytest.approx([0, 0, 0.3 * 0.5 * 0.02], abs=1e-7)


def test_a_deck_stages_and_a_slider_share_one_bus():
    def servo(number, **keys):
        return {"device": {"driver": "dynamixel", "port": "bus", "id": number} | keys}

    def move(commands, t_s):
        commands["deck"]["rate_rad_s"], commands["stage"]["rate_rad_s"] = 0.05, [-0.01, 0.002]
        commands["slider"][0] = (True, -0.003)

    axis = {"max_rate_rad_s": 0.1}
    slider = {"axis": [1, 0, 0], "mass_kg": 0.1, "travel_m": 0.05, "max_speed_m_s": 0.004}
    devices = {
        "rig.deck": axis | {"inertia_kg_m2": (0.1 * np.eye(3)).tolist()} | servo(1, gear_ratio=10),
        "rig.stage": [
            axis | {"axis": "azimuth"} | servo(2, gear_ratio=40, reversed=True),
            axis | {"axis": "elevation"} | servo(3, gear_ratio=40),
        ],
        "rig.slider": slider | servo(4, lead_mm=8),
    }
    simulator, bus = open_loop(load_scenario("slew", devices), 200, move)
    for readings in (simulator.bus.readings, bus.readings):
        angles_rad = [*readings["deck"]["angle_rad"], *readings["stage"]["angle_rad"]]
        assert angles_rad == pytest.approx([0.1, -0.02, 0.004], rel=0.05)
        assert readings["slider"]["position_m"] == pytest.approx([-0.003], abs=1e-5)


MAIN_VALVE = {"rig.main_valve": {"device": {"driver": "firmata", "port": "/dev/ttyACM0", "pin": 8}}}


def shown(simulator, name):
    frame = simulator.world.frame
    batch = Batch(frame.source, 0, frame.size, bytes(frame.memory[: frame.size]), [])
    return {field: column[0] for field, column in unpack(batch, frame.channels)[name].items()}


def full_drive(commands, t_s):
    for kind, order in (("wheel", (1, 0.1, 0)), ("main_valve", (True,))):
        if kind in commands:
            commands[kind][:] = order
    if "cmg" in commands:
        commands["cmg"]["mode"], commands["cmg"]["speed_rad_s"] = 2, 300
        commands["cmg"]["gimbal_rate_rad_s"] = 0.3
    if "thruster" in commands:
        into_s = round(t_s * 100) % 10 / 100
        commands["thruster"]["open_s"][[0, 4]] = max(0.0, 0.07 - into_s), 0.1 - into_s


@pytest.mark.parametrize("ticks", [31, 36, 40])
@pytest.mark.parametrize("name", SCENARIOS)
def test_every_actuator_is_safe_within_200_ms_of_the_last_command(name, ticks):
    """In lockstep, so that a busy machine cannot hold up the emulators. Nothing closes the link."""
    driven = []

    def fall_silent(simulator, clock):
        for _ in range(40):
            simulator.advance_to(simulator.t_ns + 10_000_000)
            clock.read(simulator.t_ns)
            driven.append(shown(simulator, "/truth/emulators")["driven"].any())

    changes = MAIN_VALVE if name == "serial-thrusters" else {}
    open_loop(load_scenario(name, changes), ticks, full_drive, fall_silent)
    assert driven[0] and not any(driven[20:])


@pytest.mark.parametrize(
    ("name", "stop"), [("serial-wheels", signal.SIGKILL), ("serial-cmgs", signal.SIGSTOP)]
)
def test_a_flight_process_that_is_killed_or_frozen_leaves_no_actuator_driven(tmp_path, name, stop):
    assert seconds_to_safe(name, stop, tmp_path / "run") < math.inf


def test_a_valve_is_held_open_without_a_break_while_others_pulse():
    simulator, bus = open_loop(load_scenario("serial-thrusters", MAIN_VALVE), 100, full_drive)
    use = shown(simulator, "/truth/thruster")
    assert use["pulses"][[0, 4]].tolist() == [10, 1]
    assert use["open_s"][[0, 4]] == pytest.approx([0.7, 0.98], abs=0.02)
    assert bus.readings["thruster"]["valid"].all() and bus.readings["main_valve"]["valid"].all()


def test_a_stuck_valve_is_opposed_through_the_driver_until_the_main_valve_is_shut(tmp_path):
    stuck = inject(1, "stuck", "thruster4")
    summary, log = fly(tmp_path / "run", "serial-thrusters", stuck, duration_s=6, **MAIN_VALVE)
    assert [fault["name"] for fault in summary["faults"]] == ["valve_stuck"]
    gas_kg = log["truth/thruster"]["gas_kg"].sum(axis=1)
    assert gas_kg[-1] == gas_kg[-200] and np.degrees(log["error"]["rate_rad_s"][-1]) < 5


def test_the_probe_passes_on_emulators_and_names_each_missing_port(cli, tmp_path):
    report = probe(load_scenario("serial-cmgs"), emulated=True)
    assert report["passed"] and [port["driver"] for port in report["ports"]] == ["vesc", "dynamixel", "xsens"]
    assert all(rate_hz > 95 for port in report["ports"] for rate_hz in port["rates_hz"].values())
    ports = [f"--set=rig.{kind}.device.port='{tmp_path}/{kind}'" for kind in ("gyro", "thruster")]
    text = cli("check", "serial-thrusters", "--devices", *ports, status=1).stdout
    assert text.count("there is no such port") == 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rig.rate_hz": 200}, r"wheel\.2\.device: at a rate_hz of 200, the traffic on /dev/ttyACM1 is 128%"),
        ({"rig.wheel.0.device.driver": "vecs"}, "did you mean 'vesc'"),
        ({"rig.wheel.0.device.driver": "xsens"}, "but no wheel"),
        ({"rig.wheel.0.device.watchdog_ms": 1000}, r"wheel\.0\.device\.watchdog_ms"),
        ({"rig.wheel.0.device.poles": 14}, "did you mean 'pole_pairs'"),
        ({"rig.wheel.0.control": "speed"}, "near zero speed"),
        ({"rig.wheel.3.device.axis": 0}, "is the same as that of wheel2"),
        ({"rig.wheel.3.device.port": "/dev/ttyACM0"}, "already has a vesc"),
        ({"rig.wheel.3.device": {"port": "x"}}, "driver: is missing"),
        ({"rig.accelerometer.device.baud": 9600}, "differs from that of"),
        ({"rig.attitude_sensor.device.port": "x"}, "is not a known key"),
    ],
)
def test_a_rig_that_cannot_work_is_refused_before_any_port_opens(changes, message):
    with pytest.raises(InputError, match=message):
        budget(load_scenario("serial-wheels", changes).rig)


def test_a_units_readings_are_dated_by_the_rigs_delay(tmp_path):
    changes = {
        "rig.gyro.delay_ms": 30,
        "truth.rate_rad_s": [0, 0, 0],
        "duration_s": 1,
        "command": [],
        "require": {},
    }
    _, log = fly(tmp_path / "run", "serial-wheels", **changes)
    gyro, accelerometer = log.read(["gyro", "accelerometer"]).values()
    assert (accelerometer["t_ns"][-1] - gyro["t_ns"][-1]) / 1e6 == pytest.approx(30)


@pytest.mark.parametrize("name", ["serial-cmgs", "serial-wheels", "serial-thrusters"])
def test_the_options_that_sim_prints_lead_every_driver_to_its_emulator(name):
    scenario, found = load_scenario(name), []

    def follow(text):
        moved = load_scenario(name, changes_from(shlex.split(text.splitlines()[1])[1::2]))
        found.extend((line.driver_name, Path(line.port)) for line in plan(moved.rig))
        assert all(port.is_symlink() and port.name.startswith(driver) for driver, port in found)

    serve_with_emulators(scenario.rig, build_simulator(scenario), private_address(), lambda: False, follow)
    assert len(found) == len(plan(scenario.rig))
