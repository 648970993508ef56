"""Xsens MTi, streaming MTData2."""

import math

from airbearing.drivers.rig import Rig
from airbearing.drivers.serial.driver import DeviceError, Part, Steps, UnfitError
from airbearing.drivers.serial.imu import Imu
from airbearing.drivers.serial.port import Port
from airbearing.drivers.serial.wire import xsens as wire
from airbearing.drivers.serial.wire.framing import Fields
from airbearing.drivers.serial.wire.xsens import Message

# For each kind of device: its item, the item's name and bytes, and the status bits that say it is clipped.
_ITEMS = {
    "gyro": (0x8020, "rate_rad_s", 15, 0b111 << 11),
    "accelerometer": (0x4020, "accel_m_s2", 15, 0b111 << 8),
    "magnetometer": (0xC020, "mag_arbitrary", 15, 0b111 << 14),
    "attitude_sensor": (0x2010, "quat", 19, 0),
}
_TIME_AND_STATUS = [(0x1060, 0xFFFF), (0xE020, 0xFFFF)]
_BYTES_BESIDE_VALUES = 19
_ORIENTATION_VALID = 1 << 1
_RATES_HZ = (1, 2, 4, 5, 10, 20, 25, 50, 100, 200, 400)
_FASTEST_FIELD_HZ = 100
_TICKS_A_DAY = 864_000_000
_REBOOT_S = 3.0


class Xsens(Imu):
    Parser = wire.Parser

    def __init__(self, port: Port, parts: list[Part], rig: Rig) -> None:
        super().__init__(port, parts, rig)
        self.require_baud_among(wire.BAUD_CODES)
        if self.rate_hz > _RATES_HZ[-1]:
            raise parts[0].key.error(f"cannot report at {self.rate_hz:g} Hz; its limit is {_RATES_HZ[-1]} Hz")
        rate_hz = next(rate for rate in _RATES_HZ if rate >= self.rate_hz)
        self._rates_hz = {
            k: min(rate_hz, _FASTEST_FIELD_HZ) if k == "magnetometer" else rate_hz for k in self.by_kind
        }
        self._last_ticks = self._wrapped_ticks = 0

    def bytes_per_s(self) -> float:
        values = sum(_ITEMS[kind][2] * rate_hz for kind, rate_hz in self._rates_hz.items())
        return values + _BYTES_BESIDE_VALUES * max(self._rates_hz.values())

    def start(self) -> Steps[str]:
        yield from self._find()
        product = (yield from self._command(Message.REQ_PRODUCT_CODE))["product"]
        if self.port.baud != self.baud:
            yield from self._command(Message.SET_BAUD, bytes([wire.BAUD_CODES[self.baud]]))
            yield from self._command(Message.RESET)
            yield from self.switch_baud(self.baud)
            if not (yield from self._ask(Message.GO_TO_CONFIG, tries=round(_REBOOT_S / 0.15))):
                raise DeviceError(f"does not come back at {self.baud} baud")
        wanted = [(_ITEMS[kind][0], rate_hz) for kind, rate_hz in self._rates_hz.items()]
        reply = yield from self._command(Message.SET_OUTPUTS, wire.encode_outputs(_TIME_AND_STATUS + wanted))
        granted_hz = {output["id"]: output["rate_hz"] for output in reply.get("outputs", ())}
        for kind, rate_hz in self._rates_hz.items():
            if (granted := granted_hz.get(_ITEMS[kind][0], 0)) < rate_hz:
                raise UnfitError(f"the {product} offers its {kind} at {granted} Hz, not at {rate_hz} Hz")
        yield from self._command(Message.GO_TO_MEASUREMENT)
        return str(product)

    def receive(self, frame: bytes) -> None:
        fields = wire.describe(frame)
        if fields["mid"] == Message.WAKE_UP:
            raise DeviceError("has restarted")
        if "error" in fields:
            self.complain(fields["error"])
        # Any item can be missing, and a message with none of ours may carry an older time.
        present = [kind for kind in self.by_kind if _ITEMS[kind][1] in fields]
        if not present or "sample_time_fine" not in fields:
            return
        self.stamp(self._unwrapped(fields["sample_time_fine"]) * wire.TICK_NS, len(frame))
        status = fields.get("status", _ORIENTATION_VALID)
        for kind in present:
            _, name, _, clipped = _ITEMS[kind]
            values = fields[name]
            if kind == "magnetometer":  # Its unit is about the strength of the Earth's field.
                values = [math.hypot(*self.by_kind[kind].device.field_lab_t) * x for x in values]
            valid = status & _ORIENTATION_VALID if kind == "attitude_sensor" else not status & clipped
            self.publish(kind, values, bool(valid))

    def _unwrapped(self, ticks: int) -> int:
        """Some series wrap after a day, and the others at 32 bits."""
        if self._last_ticks - ticks > _TICKS_A_DAY // 2:
            self._wrapped_ticks += _TICKS_A_DAY if self._last_ticks < _TICKS_A_DAY else 1 << 32
        self._last_ticks = ticks
        return ticks + self._wrapped_ticks

    def _find(self) -> Steps[None]:
        """A unit that has just been plugged in may ignore the first few requests."""
        for baud in self.bauds_to_try(wire.BAUD_CODES):
            yield from self.switch_baud(baud)
            if (yield from self._ask(Message.GO_TO_CONFIG, tries=6 if baud == self.baud else 2)):
                return
        raise DeviceError("does not answer at any baud rate")

    def _command(self, message: Message, data: bytes = b"") -> Steps[Fields]:
        return (yield from self.insist(message.name, self._ask(message, data)))

    def _ask(self, message: Message, data: bytes = b"", tries: int = 3) -> Steps[Fields | None]:
        def answer(frame: bytes) -> Fields | None:
            fields = wire.describe(frame)
            if "error" in fields:
                self.complain(fields["error"])
            return fields if fields["mid"] == message + 1 else None

        return (yield from self.ask(wire.encode(message, data), answer, tries=tries))
