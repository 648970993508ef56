"""VESC motor controllers: one on the port, and any others behind it on its CAN bus."""

import math
from dataclasses import dataclass
from typing import Annotated

from msgspec import Meta

from airbearing.core.tables import NonNegative, Positive
from airbearing.drivers.device import MotorMode
from airbearing.drivers.rig import Rig
from airbearing.drivers.serial.driver import WATCHDOG_S, AxisSettings, Driver, Part, Steps, UnfitError
from airbearing.drivers.serial.port import Port
from airbearing.drivers.serial.wire import vesc as wire
from airbearing.drivers.serial.wire.framing import Fields
from airbearing.drivers.serial.wire.vesc import Command

_POLL = wire.mask_of("erpm", "fault", "controller_id", "status").to_bytes(4)
_OLDEST_FIRMWARE, _FIRST_WITH_STATUS = (3, 48), (5, 3)
_WATCHDOG_SLACK_S = 0.02
"""The firmware looks at its timeout every 10 ms."""
_FAULT_LATCH_NS = 1_000_000_000


class VescSettings(AxisSettings, kw_only=True):
    pole_pairs: Annotated[int, Meta(ge=1, le=200)]
    torque_constant_nm_a: Positive
    watchdog_s: Annotated[float, Meta(gt=0, le=WATCHDOG_S)]
    """The timeout, as set with the vendor's tool."""
    min_current_a: NonNegative = 0.05
    """Below this the drive does not start, as set with the vendor's tool."""
    can_id: Annotated[int, Meta(ge=0, le=254)] | None = None
    accept_unmeasured_watchdog: bool = False

    @property
    def erpm_per_rad_s(self) -> float:
        return self.sign * self.pole_pairs * 60 / math.tau


@dataclass
class _Motor:
    part: Part
    settings: VescSettings
    owed_a: float = 0.0
    faulty_until_ns: float = -math.inf

    def addressed(self, frame: bytes) -> bytes:
        if self.settings.can_id is None:
            return frame
        return wire.encode(Command.FORWARD_CAN, bytes([self.settings.can_id]) + wire.payload_of(frame))

    def poll(self) -> bytes:
        return self.addressed(wire.encode(Command.GET_VALUES_SELECTIVE, _POLL))

    def set(self, command: Command, value: float) -> bytes:
        return self.addressed(wire.encode_setter(command, value))


class Vesc(Driver):
    KINDS = ("wheel", "rotor")
    Settings = VescSettings
    Parser = wire.Parser

    def __init__(self, port: Port, parts: list[Part], rig: Rig) -> None:
        super().__init__(port, parts, rig)
        self._motors = [_Motor(part, part.settings) for part in self.by_address("can_id").values()]
        self.require_ticks_within(min(part.settings.watchdog_s for part in parts))
        for part in parts:
            if part.kind == "wheel" and part.device.control == "speed":
                raise part.key.error('cannot hold a wheel near zero speed: give the wheel control = "torque"')
        self._by_id: dict[int, _Motor] = {}
        self._polls = b"".join(motor.poll() for motor in self._motors)
        self._asked_ns = 0

    def bytes_per_s(self) -> float:
        return 2 * len(self._polls) * self.rig.rate_hz  # A setter is as long as a poll, and a reply shorter.

    def start(self) -> Steps[str]:
        self._by_id, found = {}, []
        for motor in self._motors:
            version = yield from self._ask(motor, motor.addressed(wire.encode(Command.FW_VERSION)), "major")
            firmware = version["major"], version["minor"]
            name = "{} firmware {}.{:02d}".format(version["hardware"], *firmware).strip()
            if firmware < _OLDEST_FIRMWARE:
                raise UnfitError(f"{motor.part.name} has {name}; it needs 3.48 or later")
            if firmware >= _FIRST_WITH_STATUS:
                name += f", watchdog {1e3 * (yield from self._measure_watchdog(motor)):.0f} ms"
            elif not motor.settings.accept_unmeasured_watchdog:
                raise UnfitError(
                    f"{motor.part.name} has {name}, whose watchdog cannot be measured; update it to 5.03 or "
                    "later, or test the timeout yourself and set accept_unmeasured_watchdog = true"
                )
            controller_id = (yield from self._ask(motor, motor.poll(), "controller_id"))["controller_id"]
            if self._by_id.setdefault(controller_id, motor) is not motor:
                raise UnfitError(f"two of the controllers have the CAN id {controller_id}")
            found.append(name)
        self._asked_ns = self.now_ns
        return "; ".join(found)

    def receive(self, frame: bytes) -> None:
        fields = wire.describe(frame)
        motor = self._by_id.get(fields.get("controller_id", -1))
        if motor is None or not {"erpm", "fault"} <= fields.keys():
            return
        # The controller forgets a fault within half a second.
        if fields["fault"] or fields.get("status", 0) & wire.KILL_SWITCH:
            if self.now_ns >= motor.faulty_until_ns:
                reason = wire.FAULTS.get(fields["fault"], f"fault {fields['fault']}")
                self.complain(f"{motor.part.name}: {reason if fields['fault'] else 'kill switch'}")
            motor.faulty_until_ns = self.now_ns + _FAULT_LATCH_NS
        speed_rad_s = fields["erpm"] / motor.settings.erpm_per_rad_s
        motor.part.publish(self._asked_ns, self.now_ns >= motor.faulty_until_ns, speed_rad_s=speed_rad_s)

    def send(self) -> None:
        self.port.write(b"".join(map(_setter, self._motors)) + self._polls)
        self._asked_ns = self.now_ns

    def _measure_watchdog(self, motor: _Motor) -> Steps[float]:
        """Commands no current, then only reads, until the controller says that it has timed out."""
        request = motor.set(Command.SET_CURRENT, 0) + motor.poll()
        yield from self._ask(motor, request, "status")
        fed_ns = self.now_ns
        yield from self.pause(_WATCHDOG_SLACK_S)  # The flag of an earlier timeout takes this long to clear.
        while True:
            # Delays on the way can only make the controller older than this, so they cause no false refusal.
            age_s = (self.now_ns - fed_ns) / 1e9
            if (yield from self._ask(motor, motor.poll(), "status"))["status"] & wire.TIMED_OUT:
                return age_s
            if age_s > motor.settings.watchdog_s + _WATCHDOG_SLACK_S:
                raise UnfitError(
                    f"{motor.part.name} still drives {age_s * 1e3:.0f} ms after a command, but the rig "
                    f"declares a watchdog of {motor.settings.watchdog_s * 1e3:g} ms; set its timeout with "
                    "the vendor's tool"
                )

    def _ask(self, motor: _Motor, request: bytes, name: str) -> Steps[Fields]:
        def answer(frame: bytes) -> Fields | None:
            fields = wire.describe(frame)
            return fields if name in fields else None

        return (yield from self.insist(f"a request to {motor.part.name}", self.ask(request, answer)))


def _setter(motor: _Motor) -> bytes:
    command, settings = motor.part.command, motor.settings
    if command["mode"] == MotorMode.SPEED:
        return motor.set(Command.SET_RPM, command["speed_rad_s"] * settings.erpm_per_rad_s)
    current_a = 0.0
    if command["mode"] == MotorMode.TORQUE:
        # Small torques are saved up until they pass the dead band, so that their mean is right.
        motor.owed_a += settings.sign * command["torque_nm"] / settings.torque_constant_nm_a
        if abs(motor.owed_a) < settings.min_current_a + 1e-3:
            return motor.set(Command.SET_CURRENT, 0)
        current_a = motor.owed_a
    motor.owed_a = 0.0
    return motor.set(Command.SET_CURRENT, current_a)
