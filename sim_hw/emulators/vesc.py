"""VESC controllers with firmware 6: one on the port, and any others behind it on CAN."""

import math
from dataclasses import dataclass

from airbearing.drivers.device import MotorMode
from airbearing.drivers.rig import Rig
from airbearing.drivers.serial.driver import Part
from airbearing.drivers.serial.wire import vesc as wire
from airbearing.drivers.serial.wire.vesc import Command
from airbearing.sim_hw.emulators.emulator import FOREVER_NS, Emulator
from airbearing.sim_hw.emulators.terminal import Terminal

_SUPPLY_V = 24.0
_SLOWEST_ERPM = 900
_CAN_TRIP_NS = 500_000


@dataclass
class Controller:
    part: Part
    can_id: int
    timeout_ns: int
    """Zero is off."""
    expires_ns: int = FOREVER_NS
    timed_out: bool = True
    fault: int = 0
    setter: int = Command.SET_CURRENT
    setpoint: float = 0.0

    @property
    def erpm_per_rad_s(self) -> float:
        return float(self.part.settings.sign * self.part.settings.pole_pairs * 30 / math.pi)

    @property
    def erpm(self) -> float:
        return float(self.part.reading.get("speed_rad_s", 0.0) * self.erpm_per_rad_s)

    @property
    def current_a(self) -> float:
        if self.fault or abs(self.setpoint) < self.part.settings.min_current_a:
            return 0.0
        if self.setter == Command.SET_CURRENT_BRAKE:
            return -math.copysign(self.setpoint, self.erpm) if self.erpm else 0.0
        return self.setpoint if self.setter == Command.SET_CURRENT else 0.0

    def drive(self) -> None:
        settings = self.part.settings
        torque_nm = settings.sign * self.current_a * settings.torque_constant_nm_a
        mode, speed_rad_s = MotorMode.TORQUE if torque_nm else MotorMode.COAST, 0.0
        if self.setter == Command.SET_RPM and abs(self.setpoint) >= _SLOWEST_ERPM and not self.fault:
            mode, speed_rad_s = MotorMode.SPEED, self.setpoint / self.erpm_per_rad_s
        elif self.setter == Command.SET_DUTY and self.setpoint and not self.fault:
            mode, speed_rad_s = (
                MotorMode.SPEED,
                settings.sign * self.setpoint * self.part.device.max_speed_rad_s,
            )
        self.part.command = {"mode": mode, "torque_nm": torque_nm, "speed_rad_s": speed_rad_s}


class VescEmulator(Emulator):
    Parser = wire.Parser

    def __init__(self, terminal: Terminal, parts: list[Part], rig: Rig) -> None:
        super().__init__(terminal, parts, rig)
        self.baud = next((part.settings.baud for part in parts if part.settings.baud), self.BAUD)
        self.firmware = (6, 2)
        own_id = min(set(range(255)) - {part.settings.can_id for part in parts})
        self.controllers = [
            Controller(
                p,
                own_id if p.settings.can_id is None else p.settings.can_id,
                round(p.settings.watchdog_s * 1e9),
            )
            for p in parts
        ]

    def timer_ns(self) -> int:
        return min(controller.expires_ns for controller in self.controllers)

    def on_timer(self) -> None:
        controller = min(self.controllers, key=lambda controller: controller.expires_ns)
        controller.expires_ns, controller.timed_out = FOREVER_NS, True
        controller.setter, controller.setpoint = Command.SET_CURRENT, 0.0

    def drive(self, step_ns: int) -> None:
        for controller in self.controllers:
            controller.drive()

    def handle(self, frame: bytes) -> None:
        payload, can_id = wire.payload_of(frame), None
        if payload[0] == Command.FORWARD_CAN and len(payload) > 2:
            can_id, payload = payload[1], payload[2:]
        for controller in self.controllers:
            if controller.part.settings.can_id == can_id and (data := self._obey(controller, payload)):
                self.reply(wire.encode(payload[0], data), 0 if can_id is None else _CAN_TRIP_NS)

    def _obey(self, controller: Controller, payload: bytes) -> bytes:
        command, argument = payload[0], payload[1:5]
        if command in wire.SETTERS and len(argument) == 4:
            controller.setter = command
            controller.setpoint = int.from_bytes(argument, signed=True) / wire.SETTERS[command][1]
        elif command != Command.ALIVE:
            return self._answer(controller, command, argument)
        controller.timed_out = False
        controller.expires_ns = self.now_ns + controller.timeout_ns if controller.timeout_ns else FOREVER_NS
        return b""

    def _answer(self, controller: Controller, command: int, argument: bytes) -> bytes:
        if command == Command.FW_VERSION:
            return bytes(self.firmware) + b"EMULATED\0" + bytes(12)
        if not controller.part.valid:
            return b""
        values = {
            "mosfet_temperature_c": 30.0,
            "motor_temperature_c": 25.0,
            "motor_current_a": controller.current_a * (-1 if controller.erpm < 0 else 1),
            "q_current_a": controller.current_a,
            "erpm": controller.erpm,
            "supply_v": _SUPPLY_V,
            "fault": controller.fault,
            "controller_id": controller.can_id,
            "status": wire.TIMED_OUT * controller.timed_out,
        }
        known = (1 << len(wire.VALUES) - (self.firmware < (5, 3))) - 1
        if command == Command.GET_VALUES_SELECTIVE and len(argument) == 4:
            return argument + wire.encode_values(values, int.from_bytes(argument) & known)
        return wire.encode_values(values, known) if command == Command.GET_VALUES else b""
