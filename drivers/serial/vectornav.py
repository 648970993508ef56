"""VectorNav VN-100 and its kin, streaming binary packets."""

import math
from typing import Literal

from airbearing.core.rotation import Quat
from airbearing.drivers.rig import Rig
from airbearing.drivers.serial.driver import DeviceError, DriverSettings, Part, Steps, UnfitError
from airbearing.drivers.serial.imu import Imu
from airbearing.drivers.serial.port import Port
from airbearing.drivers.serial.wire import vectornav as wire
from airbearing.drivers.serial.wire.framing import Fields

_TESLA_PER_GAUSS = 1e-4
_COMMON_GROUP, _IMU_GROUP = 0x01, 0x04
_TIME_AND_STATUS = 1 << 0 | 1 << 12
# What each kind of device adds to the masks of the two groups. The gyro keeps its bias, for our own filter.
_MASKS = {
    "gyro": (0, 1 << 3),
    "accelerometer": (0, 1 << 2),
    "magnetometer": (0, 1 << 8),
    "attitude_sensor": (1 << 4, 0),
}
_NOT_TRACKING, _GYRO_SATURATED, _MAG_SATURATED, _ACCEL_SATURATED = 0b11, 1 << 2, 1 << 6, 1 << 9


class VectorNavSettings(DriverSettings, kw_only=True):
    uart: Literal[1, 2] | None = None
    """Which of the unit's two ports is wired; by default the first."""


class VectorNav(Imu):
    Settings = VectorNavSettings
    Parser = wire.Parser
    WORLD_TO_ENU = Quat(math.sqrt(0.5), math.sqrt(0.5), 0.0, 0.0)

    def __init__(self, port: Port, parts: list[Part], rig: Rig) -> None:
        super().__init__(port, parts, rig)
        self.require_baud_among(wire.BAUD_RATES)
        if self.rate_hz > wire.SAMPLE_HZ:
            raise parts[0].key.error(
                f"cannot report at {self.rate_hz:g} Hz; its limit is {wire.SAMPLE_HZ} Hz"
            )
        self._uart = self.shared("uart") or 1
        self._divisor = int(wire.SAMPLE_HZ / self.rate_hz)
        common, imu = (sum(_MASKS[kind][group] for kind in self.by_kind) for group in (0, 1))
        self._groups = _COMMON_GROUP | (_IMU_GROUP if imu else 0)
        self._masks = [mask for mask in (common | _TIME_AND_STATUS, imu) if mask]
        self._empty_packet = wire.encode_packet(self._groups, self._masks, {})

    def bytes_per_s(self) -> float:
        return len(self._empty_packet) * wire.SAMPLE_HZ / self._divisor

    def start(self) -> Steps[str]:
        model = yield from self._find()
        yield from self._command("VNASY,0")
        firmware = yield from self._command("VNRRG,04")
        yield from self._command("VNWRG,06,0")
        for register in (75, 76, 77):
            yield from self._command(f"VNWRG,{register},0,1,01,0001")
        if self.port.baud != self.baud:
            yield from self._command(f"VNWRG,05,{self.baud}")
            yield from self.pause(0.05)
            yield from self.switch_baud(self.baud)
        masks = ",".join(f"{mask:04X}" for mask in self._masks)
        yield from self._command(f"VNWRG,75,{self._uart},{self._divisor},{self._groups:02X},{masks}")
        yield from self._command("VNASY,1")
        timeout_s = 0.2 + 2 / self.rate_hz
        if not (yield from self.ask(b"", lambda frame: self._is_ours(frame) or None, timeout_s)):
            raise DeviceError(
                f"answers, but streams nothing; is it wired to its other port than uart {self._uart}?"
            )
        return f"{model}, firmware {','.join(firmware['values'])}"

    def receive(self, frame: bytes) -> None:
        fields = wire.describe(frame)
        if "error" in fields:
            self.complain(fields["error"])
        if not self._is_ours(frame):
            return
        self.stamp(fields["time_startup_ns"], len(frame))
        status = fields["vpe_status"]
        if rate := fields.get("uncomp_rate_rad_s"):
            self.publish("gyro", rate, not status & _GYRO_SATURATED)
        if force := fields.get("uncomp_accel_m_s2"):
            self.publish("accelerometer", force, not status & _ACCEL_SATURATED)
        if field := fields.get("mag_gauss"):
            self.publish("magnetometer", [_TESLA_PER_GAUSS * x for x in field], not status & _MAG_SATURATED)
        if quat := fields.get("quat"):
            self.publish("attitude_sensor", quat, status & _NOT_TRACKING != _NOT_TRACKING)

    def _is_ours(self, frame: bytes) -> bool:
        return frame.startswith(self._empty_packet[: 2 + 2 * len(self._masks)])

    def _find(self) -> Steps[str]:
        for baud in self.bauds_to_try(wire.BAUD_RATES):
            yield from self.switch_baud(baud)
            if reply := (yield from self._ask("VNRRG,01", tries=2)):
                model = ",".join(reply["values"])
                if not model.startswith("VN"):
                    raise UnfitError(f"calls itself {model!r}, which is no VectorNav")
                return model
        raise DeviceError("does not answer at any baud rate")

    def _command(self, body: str) -> Steps[Fields]:
        return (yield from self.insist(body, self._ask(body, tries=3)))

    def _ask(self, body: str, tries: int) -> Steps[Fields | None]:
        line = wire.encode_line(body)
        asked = wire.describe(line)

        def answer(frame: bytes) -> Fields | None:
            fields = wire.describe(frame)
            if "error" in fields:
                self.complain(fields["error"])
            return (
                fields if all(fields.get(name) == asked.get(name) for name in ("type", "register")) else None
            )

        return (yield from self.ask(line, answer, tries=tries))
