"""DYNAMIXEL X-series servos, several on one bus."""

import math
from dataclasses import dataclass
from typing import Annotated

from msgspec import Meta

from airbearing.core.tables import Positive
from airbearing.drivers.rig import Rig
from airbearing.drivers.serial.driver import (
    WATCHDOG_S,
    AxisSettings,
    DeviceError,
    Driver,
    Part,
    Steps,
    UnfitError,
)
from airbearing.drivers.serial.port import Port
from airbearing.drivers.serial.wire import dynamixel as wire
from airbearing.drivers.serial.wire.dynamixel import Instruction, Item

_ARMED, _TRIPPED = round(WATCHDOG_S * 1e9 / wire.WATCHDOG_STEP_NS), -1
# One read shows the watchdog, and so a trip or a restart, together with the speed and position.
_FIRST = wire.BUS_WATCHDOG.address
_COUNT = wire.PRESENT_POSITION.address + wire.PRESENT_POSITION.size - _FIRST
_STATUS_BYTES = 11
_SETTINGS_BYTES = 64
_OLDEST_FIRMWARE = 38
_FARTHEST_STEP = 1_048_575


class DynamixelSettings(AxisSettings, kw_only=True):
    id: Annotated[int, Meta(ge=0, le=252)]
    gear_ratio: Positive = 1.0
    """Turns of the servo to one of the load, or of the lead screw."""
    lead_m: Positive | None = None
    """For a load that slides: its travel in one turn of the screw."""
    zero_step: Annotated[int, Meta(ge=-_FARTHEST_STEP, le=_FARTHEST_STEP)] = 2048
    """The servo's position when the load is at zero."""

    @property
    def load_per_rad(self) -> float:
        return self.sign * (self.lead_m / math.tau if self.lead_m else 1.0) / self.gear_ratio


@dataclass
class _Servo:
    part: Part
    settings: DynamixelSettings
    by_rate: bool
    speed_limit: int = 0
    step: int | None = None
    """Its last position, in its own count."""
    lost_steps: int = 0
    """The whole turns that its count has forgotten over a restart."""
    held_step: int | None = None
    owed_speed: float = 0.0
    tripped: bool = False
    alert: bool = False

    def goal_speed(self) -> int:
        """A speed step is 1.37 deg/s, so what rounding leaves over is carried to the next tick."""
        rate = self.part.command["rate"]
        wanted = rate / self.settings.load_per_rad / wire.SPEED_STEP_RAD_S + self.owed_speed if rate else 0.0
        self.owed_speed = wanted - round(wanted)
        return max(-self.speed_limit, min(self.speed_limit, round(wanted)))

    def goal_step(self) -> int:
        command, settings = self.part.command, self.settings
        if not command["move"]:
            self.held_step = self.step if self.held_step is None else self.held_step
            return self.held_step or 0
        self.held_step = None
        step = round(command["position"] / settings.load_per_rad / wire.POSITION_STEP_RAD)
        return max(-_FARTHEST_STEP, min(_FARTHEST_STEP, int(step) + settings.zero_step - self.lost_steps))


class Dynamixel(Driver):
    """A part's command has `top_speed`, and either `rate`, or `move` and `position`."""

    KINDS = ("servo",)
    BAUD = 1_000_000
    Settings = DynamixelSettings
    Parser = wire.Parser

    def __init__(self, port: Port, parts: list[Part], rig: Rig) -> None:
        super().__init__(port, parts, rig)
        self.require_baud_among(wire.BAUD_RATES)
        self.require_ticks_within(WATCHDOG_S)
        self._servos = {
            n: _Servo(p, p.settings, "rate" in p.command) for n, p in self.by_address("id").items()
        }
        self._order = list(self._servos)
        self._unheard: list[int] = []
        self._asked_ns = 0

    def bytes_per_s(self) -> float:
        """The bus is half duplex, so both directions count."""
        requests = self._goals() + wire.encode_sync_read(self._order, _FIRST, _COUNT)
        return (len(requests) + len(self._servos) * (_STATUS_BYTES + _COUNT)) * self.rig.rate_hz

    def start(self) -> Steps[str]:
        yield from self._gather()
        found = []
        for servo_id, servo in self._servos.items():
            found.append((yield from self._configure(servo_id, servo)))
        self._unheard, self._asked_ns = [], self.now_ns
        return f"{', '.join(found)}; watchdog {WATCHDOG_S * 1e3:g} ms"

    def receive(self, frame: bytes) -> None:
        servo_id, instruction, data = wire.split(frame)
        servo = self._servos.get(servo_id)
        if servo is None or instruction != Instruction.STATUS or len(data) != 1 + _COUNT:
            return
        watchdog = wire.BUS_WATCHDOG.unpack(data, _FIRST - 1)
        if watchdog not in (_ARMED, _TRIPPED):
            raise DeviceError(f"{servo.part.name} has restarted")
        servo.tripped = watchdog == _TRIPPED
        if data[0] & wire.ALERT and not servo.alert:
            self.complain(f"{servo.part.name} has a hardware error, such as overload; switch it off and on")
        servo.alert = bool(data[0] & wire.ALERT)
        if servo_id in self._unheard:
            self._unheard.remove(servo_id)
        servo.step = wire.PRESENT_POSITION.unpack(data, _FIRST - 1)
        angle_rad = (servo.step + servo.lost_steps - servo.settings.zero_step) * wire.POSITION_STEP_RAD
        rate_rad_s = wire.PRESENT_VELOCITY.unpack(data, _FIRST - 1) * wire.SPEED_STEP_RAD_S
        scale = servo.settings.load_per_rad
        servo.part.publish(self._asked_ns, not data[0], position=scale * angle_rad, rate=scale * rate_rad_s)

    def send(self) -> None:
        request = self._goals()
        if tripped := [servo_id for servo_id, servo in self._servos.items() if servo.tripped]:
            self.watchdog_trips += 1
            clear, arm = (
                wire.encode_sync_write(wire.BUS_WATCHDOG, dict.fromkeys(tripped, n)) for n in (0, _ARMED)
            )
            request = clear + request + arm
            for servo_id in tripped:
                self._servos[servo_id].tripped = False
        # A silent servo silences those after it in a read, so the first that was missed goes to the back.
        if self._unheard:
            self._order.remove(self._unheard[0])
            self._order.append(self._unheard[0])
        self._unheard, self._asked_ns = self._order.copy(), self.now_ns
        self.port.write(request + wire.encode_sync_read(self._order, _FIRST, _COUNT))

    def _goals(self) -> bytes:
        speeds = {n: servo.goal_speed() for n, servo in self._servos.items() if servo.by_rate}
        steps = {n: servo.goal_step() for n, servo in self._servos.items() if not servo.by_rate}
        writes = ((wire.GOAL_VELOCITY, speeds), (wire.GOAL_POSITION, steps))
        return b"".join(wire.encode_sync_write(item, goals) for item, goals in writes if goals)

    def _gather(self) -> Steps[None]:
        """Finds each servo at whatever baud rate it has, and brings it to ours."""
        missing = list(self._servos)
        for baud in self.bauds_to_try(sorted(wire.BAUD_RATES, key=lambda rate: rate != 57600)):
            yield from self.switch_baud(baud)
            for servo_id in missing.copy():
                ping = wire.encode(servo_id, Instruction.PING)
                if (yield from self._ask(ping, 3, tries=3 if baud == self.baud else 1)) is None:
                    continue
                missing.remove(servo_id)
                if baud != self.baud:
                    yield from self._set(servo_id, wire.TORQUE_ENABLE, 0)
                    self.port.write(wire.encode_write(servo_id, wire.BAUD, wire.BAUD_RATES.index(self.baud)))
                    yield from self.pause(0.05)
            if not missing:
                return (yield from self.switch_baud(self.baud))
        raise DeviceError(f"no servo with id {', '.join(map(str, missing))} answers at any baud rate")

    def _configure(self, servo_id: int, servo: _Servo) -> Steps[str]:
        self.port.write(wire.encode_sync_write(wire.STATUS_RETURN_LEVEL, {servo_id: 2}))
        table = yield from self._get(servo_id, Item(0, _SETTINGS_BYTES))
        model, firmware = wire.MODEL.unpack(table), wire.FIRMWARE.unpack(table)
        if firmware < _OLDEST_FIRMWARE:
            raise UnfitError(
                f"{servo.part.name} has firmware {firmware}, without a watchdog; it needs 38 or later"
            )
        servo.speed_limit = wire.VELOCITY_LIMIT.unpack(table)
        top_speed = servo.part.command["top_speed"] / abs(servo.settings.load_per_rad) / wire.SPEED_STEP_RAD_S
        if round(top_speed) > servo.speed_limit:
            raise UnfitError(
                f"{servo.part.name} reaches only {servo.speed_limit / top_speed:.0%} of the rig's top speed"
            )
        mode = wire.VELOCITY_MODE if servo.by_rate else wire.MULTI_TURN_MODE
        for item, value in ((wire.OPERATING_MODE, mode), (wire.DRIVE_MODE, 0), (wire.RETURN_DELAY, 0)):
            if item.unpack(table) != value:  # Only then, since a servo without torque lets go of its load.
                yield from self._set(servo_id, wire.TORQUE_ENABLE, 0)
                yield from self._set(servo_id, item, value)
        step = int.from_bytes((yield from self._get(servo_id, wire.PRESENT_POSITION)), "little", signed=True)
        if servo.step is not None:
            servo.lost_steps += 4096 * round((servo.step - step) / 4096)
        servo.step, servo.held_step, servo.tripped = step, None, False
        goal, at_rest = (wire.GOAL_VELOCITY, 0) if servo.by_rate else (wire.GOAL_POSITION, step)
        # In one write, so that an old goal never stands without a watchdog.
        clear = wire.encode_sync_write(wire.BUS_WATCHDOG, {servo_id: 0})
        self.port.write(clear + wire.encode_sync_write(goal, {servo_id: at_rest}))
        yield from self._set(servo_id, wire.PROFILE_VELOCITY, max(1, round(top_speed)))
        yield from self._set(servo_id, goal, at_rest)
        yield from self._set(servo_id, wire.TORQUE_ENABLE, 1)
        yield from self._set(servo_id, wire.BUS_WATCHDOG, _ARMED)
        return f"id {servo_id} {wire.MODELS.get(model, f'model {model}')}"

    def _get(self, servo_id: int, item: Item) -> Steps[bytes]:
        request = wire.encode_read(servo_id, item.address, item.size)
        return (yield from self.insist(f"a read from id {servo_id}", self._ask(request, item.size)))

    def _set(self, servo_id: int, item: Item, value: int) -> Steps[None]:
        request = wire.encode_write(servo_id, item, value)
        yield from self.insist(f"{value} at address {item.address} of id {servo_id}", self._ask(request, 0))

    def _ask(self, request: bytes, count: int, tries: int = 3) -> Steps[bytes | None]:
        def answer(frame: bytes) -> bytes | None:
            servo_id, instruction, data = wire.split(frame)
            if servo_id != wire.split(request)[0] or instruction != Instruction.STATUS or not data:
                return None
            if error := data[0] & ~wire.ALERT:
                self.complain(wire.ERRORS.get(error, f"error {error}"))
            return data[1:] if not error and len(data) == 1 + count else None

        return (yield from self.ask(request, answer, tries=tries))
