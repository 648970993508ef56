"""The unit that ends a key or field name, and its size in SI."""

import math
from functools import cache
from typing import Any, NamedTuple

_DEG = math.pi / 180


class Unit(NamedTuple):
    suffix: str
    label: str
    si_suffix: str
    in_si: float


# Each kind of quantity by its SI suffix, with its label and its other units.
_KINDS: dict[str, tuple[str, dict[str, tuple[str, float]]]] = {
    "rad": (
        "rad",
        {"deg": ("deg", _DEG), "mrad": ("mrad", 1e-3), "urad": ("µrad", 1e-6), "arcsec": ("″", _DEG / 3600)},
    ),
    "rad_s": ("rad/s", {"deg_s": ("deg/s", _DEG), "rpm": ("rpm", 6 * _DEG), "deg_h": ("deg/h", _DEG / 3600)}),
    "rad_s2": ("rad/s²", {"deg_s2": ("deg/s²", _DEG)}),
    "rad_rts": ("rad/√s", {"deg_rth": ("deg/√h", _DEG / 60)}),
    "rad_s_rts": ("rad/s/√s", {"deg_h_rth": ("deg/h/√h", _DEG / 3600 / 60)}),
    "s": ("s", {"ms": ("ms", 1e-3), "us": ("µs", 1e-6)}),
    "hz": ("Hz", {"khz": ("kHz", 1e3)}),
    "m": ("m", {"mm": ("mm", 1e-3), "um": ("µm", 1e-6)}),
    "m_s": ("m/s", {"mm_s": ("mm/s", 1e-3)}),
    "kg": ("kg", {"g": ("g", 1e-3)}),
    "t": ("T", {"ut": ("µT", 1e-6), "gauss": ("G", 1e-4)}),
    "pa": ("Pa", {"kpa": ("kPa", 1e3), "bar": ("bar", 1e5)}),
    "m_s2": ("m/s²", {}),
    "per_s": ("1/s", {}),
    "per_s2": ("1/s²", {}),
    "kg_s": ("kg/s", {}),
    "kg_m2": ("kg m²", {}),
    "n": ("N", {}),
    "nm": ("N m", {}),
    "nm_s": ("N m/s", {}),
    "nms": ("N m s", {}),
    "nms2": ("N m s²", {}),
    "ns": ("ns", {}),
    "px": ("px", {}),
    "px_s": ("px/s", {}),
    "v": ("V", {}),
    "a": ("A", {}),
}
_UNITS = sorted(
    (
        Unit(suffix, label, si_suffix, in_si)
        for si_suffix, (si_label, others) in _KINDS.items()
        for suffix, (label, in_si) in {si_suffix: (si_label, 1.0), **others}.items()
    ),
    key=lambda unit: -len(unit.suffix),
)


def split_unit(name: str) -> tuple[str, Unit | None]:
    """`max_speed_rpm` is the stem `max_speed` and the unit rpm."""
    for unit in _UNITS:
        if name.endswith(f"_{unit.suffix}"):
            return name[: -len(unit.suffix) - 1], unit
    return name, None


@cache
def spellings(name: str) -> dict[str, float]:
    """Every name under which this quantity may be given, with the factor that converts to `name`'s unit."""
    stem, own = split_unit(name)
    if own is None:
        return {name: 1.0}
    return {f"{stem}_{u.suffix}": u.in_si / own.in_si for u in _UNITS if u.si_suffix == own.si_suffix}


def for_people(name: str) -> tuple[str, str, float]:
    """A field's stem, the unit label that people read it in (degrees, rpm), and the factor to that unit."""
    stem, unit = split_unit(name)
    if unit is None:
        return stem, "", 1.0
    if unit.suffix == "rad_s" and stem.endswith("speed"):
        return stem, "rpm", 1 / (6 * _DEG)
    if unit.suffix in ("rad", "rad_s", "rad_s2"):
        return stem, unit.label.replace("rad", "deg"), 1 / _DEG
    return stem, unit.label, 1.0


def yaw_pitch_roll_deg(quat: Any) -> tuple[float, float, float]:
    """Turns about the lab's z, then the new y, then the new x, as commands take them."""
    x, y, z, w = map(float, quat)
    yaw = math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
    pitch = math.asin(max(-1.0, min(1.0, 2 * (w * y - x * z))))
    roll = math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))
    return math.degrees(yaw), math.degrees(pitch), math.degrees(roll)
