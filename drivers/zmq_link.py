"""The flight loop's end of the ZeroMQ link: devices served by other processes, in any language."""

import contextlib
import math
import secrets
import time
from collections.abc import Sequence
from typing import Any

import msgspec
import zmq

from airbearing.core import sockets
from airbearing.core.errors import RunError
from airbearing.core.records import cell
from airbearing.drivers.bus import NEVER_NS, Bus, Link
from airbearing.drivers.device import Device
from airbearing.drivers.link_messages import MessageRecord, message_records

MAX_MESSAGE_BYTES = 1 << 18
_SILENCE_S = 0.2
_CLAIM_PATIENCES = 5
"""A device stays its bridge's until well after the bridge's silence has become a fault."""
_LOCKSTEP_PATIENCE_S = 20.0
_MAX_MESSAGES_A_TICK = 256
_MAX_PEERS = 32
_MAX_AHEAD_NS = 5_000_000_000
# As plain integers: arithmetic on pyzmq's enums is a good part of a tick.
_NOW, _MORE, _POLLIN = int(zmq.NOBLOCK), int(zmq.NOBLOCK | zmq.SNDMORE), int(zmq.POLLIN)

_encode, _decode = msgspec.msgpack.Encoder().encode, msgspec.msgpack.Decoder().decode


class ZmqLink(Link):
    _PARTING_S = 0.0
    """How long the connection is kept after the last message."""

    def __init__(self, bus: Bus, address: str, devices: Sequence[Device], lockstep: bool = False) -> None:
        self._bus, self._lockstep = bus, lockstep
        self._readings = message_records(bus.rig, bus.readings, devices)
        self._commands = message_records(bus.rig, bus.commands, devices)
        self._delays_s = {device.name: device.delay_ns / 1e9 for device in devices}
        self._gyros = {device.name for device in devices if device.KIND == "gyro"}
        self._attitude_sensors = {device.name for device in devices if device.KIND == "attitude_sensor"}
        self._socket = sockets.bind(zmq.ROUTER, address, MAX_MESSAGE_BYTES)
        self._socket.router_mandatory, self._socket.rcvtimeo = True, 100
        self._session = secrets.token_hex(8)
        self._peers: dict[bytes, None] = {}
        self._early: dict[str, Any] | None = None
        self._forwarded: list[Any] = []
        # Counted in ticks that ran, so that a stall of our own is not blamed on the peer.
        fastest_hz = max((device.rate_hz or bus.rig.rate_hz for device in devices), default=1.0)
        self._patience = max(3, round(max(_SILENCE_S, 2.5 / fastest_hz) * bus.rig.rate_hz))
        self._claims: dict[str, tuple[bytes, int]] = {}
        """By device: the peer that serves it, and until when no other may."""
        self._claim_ns = _CLAIM_PATIENCES * self._patience * bus.rig.period_ns
        self._silent_ticks, self._lost = 0, cell(bus.link, "lost")

    def ready(self, timeout_s: float) -> bool:
        if self._early is None and self._socket.poll(round(timeout_s * 1000)):
            message = self._receive()
            if (
                message is not None
                and "readings" in message
                and message.get("session") in (None, self._session)
            ):
                if self._lockstep and message.get("t_ns") is None:
                    raise RunError(
                        "in lockstep a bridge sends t_ns beside its readings, and this one does not"
                    )
                self._early = message
            else:
                self._send({"session": self._session, "t_ns": None})
        return self._early is not None

    def read(self, t_ns: int) -> None:
        heard = self._wait_for(t_ns) if self._lockstep else self._drain(t_ns)
        self._silent_ticks = 0 if heard else self._silent_ticks + 1
        self._lost[0] = self._silent_ticks >= (1 if self._lockstep else self._patience)

    def write(self, t_ns: int) -> None:
        commands = {name: record.get() for name, record in self._commands.items()}
        message = {"session": self._session, "t_ns": t_ns, "commands": commands}
        if self._lockstep:
            message["next_ns"] = t_ns + self._bus.rig.period_ns
        if self._forwarded:
            message["requests"], self._forwarded = self._forwarded, []
        self._send(message)

    def forward(self, name: str, arguments: dict[str, object]) -> None:
        self._forwarded.append([name, arguments])

    def close(self) -> None:
        self._send({"session": self._session, "t_ns": None, "end": True})
        if self._peers and self._PARTING_S:
            time.sleep(self._PARTING_S)
        self._socket.close(linger=500)

    def _drain(self, t_ns: int) -> bool:
        heard = False
        for _ in range(_MAX_MESSAGES_A_TICK):
            message, self._early = self._early, None
            if message is None:
                if not self._socket.getsockopt(zmq.EVENTS) & _POLLIN:  # type: ignore[operator]
                    break
                message = self._receive()
            if message is None or message.get("session") not in (None, self._session):
                continue
            due_ns = message.get("t_ns")
            if isinstance(due_ns, int) and t_ns < due_ns < t_ns + 3 * self._bus.rig.period_ns:
                self._early = message
                return True
            heard |= self._take(message, t_ns)
        return heard

    def _wait_for(self, t_ns: int) -> bool:
        deadline_s = time.monotonic() + _LOCKSTEP_PATIENCE_S
        while self._peers and time.monotonic() < deadline_s:
            message, self._early = self._early, None
            if message is None:
                with contextlib.suppress(zmq.Again):
                    message = self._receive()
            if message is None:
                # A send is how we learn that the peer has gone.
                self._send({"session": self._session, "t_ns": None})
            elif message.get("t_ns") == t_ns:
                return self._take(message, t_ns)
        self._peers.clear()
        return False

    def _receive(self) -> dict[str, Any] | None:
        peer, part = self._socket.recv(), self._socket.recv(copy=False)
        while part.more:
            part = self._socket.recv(copy=False)
        try:
            message = _decode(part.bytes)
            if not isinstance(message, dict):
                raise ValueError("a message must be a map")
        except (ValueError, TypeError, RecursionError, msgspec.DecodeError) as error:
            self._complain(str(error) or "a message is not msgpack")
            return None
        if peer not in self._peers and len(self._peers) < _MAX_PEERS:
            self._peers[peer] = None
        message["peer"] = peer
        return message

    def _take(self, message: dict[str, Any], t_ns: int) -> bool:
        readings = message.get("readings")
        if not isinstance(readings, dict):
            return False
        claim, heard = (message["peer"], t_ns + self._claim_ns), True
        for name, values in readings.items():
            try:
                if name not in self._readings:
                    raise ValueError(f"is not on this link, which has {', '.join(self._readings)}")
                # Or a simulator started by mistake would feed its readings to a real platform's loop.
                peer, until_ns = self._claims.get(name, claim)
                if peer != claim[0] and t_ns < until_ns:
                    heard = False
                    raise ValueError("is served by another program already")
                self._claims[name] = claim
                self._readings[name].set(self._completed(name, values, t_ns))
            except (ValueError, TypeError, AttributeError, OverflowError, KeyError) as error:
                self._complain(f"{name}: {error}")
        return heard

    def _completed(self, name: str, values: dict[str, Any], t_ns: int) -> dict[str, Any]:
        """A reading with what a bridge may leave out. One that cannot be true raises ValueError."""
        if "t_ns" not in values:
            values["t_ns"] = t_ns - round(values.pop("age_s", self._delays_s[name]) * 1e9)
        if values["t_ns"] > t_ns + _MAX_AHEAD_NS:
            raise ValueError("its time lies ahead of the loop's clock; send age_s in place of t_ns")
        valid = values.setdefault("valid", True)
        # Motion capture sends zeros for a body that it has lost, which the filter would take as agreement.
        if valid and name in self._attitude_sensors and math.hypot(*values["quat"]) < 0.5:
            raise ValueError("its quat is no rotation; send valid = false for a lost body")
        if name in self._gyros and "angle_rad" not in values:
            _integrate(self._readings[name], values)
        return values

    def _send(self, message: dict[str, object]) -> None:
        data = _encode(message)
        for peer in list(self._peers):
            try:
                self._socket.send(peer, _MORE)
                self._socket.send(data, _NOW)
            except zmq.ZMQError as error:
                if error.errno != zmq.EAGAIN:
                    del self._peers[peer]

    def _complain(self, reason: str) -> None:
        self._bus.link["bad_messages"] += 1
        count = int(self._bus.link["bad_messages"])
        if count & (count - 1) == 0:  # At powers of two, so that a broken bridge cannot flood the log.
            self._bus.frame.event("info", "bad_message", f"device link, message {count}: {reason[:200]}")


def _integrate(gyro: MessageRecord, values: dict[str, Any]) -> None:
    """Supplies the running angle for a bridge that sends rates alone."""
    last = gyro.record
    step_s = 0.0 if last["t_ns"] == NEVER_NS else (values["t_ns"] - int(last["t_ns"])) / 1e9
    angle_rad = last["angle_rad"] + 0.5 * step_s * (last["rate_rad_s"] + values["rate_rad_s"])
    if abs(angle_rad.sum()) < float("inf"):
        values["angle_rad"] = angle_rad.tolist()
