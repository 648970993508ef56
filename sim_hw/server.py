"""Serves the simulated devices to a flight loop over ZeroMQ.

It answers each tick's commands with the readings of the next tick, so those wait for the loop and never the
other way round. In real time it also moves on by its own clock whenever the loop is silent.
"""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import msgspec
import zmq

from airbearing.core import sockets
from airbearing.drivers.device import Device
from airbearing.drivers.link_messages import message_records
from airbearing.drivers.zmq_link import MAX_MESSAGE_BYTES
from airbearing.sim_hw.simulator import Simulator

_POLL_MS = 20
_SILENCE_NS = 500_000_000


class Server:
    def __init__(
        self,
        simulator: Simulator,
        address: str,
        devices: Sequence[Device],
        lockstep: bool = False,
        mirrored: Sequence[Device] = (),
    ) -> None:
        """`mirrored` are real actuators: their commands are obeyed here too, but no readings sent."""
        self._simulator, self._lockstep = simulator, lockstep
        bus = simulator.bus
        self._readings = message_records(bus.rig, bus.readings, devices)
        self._commands = message_records(bus.rig, bus.commands, [*devices, *mirrored])
        self._period_ns = bus.rig.period_ns
        self._socket = sockets.connect(zmq.DEALER, address, MAX_MESSAGE_BYTES, queue=16)
        self._socket.immediate = True
        self._poller = zmq.Poller()
        self._poller.register(self._socket, zmq.POLLIN)
        self._session: str | None = None
        self._offset_ns = 0
        """The simulation's time at the first tick of the present flight loop."""
        self._origin_ns: int | None = None
        """The monotonic clock at the simulation's time zero; None until the first tick."""
        self._heard_ns = self._last_tick_ns = 0
        self._flying = False
        self.until_ns = math.inf
        """The time of the run's last tick, if known, so that the truth does not run past it."""

    def serve(self, keep_going: Callable[[], bool], outlive: bool = False) -> None:
        """Until `keep_going` says no, or the flight loop ends. With `outlive`, it then waits for the next."""
        try:
            while keep_going():
                self._simulator.flush()
                if not self._poller.poll(self._patience_ms()):
                    self._while_silent()
                elif not self._take(self._socket.recv()) and not outlive:
                    return
        finally:
            self._socket.close()

    def run_freely(self) -> None:
        """Starts the simulation by its own clock, unless a flight loop has been heard from."""
        if self._origin_ns is None and self._session is None:
            self._origin_ns = time.monotonic_ns() - self._simulator.t_ns

    def _patience_ms(self) -> int:
        if self._origin_ns is None:
            return _POLL_MS
        wait_ns = self._origin_ns + self._simulator.t_ns + self._period_ns // 2 - time.monotonic_ns()
        return max(1, min(_POLL_MS, -(-wait_ns // 1_000_000)))

    def _while_silent(self) -> None:
        if self._origin_ns is not None:
            now_ns = time.monotonic_ns()
            if self._flying and now_ns - self._heard_ns > max(_SILENCE_NS, 2 * self._period_ns):
                self._set_flying(False, "flight_lost", "the flight loop has gone silent; devices are safe")
            due_ns = now_ns - self._origin_ns + self._period_ns // 2
            if due_ns < self._simulator.t_ns + self._period_ns:
                return
            self._simulator.advance_to(due_ns - due_ns % self._period_ns)
        if not (self._lockstep and self._flying):
            self._answer()

    def _take(self, data: bytes) -> bool:
        """False at the flight loop's last message."""
        simulator, message = self._simulator, msgspec.msgpack.decode(data)
        if message["session"] != self._session:
            self._session, self._flying, self._origin_ns = message["session"], False, None
            self._offset_ns = simulator.t_ns - (message["t_ns"] or 0)
        if message.get("end"):
            self._set_flying(False, "flight_ended", "the flight loop has ended")
            return False
        if message["t_ns"] is None:
            if not self._flying:
                self._answer()
            return True
        t_ns, self._heard_ns = message["t_ns"] + self._offset_ns, time.monotonic_ns()
        self._last_tick_ns = t_ns
        if not self._flying:
            self._set_flying(True, "flight_connected", "a flight loop is connected")
        if not self._lockstep:
            # A message can be late but never early. The allowance follows a clock that runs slow.
            latest_ns = (
                self._heard_ns if self._origin_ns is None else self._origin_ns + self._period_ns // 1000
            )
            self._origin_ns = min(self._heard_ns - t_ns, latest_ns)
        simulator.advance_to(t_ns)
        if not simulator.link_down:
            for name, values in message["commands"].items():
                if name in self._commands:
                    self._commands[name].set(values)
            simulator.feed()
        for name, arguments in message.get("requests", ()):
            simulator.obey(name, arguments)
        if simulator.t_ns == t_ns < self.until_ns:
            simulator.advance_to(t_ns + self._period_ns)
            self._answer()
        return True

    def _answer(self) -> None:
        message: dict[str, Any] = {
            "session": self._session or "",
            "t_ns": self._simulator.t_ns - self._offset_ns,
        }
        if not self._simulator.link_down:
            message["readings"] = readings = {name: record.get() for name, record in self._readings.items()}
            if self._offset_ns:
                for values in readings.values():
                    values["t_ns"] -= self._offset_ns
        try:
            self._socket.send(msgspec.msgpack.encode(message), zmq.NOBLOCK)
        except zmq.Again:
            return

    def _set_flying(self, flying: bool, name: str, text: str) -> None:
        self._flying = flying
        self._simulator.world.frame.event("info", name, text, last_tick_s=self._last_tick_ns / 1e9)
