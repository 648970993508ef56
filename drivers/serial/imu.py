"""What the drivers of inertial units share: the device's clock, the running angle, and the lab's frame."""

from collections.abc import Sequence
from typing import ClassVar

from airbearing.core.rotation import Quat, compose, from_rotvec
from airbearing.core.vector import Z_AXIS
from airbearing.drivers.rig import Rig
from airbearing.drivers.serial.driver import Driver, Part
from airbearing.drivers.serial.port import Port

_DRIFT = 2e-4
"""How much slower than ours a device's clock may run."""
_LONGEST_GAP_NS = 1_000_000_000
_FIELDS = {"accelerometer": "specific_force_m_s2", "magnetometer": "field_t", "attitude_sensor": "quat"}


class Imu(Driver):
    """One unit serves up to one device of each kind, all at the rate of the fastest."""

    KINDS = ("gyro", "accelerometer", "magnetometer", "attitude_sensor")
    WORLD_TO_ENU: ClassVar[Quat] = Quat(0.0, 0.0, 0.0, 1.0)

    def __init__(self, port: Port, parts: list[Part], rig: Rig) -> None:
        super().__init__(port, parts, rig)
        self.by_kind: dict[str, Part] = {}
        for part in parts:
            if (other := self.by_kind.setdefault(part.kind, part)) is not part:
                raise (part.key / "port").error(f"serves {other.name} already; a unit has one {part.kind}")
        self.rate_hz = max(part.device.rate_hz or rig.rate_hz for part in parts)
        self._world_to_lab = compose(from_rotvec(Z_AXIS * rig.lab.north_rad), self.WORLD_TO_ENU)
        self._offset_ns = 0
        self._device_ns: int | None = None
        self._gyro_device_ns: int | None = None

    def stamp(self, device_ns: int, frame_bytes: int) -> None:
        """Sets the time of the values that follow.

        Adapters deliver in bursts, so a packet's arrival says little. The quickest delivery so far gives the
        offset between the two clocks, and the device's own time gives the rest.
        """
        offset_ns = self.now_ns - self.wire_ns(frame_bytes) - device_ns
        if self._device_ns is not None and 0 <= device_ns - self._device_ns < _LONGEST_GAP_NS:
            # A packet waits up to a tick to be read. Only a longer wait can mean that its clock is slow.
            slow = offset_ns - self._offset_ns > self.rig.period_ns
            offset_ns = min(offset_ns, self._offset_ns + round(slow * _DRIFT * (device_ns - self._device_ns)))
        else:
            self._gyro_device_ns = None
        self._device_ns, self._offset_ns = device_ns, offset_ns

    def publish(self, kind: str, values: Sequence[float], valid: bool = True) -> None:
        """Takes one quantity of a packet, in SI; a quaternion is still in the device's own world frame."""
        part = self.by_kind.get(kind)
        if part is None or self._device_ns is None:
            return
        taken_ns = self._device_ns + self._offset_ns - part.device.delay_ns
        if kind == "attitude_sensor":
            values = compose(self._world_to_lab, Quat(*values))
        if kind != "gyro":
            part.publish(taken_ns, valid, **{_FIELDS[kind]: values})
            return
        # A rate is the mean since the sample before, and stands in for any that were lost.
        if self._gyro_device_ns is not None:
            step_s = (self._device_ns - self._gyro_device_ns) / 1e9
        else:
            step_s = 0.0 if part.taken_ns is None else (taken_ns - part.taken_ns) / 1e9
        self._gyro_device_ns = self._device_ns
        part.publish(taken_ns, valid, rate_rad_s=values, angle_rad=part.turned(values, step_s))
