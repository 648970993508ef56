"""A driver and its emulator on a pseudo-terminal, in lockstep, with the test as plant and flight loop."""

import math
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

from airbearing.core import plugins
from airbearing.core.tables import Key, parse
from airbearing.drivers.rig import parse_rig
from airbearing.drivers.serial.connection import Connection
from airbearing.drivers.serial.driver import Driver, Part
from airbearing.drivers.serial.port import Port
from airbearing.sim_hw.emulators.emulator import Emulator
from airbearing.sim_hw.emulators.terminal import Terminal

TICK_NS = 10_000_000
MOTOR = {"mode": 0, "torque_nm": 0.0, "speed_rad_s": 0.0}
COMMANDS = {"wheel": MOTOR, "rotor": MOTOR, "thruster": {"open_s": 0.0}}
DEVICE = {
    "rate_hz": None,
    "delay_ns": 0,
    "control": "torque",
    "max_speed_rad_s": 600.0,
    "field_lab_t": (0.0, 30e-6, -40e-6),
    "period_s": 0.1,
    "max_pulse_s": 0.06,
}


class Bench:
    """`host` holds the driver's parts and `plant` the emulator's, in the same order."""

    def __init__(self, folder, protocol, specs, rate_hz=100, north_deg=0, **device):
        body = {"inertia_kg_m2": [[1, 0, 0], [0, 1, 0], [0, 0, 1]], "mass_kg": 1}
        document = {"format": 1, "rate_hz": rate_hz, "body": body, "lab": {"north_deg": north_deg}}
        rig = parse_rig(document, Key(), Path())
        kind = plugins.built_in("airbearing.drivers.serial", protocol, Driver)
        self.path = str(folder / protocol)

        def part(number, part_kind, keys, command=None):
            settings = parse(kind.Settings, {"driver": protocol, "port": self.path} | keys)
            made = Part(
                f"{part_kind}{number}", part_kind, SimpleNamespace(**DEVICE | device), settings, Key()
            )
            made.command = dict(command or COMMANDS.get(part_kind, {}))
            return made

        self.host, self.plant = ([part(n, *spec) for n, spec in enumerate(specs)] for _ in range(2))
        self.driver = kind(Port(self.path, background=False), self.host, rig)
        self.connection = Connection(self.driver)
        emulator = plugins.built_in("airbearing.sim_hw.emulators", protocol, Emulator)
        self.emulator = emulator(Terminal(Path(self.path)), self.plant, rig)
        self.now_ns = 0
        self.truth = lambda part, t_s: part.reading
        """Gives a plant part's reading."""
        self._thread = None
        self._sense()

    def tick(self, count=1, host=True):
        for _ in range(count):
            self.emulator.drive(TICK_NS)
            self.now_ns += TICK_NS
            self.emulator.advance(self.now_ns)
            self._sense()
            if host:
                self.connection.read(self.now_ns)
                self.connection.write(self.now_ns)
                self.emulator.listen(self.now_ns)

    def connect(self):
        """Returns the problem, if it fails."""
        failures = self.connection.failures
        for _ in range(3000):
            self.tick()
            if self.connection.up or self.connection.failures > failures:
                self.tick(12 * self.connection.up)
                return self.connection.problem
        raise AssertionError("the driver neither connects nor gives up")

    def ticks_until(self, condition, host=True, most=500):
        for count in range(most):
            if condition():
                return count
            self.tick(host=host)
        return math.inf

    def serve(self):
        """Runs the emulator by the real clock, for a client that waits for its replies."""

        def run(origin_ns):
            while self._thread:
                self.now_ns = time.monotonic_ns() - origin_ns
                self.emulator.advance(self.now_ns)
                self._sense()
                self.emulator.listen(self.now_ns)
                self.emulator.drive(TICK_NS)
                time.sleep(0.001)

        self._thread = threading.Thread(target=run, args=[time.monotonic_ns() - self.now_ns], daemon=True)
        self._thread.start()

    def close(self):
        thread, self._thread = self._thread, None
        if thread:
            thread.join()
        self.connection.close()
        self.emulator.terminal.unplug()

    def _sense(self):
        for part in self.plant:
            valid = part.valid or part.taken_ns is None
            part.publish(self.now_ns, valid, **self.truth(part, self.now_ns / 1e9))
        self.emulator.sense()


@pytest.fixture
def bench(tmp_path):
    """`bench(protocol, (kind, settings), ...)`; keywords are keys of the rig or of every device."""
    made = []

    def make(protocol, *specs, **keys):
        folder = tmp_path / str(len(made))
        folder.mkdir(exist_ok=True)
        made.append(Bench(folder, protocol, specs, **keys))
        return made[-1]

    yield make
    for one in made:
        one.close()
