"""The unit in which a channel's field is shown, and the rig's limits for it: for bars, plots and reports."""

import math
from typing import Any, NamedTuple

from airbearing.core.units import for_people

_OPTICS = ("/mirror", "/mirror_command", "/narrow_camera", "/truth/beam")

CEILINGS = {
    ("mirror", "angle_rad"): "range_rad",
    ("wheel", "speed_rad_s"): "max_speed_rad_s",
    ("cmg", "gimbal_rate_rad_s"): "max_gimbal_rate_rad_s",
    ("cmg", "gimbal_angle_rad"): "gimbal_travel_rad",
    ("cmg", "speed_rad_s"): "max_speed_rad_s",
    ("deck", "angle_rad"): "travel_rad",
    ("stage", "angle_rad"): "travel_rad",
    ("slider", "position_m"): "travel_m",
}
"""By the kind of device and the field of its reading: the rig's key for the limit, which holds either way."""
FLOORS = {("battery", "voltage_v"): "min_v", ("air_supply", "pressure_pa"): "min_pa"}
_ALSO_DRAWN = {("wheel_command", "torque_nm"): "max_torque_nm"}


class Limit(NamedTuple):
    name: str
    value: float
    """In the unit that is shown."""
    either_way: bool

    @property
    def text(self) -> str:
        return f"{self.name} {'±' * self.either_way}{float(f'{self.value:.4g}'):g}"


def shown_as(channel: str, field: str) -> tuple[str, str, float]:
    """The field's stem, its unit, and the factor to that unit."""
    stem, unit, factor = for_people(field)
    if unit == "deg" and channel in _OPTICS:
        return stem, "µrad", 1e6
    if unit == "m" and stem != "range":
        return stem, "mm", 1e3
    if unit == "kg" and stem == "gas":
        return stem, "g", 1e3
    return (stem, "kPa", 1e-3) if unit == "Pa" else (stem, unit, factor)


def tilt_limit_rad(rig: dict[str, Any]) -> float | None:
    """From a rig as the log holds it; None if there is no limit, or nothing tilts."""
    limit_rad = rig["limits"].get("tilt_rad", 0.9 * rig["body"].get("tilt_stop_rad", 0.0))
    return limit_rad if limit_rad and rig["body"]["bearing"] != "yaw" else None


def limits_of(rig: dict[str, Any], channel: str, field: str) -> list[Limit]:
    """Lowest first. Limits that differ from device to device are named after their devices."""
    kind, found, either_way = channel[1:], dict[str, float | None](), False
    if kind in ("state", "truth", "error") and field in ("rate_rad_s", "rate_size_rad_s"):
        found, either_way = (
            {"limit": rig["limits"].get("rate_rad_s")},
            kind != "error" and "size" not in field,
        )
    elif field == "tilt_rad" and rig["body"]["bearing"] != "yaw":
        found = {"limit": tilt_limit_rad(rig), "stop": rig["body"].get("tilt_stop_rad")}
    elif key := (CEILINGS | FLOORS | _ALSO_DRAWN).get((kind, field)):
        sharing: dict[float | None, list[str]] = {}
        for device in rig.get(kind.removesuffix("_command"), ()):
            sharing.setdefault(device.get(key), []).append(device["name"])
        found = {"/".join(names) if len(sharing) > 1 else "limit": si for si, names in sharing.items()}
        either_way = (kind, field) not in FLOORS
    factor = shown_as(channel, field)[2]
    limits = [Limit(name, si * factor, either_way) for name, si in found.items() if si and math.isfinite(si)]
    return sorted(limits, key=lambda limit: limit.value)
