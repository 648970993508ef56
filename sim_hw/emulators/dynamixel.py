"""A bus of DYNAMIXEL XM430-W350 servos, as they leave the factory but for their ids."""

import struct

from airbearing.drivers.rig import Rig
from airbearing.drivers.serial.driver import Part
from airbearing.drivers.serial.wire import dynamixel as wire
from airbearing.drivers.serial.wire.dynamixel import Instruction, Item
from airbearing.sim_hw.emulators.emulator import FOREVER_NS, Emulator
from airbearing.sim_hw.emulators.terminal import Terminal

_UNKNOWN, _BAD_CRC, _OUT_OF_RANGE, _TOO_SHORT, _BEYOND_LIMIT, _REFUSED = range(2, 8)
_TABLE_BYTES, _FIRST_IN_RAM = 147, 64
_FACTORY = {
    wire.MODEL: 1020,
    wire.FIRMWARE: 45,
    wire.BAUD: 1,
    wire.RETURN_DELAY: 250,
    wire.OPERATING_MODE: wire.POSITION_MODE,
    wire.VELOCITY_LIMIT: 200,
    wire.MAX_POSITION: 4095,
}
_AT_POWER_UP = {wire.STATUS_RETURN_LEVEL: 2, wire.INPUT_VOLTAGE: 120, wire.TEMPERATURE: 30}
_WRITABLE = {
    wire.ID: range(253),
    wire.BAUD: range(len(wire.BAUD_RATES)),
    wire.RETURN_DELAY: range(255),
    wire.DRIVE_MODE: (0,),
    wire.OPERATING_MODE: (wire.VELOCITY_MODE, wire.POSITION_MODE, wire.MULTI_TURN_MODE),
    wire.VELOCITY_LIMIT: range(1024),
    wire.MAX_POSITION: range(4096),
    wire.MIN_POSITION: range(4096),
    wire.TORQUE_ENABLE: range(2),
    wire.STATUS_RETURN_LEVEL: range(3),
    wire.BUS_WATCHDOG: range(128),
    wire.GOAL_VELOCITY: range(-1023, 1024),
    wire.PROFILE_ACCELERATION: range(32768),
    wire.PROFILE_VELOCITY: range(32768),
    wire.GOAL_POSITION: range(-1_048_575, 1_048_576),
}
_BY_ADDRESS = {item.address: item for item in _WRITABLE}
_POSITION_LOOP_S = 0.03


class _Packets(wire.Parser):
    def accepts(self, frame: bytes) -> bool:
        """A servo answers a bad CRC with an error."""
        return True


class Servo:
    def __init__(self, part: Part) -> None:
        self.part = part
        self.table = bytearray(_TABLE_BYTES)
        self.fed_ns = self._forgotten_steps = 0
        for item, value in (_FACTORY | _AT_POWER_UP | {wire.ID: part.settings.id}).items():
            self[item] = value

    def __getitem__(self, item: Item) -> int:
        return item.unpack(self.table)

    def __setitem__(self, item: Item, value: int) -> None:
        self.table[item.address : item.address + item.size] = item.pack(value)

    @property
    def expires_ns(self) -> int:
        watching = self[wire.TORQUE_ENABLE] and self[wire.BUS_WATCHDOG] > 0
        return self.fed_ns + self[wire.BUS_WATCHDOG] * wire.WATCHDOG_STEP_NS if watching else FOREVER_NS

    def restart(self) -> None:
        step = self[wire.PRESENT_POSITION]
        self.table[_FIRST_IN_RAM:] = bytes(_TABLE_BYTES - _FIRST_IN_RAM)
        self._forgotten_steps += step - step % 4096
        for item, value in (_AT_POWER_UP | {wire.PRESENT_POSITION: step % 4096}).items():
            self[item] = value

    def write(self, address: int, data: bytes) -> int:
        """Returns the error code."""
        while data:
            item = _BY_ADDRESS.get(address)
            if item is None or (address < _FIRST_IN_RAM and self[wire.TORQUE_ENABLE]):
                return _REFUSED
            if len(data) < item.size:
                return _TOO_SHORT
            if error := self._set(item, item.unpack(data, address)):
                return error
            address, data = address + item.size, data[item.size :]
        return 0

    def sense(self, now_ns: int) -> None:
        part, scale = self.part, self.part.settings.load_per_rad
        zero_step = part.settings.zero_step - self._forgotten_steps
        position = part.reading.get("position", 0.0)
        self[wire.PRESENT_POSITION] = _i32(zero_step + position / scale / wire.POSITION_STEP_RAD)
        self[wire.PRESENT_VELOCITY] = _i32(part.reading.get("rate", 0.0) / scale / wire.SPEED_STEP_RAD_S)
        self[wire.MOVING] = self[wire.PRESENT_VELOCITY] != 0
        self[wire.REALTIME_TICK] = now_ns // 1_000_000 % 32768

    def drive(self) -> None:
        part, scale = self.part, self.part.settings.load_per_rad
        zero_step = part.settings.zero_step - self._forgotten_steps
        position = part.reading.get("position", 0.0)
        moving = bool(self[wire.TORQUE_ENABLE]) and self[wire.BUS_WATCHDOG] >= 0
        # The plant may take either a rate or a position, so each mode gives both.
        if self[wire.OPERATING_MODE] == wire.VELOCITY_MODE:
            rate = self[wire.GOAL_VELOCITY] * wire.SPEED_STEP_RAD_S * scale
            goal = position + rate * _POSITION_LOOP_S
        else:
            goal = (self[wire.GOAL_POSITION] - zero_step) * wire.POSITION_STEP_RAD * scale
            top = (
                (self[wire.PROFILE_VELOCITY] or self[wire.VELOCITY_LIMIT])
                * wire.SPEED_STEP_RAD_S
                * abs(scale)
            )
            rate = max(-top, min(top, (goal - position) / _POSITION_LOOP_S))
        part.command = {"move": moving, "position": goal if moving else 0.0, "rate": rate if moving else 0.0}

    def _set(self, item: Item, value: int) -> int:
        is_goal = item in (wire.GOAL_VELOCITY, wire.GOAL_POSITION)
        tripped = self[wire.BUS_WATCHDOG] < 0
        if value not in _WRITABLE[item] or (tripped and (is_goal or (item == wire.BUS_WATCHDOG and value))):
            return _OUT_OF_RANGE
        if item == wire.GOAL_VELOCITY and abs(value) > self[wire.VELOCITY_LIMIT]:
            return _BEYOND_LIMIT
        one_turn = item == wire.GOAL_POSITION and self[wire.OPERATING_MODE] == wire.POSITION_MODE
        if one_turn and not self[wire.MIN_POSITION] <= value <= self[wire.MAX_POSITION]:
            return _BEYOND_LIMIT
        if item == wire.OPERATING_MODE:
            self[wire.PROFILE_ACCELERATION] = self[wire.PROFILE_VELOCITY] = 0
        if item == wire.TORQUE_ENABLE and value and not self[item]:
            self[wire.GOAL_POSITION] = self[wire.PRESENT_POSITION]
            value = not self[wire.HARDWARE_ERROR]
        self[item] = value
        return 0


class DynamixelEmulator(Emulator):
    Parser = _Packets

    def __init__(self, terminal: Terminal, parts: list[Part], rig: Rig) -> None:
        super().__init__(terminal, parts, rig)
        self.servos = [Servo(part) for part in parts]

    def hears(self, host_baud: int) -> bool:
        """Each servo has a baud rate of its own."""
        self.baud = host_baud or self.baud
        return True

    def timer_ns(self) -> int:
        return min(servo.expires_ns for servo in self.servos)

    def on_timer(self) -> None:
        servo = min(self.servos, key=lambda servo: servo.expires_ns)
        servo[wire.BUS_WATCHDOG], servo[wire.GOAL_VELOCITY] = -1, 0
        servo[wire.GOAL_POSITION] = servo[wire.PRESENT_POSITION]

    def sense(self) -> None:
        for servo in self.servos:
            servo.sense(self.now_ns)

    def drive(self, step_ns: int) -> None:
        for servo in self.servos:
            servo.drive()

    def handle(self, frame: bytes) -> None:
        if self.backlog_ns:  # The bus is half duplex, so a packet sent over a reply is lost.
            return
        servo_id, instruction, data = wire.split(frame)
        awake = (s for s in self.servos if s.part.valid and wire.BAUD_RATES[s[wire.BAUD]] == self.baud)
        servos = {servo[wire.ID]: servo for servo in awake if servo_id in (servo[wire.ID], wire.BROADCAST)}
        if not wire.crc_matches(frame):
            if servo_id in servos:
                self._status(servo_id, servos[servo_id], _BAD_CRC)
            return
        for servo in servos.values():
            servo.fed_ns = self.now_ns
        if servo_id in servos:
            self._obey(servo_id, servos[servo_id], instruction, data)
        elif servo_id == wire.BROADCAST:
            self._obey_together(servos, instruction, data)

    def _obey(self, servo_id: int, servo: Servo, instruction: int, data: bytes) -> None:
        level = servo[wire.STATUS_RETURN_LEVEL]
        if instruction == Instruction.PING:
            self._status(servo_id, servo, 0, bytes(servo.table[:2] + servo.table[6:7]))
        elif instruction == Instruction.READ and len(data) == 4:
            address, count = struct.unpack("<HH", data)
            error = _REFUSED if address + count > _TABLE_BYTES else 0
            if level >= 1:
                self._status(
                    servo_id, servo, error, b"" if error else bytes(servo.table[address : address + count])
                )
        elif instruction != Instruction.STATUS:
            error = 0 if instruction == Instruction.REBOOT else _UNKNOWN
            if instruction == Instruction.WRITE:
                error = servo.write(int.from_bytes(data[:2], "little"), data[2:]) if data[2:] else _TOO_SHORT
            if level == 2:
                self._status(servo_id, servo, error)
            if instruction == Instruction.REBOOT:
                servo.restart()

    def _obey_together(self, servos: dict[int, Servo], instruction: int, data: bytes) -> None:
        address, count = int.from_bytes(data[:2], "little"), int.from_bytes(data[2:4], "little")
        if instruction == Instruction.PING:
            for servo_id in sorted(servos):
                self._obey(servo_id, servos[servo_id], instruction, b"")
        elif instruction == Instruction.WRITE:
            for servo in servos.values():
                servo.write(address, data[2:])
        elif instruction == Instruction.SYNC_READ:
            for servo_id in data[4:]:
                if servo_id not in servos:  # Each waits for the one before it.
                    break
                self._obey(servo_id, servos[servo_id], Instruction.READ, data[:4])
        elif instruction == Instruction.SYNC_WRITE:
            for at in range(4, len(data), count + 1):
                if data[at] in servos:
                    servos[data[at]].write(address, data[at + 1 : at + 1 + count])

    def _status(self, servo_id: int, servo: Servo, error: int, data: bytes = b"") -> None:
        error |= wire.ALERT if servo[wire.HARDWARE_ERROR] else 0
        self.reply(
            wire.encode(servo_id, Instruction.STATUS, bytes([error]) + data), 2000 * servo[wire.RETURN_DELAY]
        )


def _i32(count: float) -> int:
    return (round(count) + 2**31) % 2**32 - 2**31
