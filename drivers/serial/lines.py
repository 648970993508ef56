"""Splits a rig's devices into the parts that drivers serve, and groups those by port."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from airbearing.core import plugins
from airbearing.core.errors import InputError, spelt, suggestion
from airbearing.core.tables import Key, Table, lowered, parse
from airbearing.drivers.device import Device, value_names
from airbearing.drivers.rig import Rig
from airbearing.drivers.serial.driver import Driver, Part
from airbearing.drivers.serial.wire import PROTOCOLS

BRIDGED, SIMULATED, CAMERA = "zmq", "sim", "opencv"
"""The names of drivers that are no serial ones."""


class Role(NamedTuple):
    """How a driver sees a part: its kind, and the driver's name for each of the device's fields."""

    kind: str
    reading: dict[str, str]
    command: dict[str, str]
    top_speed: str = ""
    """For a servo: the device's key that holds it."""


_ROTOR = Role("rotor", {"speed_rad_s": "speed_rad_s"}, {n: n for n in ("mode", "torque_nm", "speed_rad_s")})
_GIMBAL = Role(
    "servo",
    {"gimbal_angle_rad": "position", "gimbal_rate_rad_s": "rate"},
    {"gimbal_rate_rad_s": "rate"},
    "max_gimbal_rate_rad_s",
)
_AXIS = Role(
    "servo", {"angle_rad": "position", "rate_rad_s": "rate"}, {"rate_rad_s": "rate"}, "max_rate_rad_s"
)
_RAIL = Role("servo", {"position_m": "position"}, {"move": "move", "position_m": "position"}, "max_speed_m_s")
# By kind of device, then by the key of the part within the `device` table. Other kinds pass as they are.
_ROLES = {
    "cmg": {"rotor": _ROTOR, "gimbal": _GIMBAL},
    "deck": {"": _AXIS},
    "stage": {"": _AXIS},
    "slider": {"": _RAIL},
}


class Line(NamedTuple):
    """A port and all that is on it."""

    port: str
    driver_name: str
    driver: type[Driver]
    roles: dict[Part, Role]

    @property
    def parts(self) -> list[Part]:
        return list(self.roles)


def driver_name(device: Device) -> str:
    """Empty if the device names none, or has one for each of its parts."""
    return _spelt(lowered(device.device or {}).get("driver", ""))


def is_serial(device: Device) -> bool:
    return (
        device.device is not None
        and not is_camera(device)
        and driver_name(device) not in (BRIDGED, SIMULATED)
    )


def is_camera(device: Device) -> bool:
    """A real one, which the tracker's process reads."""
    return device.KIND in ("camera", "marker_camera", "narrow_camera") and driver_name(device) == CAMERA


def is_simulated(device: Device) -> bool:
    return driver_name(device) == SIMULATED


def simulating_all_but(real: Sequence[str], rig: Rig) -> dict[str, Any]:
    """The changes to a scenario that leave only the named devices real."""
    names = [device.name for device in rig.all_devices]
    real = [spelt(name, names) for name in real]
    for name in real:
        if name not in names:
            raise InputError(f"the rig has no device '{name}'; {suggestion(name, names)}")
    others = (device for device in rig.all_devices if device.name not in real)
    return {f"rig.{rig.key_of(device).path}.device": {"driver": SIMULATED} for device in others}


def devices_on(lines: Iterable[Line]) -> list[Device]:
    return list({part.device.name: part.device for line in lines for part in line.roles}.values())


def plan(rig: Rig) -> list[Line]:
    """Checks the rig's `device` tables. Each call gives parts of its own."""
    lines: dict[str, Line] = {}
    drivers: dict[str, type[Driver]] = {}
    for device in rig.all_devices:
        for label, role, table, key in _tables(device, rig.key_of(device) / "device"):
            name = _spelt(table["driver"])
            driver = drivers[name] = drivers.get(name) or _driver(name, rig, key / "driver")
            if role.kind not in driver.KINDS:
                raise (key / "driver").error(f"{name} serves {', '.join(driver.KINDS)}, but no {role.kind}")
            part = _part(
                f"{device.name} {label}".strip(), role, device, parse(driver.Settings, table, key), key
            )
            line = lines.setdefault(part.settings.port, Line(part.settings.port, name, driver, {}))
            if line.driver is not driver:
                raise (key / "port").error(
                    f"already has a {line.driver_name} on it, for {line.parts[0].name}"
                )
            line.roles[part] = role
    return list(lines.values())


def _spelt(name: object) -> str:
    """Letter case counts only in the name of a file."""
    return str(name) if ".py" in str(name) else str(name).lower()


def _part(name: str, role: Role, device: Device, settings: Table, key: Key) -> Part:
    slides = role is _RAIL
    if hasattr(settings, "lead_m") and (settings.lead_m is not None) != slides:
        raise (key / "lead_m").error("is missing" if slides else f"is for a slider, not a {device.KIND}")
    command: dict[str, Any] = dict.fromkeys(role.command.values(), 0)
    if role.top_speed:
        command["top_speed"] = getattr(device, role.top_speed)
    return Part(name, role.kind, device, settings, key, command)


def _tables(device: Device, key: Key) -> Iterator[tuple[str, Role, dict[str, Any], Key]]:
    whole = lowered(device.device or {}, key)
    if not is_serial(device):
        for name in () if is_camera(device) else whole.keys() - {"driver"}:
            raise (key / name).error(f"is not a known key; the driver {driver_name(device)} has none")
        return
    roles = _ROLES.get(device.KIND) or {"": _as_it_is(device)}
    for name in () if "" in roles else whole.keys() - roles.keys():
        raise (key / name).error(f"is not a part of a {device.KIND}; {suggestion(name, roles)}")
    for label, role in roles.items():
        place = key / label if label else key
        table = lowered(whole.get(label, {}), place) if label else whole
        if "driver" not in table:
            raise (place / "driver").error("is missing")
        yield label, role, table, place


def _as_it_is(device: Device) -> Role:
    values = value_names(device.READING)
    orders = () if device.COMMAND is None else device.COMMAND.names or ()
    return Role(device.KIND, {name: name for name in values}, {name: name for name in orders})


def _driver(name: str, rig: Rig, key: Key) -> type[Driver]:
    if ".py" not in name and name not in PROTOCOLS:
        raise key.error(f"cannot be '{name}'; {suggestion(name, [*PROTOCOLS, BRIDGED, SIMULATED])}")
    try:
        return plugins.load("airbearing.drivers.serial", name, Driver, rig.folder)
    except InputError as error:
        raise key.error(str(error)) from None
