"""Probes the serial devices and cameras of a rig without moving anything."""

from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

from serial.tools.list_ports import comports

from airbearing.core.errors import InputError, RunError
from airbearing.drivers.bus import Bus
from airbearing.drivers.rig import Rig
from airbearing.drivers.serial.connection import Connection
from airbearing.drivers.serial.driver import Part
from airbearing.drivers.serial.lines import devices_on, is_camera, plan
from airbearing.drivers.serial.link import SerialLink, driver_for, load_of
from airbearing.sim_hw.emulators.clocks import Lockstep
from airbearing.sim_hw.emulators.rack import Rack
from airbearing.tools.run.assembly import build_simulator
from airbearing.tools.run.scenario import Scenario

_WATCH_S = 1.0


def budget(rig: Rig) -> dict[str, Any]:
    """Checks the drivers' keys and the load on each port, and opens none."""
    drivers = [(line, driver_for(line, rig)) for line in plan(rig)]
    return {
        line.port: {"driver": line.driver_name, "baud": driver.baud, "load_percent": 100 * load_of(driver)}
        for line, driver in drivers
    }


def probe(scenario: Scenario, emulated: bool = False) -> dict[str, Any]:
    """Connects as a run does, then watches for a second while every command is safe."""
    rig, clock = scenario.rig, None
    with ExitStack() as stack:
        if emulated:
            clock = Lockstep(Rack(rig, build_simulator(scenario)))
        lines = clock.rack.lines() if clock else plan(rig)
        link = SerialLink(Bus(rig), lines, clock)
        if clock:
            clock.ready(0.0)
            stack.callback(clock.close)
        stack.callback(link.close)
        while not all(connection.up or connection.failures for connection in link.connections):
            link.idle()
        watch_s = max([_WATCH_S, *(3 / (device.rate_hz or rig.rate_hz) for device in devices_on(lines))])
        counts = _count_readings(link, watch_s)
        found = [
            _outcome(c, line.driver_name, counts, watch_s)
            for c, line in zip(link.connections, lines, strict=True)
        ]
    cameras = [] if emulated else [_camera(device, rig) for device in rig.all_devices if is_camera(device)]
    probed = {device.name for device in devices_on(lines)} | {camera["name"] for camera in cameras}
    return {
        "passed": not any(outcome["problem"] for outcome in found + cameras),
        "ports_present": {port.device: port.description for port in sorted(comports())},
        "ports": found,
        "cameras": cameras,
        "not_probed": [device.name for device in rig.all_devices if device.name not in probed],
    }


def lines_of(report: dict[str, Any]) -> Iterator[str]:
    """The report for a terminal."""
    present = (
        f"{name} ({text})" if text != "n/a" else name for name, text in report["ports_present"].items()
    )
    yield f"ports here: {', '.join(present) or 'none'}"
    for port in report["ports"]:
        yield _headline(f"{port['driver']} on {port['port']}", port)
        if port["identity"]:
            latency = "low latency" if port["low_latency"] else "no low-latency mode"
            yield f"       {port['baud']} baud, {port['load']:.0%} used, {latency}"
            yield "       " + ", ".join(
                f"{name} {rate_hz:.0f} Hz" for name, rate_hz in port["rates_hz"].items()
            )
            last = f"; the last: {port['last_error']}" if port["errors"] else ""
            yield "       {packets} packets, {damaged} damaged, {errors} errors".format_map(port) + last
    for camera in report["cameras"]:
        yield _headline(camera["name"], camera)
    if report["not_probed"]:
        yield f"not on a serial port: {', '.join(report['not_probed'])}"


def _headline(name: str, outcome: dict[str, object]) -> str:
    return f"{'FAILED' if outcome['problem'] else 'ok':<7}{name}: {outcome['problem'] or outcome['identity']}"


def _camera(camera: Any, rig: Rig) -> dict[str, Any]:
    # OpenCV is slow to load, and most rigs have no camera.
    from airbearing.drivers.vision import lookout, marker_lookout

    kind = marker_lookout.MarkerLookout if camera.KIND == "marker_camera" else lookout.Lookout
    try:
        return {"name": camera.name, "problem": "", "identity": lookout.probe(kind(camera, rig), rig)}
    except (InputError, RunError) as error:
        return {"name": camera.name, "problem": str(error), "identity": ""}


def _count_readings(link: SerialLink, watch_s: float) -> Counter[Part]:
    parts = [part for connection in link.connections if connection.up for part in connection.driver.parts]
    seen_ns, counts = {part: part.taken_ns for part in parts}, Counter[Part]()
    end_ns = link.idle() + watch_s * 1e9
    while parts and link.idle() < end_ns:
        for part in parts:
            counts[part] += part.valid and part.taken_ns != seen_ns[part]
            seen_ns[part] = part.taken_ns
    return counts


def _outcome(connection: Connection, name: str, counts: Counter[Part], watch_s: float) -> dict[str, Any]:
    driver = connection.driver
    silent = ", ".join(part.name for part in driver.parts if not (counts[part] and part.valid))
    problem = f"no valid reading from {silent}" if silent else "dropped out" if connection.failures else ""
    return {
        "driver": name,
        "port": driver.port.url,
        "problem": connection.problem or problem,
        "identity": connection.identity,
        "baud": driver.baud,
        "load": load_of(driver),
        "low_latency": driver.port.low_latency,
        "rates_hz": {part.name: counts[part] / watch_s for part in driver.parts},
        "packets": connection.parser.frames,
        "damaged": connection.damaged,
        "errors": driver.errors,
        "last_error": driver.last_error,
    }
