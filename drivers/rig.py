"""The rig: a description of the hardware, which serves the simulator and the real testbed alike."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from msgspec import Meta, field
from numpy.typing import NDArray

from airbearing.core import plugins
from airbearing.core.commands import Command
from airbearing.core.tables import (
    Key,
    NonNegative,
    Positive,
    Table,
    Tidy,
    dump,
    lowered,
    parse,
)
from airbearing.drivers.body import Body
from airbearing.drivers.device import MAX_RATE_HZ, Device, Inventory
from airbearing.drivers.devices.attitude_sensor import AttitudeSensor
from airbearing.drivers.devices.gyro import Gyro
from airbearing.drivers.devices.wheel import Wheel

FORMAT = 1
MAX_DEVICES = 256
EARTH_RATE_RAD_S = 7.292115e-5


def _readable_format(number: int) -> int:
    if number != FORMAT:
        raise ValueError(f"is {number}, but this release of Airbearing reads format {FORMAT}")
    return number


Format = Annotated[int, Tidy(_readable_format)]


class Lab(Table, kw_only=True):
    gravity_m_s2: NonNegative = 9.80665
    latitude_rad: Annotated[float, Meta(ge=-math.pi / 2, le=math.pi / 2)] | None = None
    """Left out, the lab does not turn with the Earth."""
    north_rad: float = 0.0
    """The turn about z that takes the lab's +y to true north."""

    @property
    def earth_rate_lab_rad_s(self) -> NDArray[np.float64]:
        if self.latitude_rad is None:
            return np.zeros(3)
        level, up = math.cos(self.latitude_rad), math.sin(self.latitude_rad)
        pole_lab = (-math.sin(self.north_rad) * level, math.cos(self.north_rad) * level, up)
        return np.array([EARTH_RATE_RAD_S * part for part in pole_lab])


class Limits(Table, kw_only=True):
    tilt_rad: Positive = math.inf
    """By default nine tenths of the tilt stop."""
    rate_rad_s: Positive = math.inf
    lost_time_s: Positive = 1.0
    """How far missed ticks may outnumber those that ran."""


class _RigFile(Table, kw_only=True):
    format: Format
    name: Annotated[str, Meta(max_length=200)] = ""
    rate_hz: Annotated[float, Meta(ge=0.01, le=MAX_RATE_HZ)]
    pacing: Literal["sleep", "spin"] = "sleep"
    core: Annotated[int, Meta(ge=0)] | None = None
    body: Body
    lab: Lab = field(default_factory=Lab)
    limits: Limits = field(default_factory=Limits)


@dataclass(frozen=True)
class Rig(Inventory):
    name: str
    pacing: Literal["sleep", "spin"]
    core: int | None
    lab: Lab
    limits: Limits
    folder: Path
    """What paths in the rig are relative to."""
    as_written: dict[str, Any]
    """What it was parsed from, and `--set` addresses. One table there may stand for several devices."""

    def tick_ns(self, t_s: float) -> int:
        """The first tick at or after a time. It counts ticks, since a period such as 1/30 s is rounded."""
        return math.ceil(t_s * self.rate_hz - 1e-6) * self.period_ns

    @property
    def tilt_limit_rad(self) -> float:
        return self.limits.tilt_rad if self.limits.tilt_rad < math.inf else 0.9 * self.body.tilt_stop_rad

    @property
    def free_axes(self) -> NDArray[np.float64]:
        """1 for each body axis that the bearing lets turn, else 0."""
        return np.array([0.0, 0.0, 1.0] if self.body.bearing == "yaw" else [1.0, 1.0, 1.0])

    @property
    def inertia_less_wheels_kg_m2(self) -> NDArray[np.float64]:
        """The body's inertia less that of each wheel about its axis, which is what a torque has to turn."""
        spin = sum(wheel.inertia_kg_m2 * np.outer(wheel.axis, wheel.axis) for wheel in self.of(Wheel))
        return np.array(np.subtract(self.body.inertia_kg_m2, spin))

    @property
    def weight_n(self) -> float:
        return self.body.mass_kg * self.lab.gravity_m_s2

    def reading_rate_hz(self, device: Device) -> float:
        """How often the flight loop gets a new reading from it, which is once a tick at most."""
        return min(device.rate_hz or self.rate_hz, self.rate_hz)

    def document(self) -> dict[str, Any]:
        """The rig in SI with every default filled in, as `parse_rig` reads it."""
        settings = {name: getattr(self, name) for name in _RigFile.__struct_fields__ if name != "format"}
        return dict(dump({"format": FORMAT} | settings | self.devices))


class RigCommand(Command):
    """A command whose arguments must suit the rig."""

    def check(self, rig: Rig) -> None:
        """Raises CommandError if it can never work on this rig. Devices' names take the rig's letter case."""


def parse_rig(document: dict[str, Any], key: Key, folder: Path) -> Rig:
    kinds = plugins.names_in("airbearing.drivers.devices")
    file = parse(_RigFile, document, key, also=kinds)
    tables = lowered(document, key)
    devices = {
        kind: _parse_devices(kind, tables[kind], key / kind) for kind in kinds if tables.get(kind, []) != []
    }
    if not any(listed[0].ROLE in ("rate", "attitude", "target") for listed in devices.values()):
        devices["gyro"] = (Gyro(name="gyro0"),)
        devices["attitude_sensor"] = (AttitudeSensor(name="attitude_sensor0"),)
    settings = {name: getattr(file, name) for name in file.__struct_fields__ if name != "format"}
    rig = Rig(**settings, devices=dict(sorted(devices.items())), key=key, folder=folder, as_written=document)
    _check(rig)
    return rig


def _parse_devices(name: str, tables: Any, key: Key) -> tuple[Device, ...]:
    kind = plugins.built_in("airbearing.drivers.devices", name, Device)
    tables = tables if isinstance(tables, list) else [tables]
    if len(tables) > MAX_DEVICES:
        raise key.error(f"lists {len(tables)} devices; the limit is {MAX_DEVICES} in a rig")
    devices: list[Device] = []
    for index, table in enumerate(tables):
        for expanded in kind.expand(lowered(table, key / index), key / index):
            devices.append(parse(kind, expanded, key / index, also=["preset"] if kind.PRESETS else []))
            devices[-1].name = devices[-1].name or f"{name}{len(devices) - 1}"
    return tuple(devices)


def _check(rig: Rig) -> None:
    names = [device.name for device in rig.all_devices]
    if len(names) > MAX_DEVICES:
        raise rig.key.error(f"lists {len(names)} devices; the limit is {MAX_DEVICES}")
    if (
        not any(device.ROLE in ("rate", "attitude") for device in rig.all_devices)
        and "camera" not in rig.devices
    ):
        raise (rig.key / "gyro").error(
            "is missing: a rig needs one or an attitude sensor; `[gyro]` alone is ideal"
        )
    if np.linalg.eigvalsh(rig.inertia_less_wheels_kg_m2)[0] <= 0:
        raise (rig.key / "body" / "inertia_kg_m2").error("is less than that of the wheels, which it includes")
    if rig.body.tilt_stop_rad < rig.limits.tilt_rad < math.inf:
        raise (rig.key / "limits" / "tilt_rad").error("lies beyond the body's tilt stop")
    for device in rig.all_devices:
        if names.count(device.name) > 1:
            raise (rig.key_of(device) / "name").error(f"'{device.name}' names more than one device")
        try:
            device.check(rig)
        except ValueError as error:
            raise rig.key_of(device).error(str(error)) from None
