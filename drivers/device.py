"""What every kind of device declares. Each kind is one module in `drivers.devices`."""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import Annotated, Any, ClassVar, Literal, TypeVar

from msgspec import Meta

from airbearing.core.errors import suggestion
from airbearing.core.records import Field, Layout, layout
from airbearing.core.tables import Key, NonNegative, Positive, Table, merged
from airbearing.drivers.body import Body

MAX_RATE_HZ = 10_000
Role = Literal["rate", "attitude", "target", "actuator", "auxiliary"]
MAX_DELAY_S = 2.0


def reading(**fields: Field) -> Layout:
    """A reading's layout: when it was taken, on the flight loop's clock; whether it is good; its values."""
    return layout(t_ns=int, valid=bool, **fields)


def value_names(kind: Layout) -> tuple[str, ...]:
    """The fields of a reading, less `t_ns` and `valid`."""
    return (kind.names or ())[2:]


class MotorMode(IntEnum):
    COAST = 0
    TORQUE = 1
    SPEED = 2


class Device(Table, kw_only=True):
    """One device's table in a rig. A subclass adds the keys of its kind."""

    KIND: ClassVar[str]
    """The table's name in a rig, which is also the module's."""
    ROLE: ClassVar[Role]
    READING: ClassVar[Layout]
    COMMAND: ClassVar[Layout | None] = None
    """All zeros must mean safe."""
    MAY_BE_BLIND: ClassVar[bool] = False
    """Whether readings that are not valid are a normal state, as for a camera with nothing in view."""
    PRESETS: ClassVar[dict[str, dict[str, Any]]] = {}

    name: Annotated[str, Meta(max_length=64)] = ""
    device: dict[str, Any] | None = None
    """The driver and its settings, on real hardware."""
    rate_hz: Annotated[float, Meta(ge=0.001, le=1e5)] | None = None
    """How often it reports; if unset, every tick."""
    timeout_s: Positive | None = None
    """How long it may be silent before it counts as lost."""

    @classmethod
    def expand(cls, table: dict[str, object], key: Key) -> list[dict[str, Any]]:
        """The devices that one table in a rig stands for."""
        if "preset" not in table or not cls.PRESETS:
            return [table]
        preset = str(table.pop("preset")).lower()
        if preset not in cls.PRESETS:
            raise (key / "preset").error(f"cannot be '{preset}'; {suggestion(preset, cls.PRESETS)}")
        return [merged(cls.PRESETS[preset], table)]

    @property
    def is_noisy(self) -> bool:
        """Whether its first value never stands still, so that a constant one means it has frozen."""
        return False

    @property
    def delay_ns(self) -> int:
        return round(1e9 * getattr(self, "delay_s", 0.0))

    def check(self, rig: "Inventory") -> None:
        """Raises ValueError if the device does not fit the rest of the rig."""


_D = TypeVar("_D", bound=Device)


@dataclass(frozen=True)
class Inventory:
    """As much of a rig as a device may know: the loop's rate, the body, and the other devices."""

    rate_hz: float
    body: Body
    devices: dict[str, tuple[Device, ...]]
    """By kind."""
    key: Key

    def of(self, kind: type[_D]) -> tuple[_D, ...]:
        return self.devices.get(kind.KIND, ())  # type: ignore[return-value]

    @property
    def all_devices(self) -> list[Device]:
        return [device for devices in self.devices.values() for device in devices]

    @property
    def period_ns(self) -> int:
        return round(1e9 / self.rate_hz)

    def index_of(self, device: Device) -> int:
        """Among the devices of its kind, which is also its place in their readings and commands."""
        # By name, since the simulator's device may differ from the rig's in all else.
        return [each.name for each in self.devices[device.KIND]].index(device.name)

    def key_of(self, device: Device) -> Key:
        return self.key / device.KIND / self.index_of(device)


class Sensor(Device, kw_only=True):
    delay_s: Annotated[NonNegative, Meta(le=MAX_DELAY_S)] = 0.0
    """From the taking of a reading to its arrival."""


class AttitudeReference(Sensor, kw_only=True):
    """A sensor by which the filter corrects the gyro."""

    defines_frame: bool = False
    """Its mount is taken as exact, about the axes that it sees. By default the best sensor's is."""
    mount_sigma_rad: Annotated[NonNegative, Meta(le=0.2)] = math.radians(2)
    """1σ of its mount's error, which the filter learns unless it defines the frame."""
