"""The keys of a rig in which the truth cannot differ, since no simulated hardware would act on them."""

from collections.abc import Iterable, Iterator

from airbearing.drivers.rig import Rig
from airbearing.drivers.serial.lines import plan
from airbearing.drivers.serial.wire import PROTOCOLS

_OF_THE_RIG = ("name", "rate_hz", "pacing", "core", "limits")
_OF_ANY_DEVICE = ("timeout_s", "defines_frame", "mount_sigma_rad", "smoothing_s")
_OF_THE_TRACKER = ("noise_rad", "max_radius_px", "min_brightness", "coast_s")
_BY_KIND = {
    "air_supply": ("rate_hz", "min_pa"),
    "battery": ("rate_hz", "min_v"),
    "camera": _OF_THE_TRACKER,
    "cmg": ("control",),
    "deck": ("max_acceleration_rad_s2",),
    "emergency_stop": ("rate_hz",),
    "main_valve": ("rate_hz",),
    "marker_camera": ("sees", "survey_sigma_m"),
    "mirror": ("role", "rate_hz"),
    "narrow_camera": (*_OF_THE_TRACKER, "distortion", "exposure_s", "position_m", "colour", "filtered"),
    "position_sensor": ("rate_hz", "on"),
    "shutter": ("rate_hz",),
    "stage": ("max_acceleration_rad_s2",),
    "thruster": ("max_pulse_s", "pulse_step_s", "period_s", "may_hold_open"),
    "wheel": ("control",),
}
_EMULATED = {
    "dynamixel": ("reversed", "id", "gear_ratio", "lead_m", "zero_step"),
    "firmata": ("baud", "pin"),
    "odrive": ("baud", "reversed", "axis"),
    "vectornav": ("uart",),
    "vesc": (
        "baud",
        "reversed",
        "pole_pairs",
        "torque_constant_nm_a",
        "watchdog_s",
        "min_current_a",
        "can_id",
    ),
}
"""The keys of a `device` table that each driver's emulator takes as facts of its hardware."""


def refuse_other_beliefs(described: Rig, true: Rig) -> None:
    reason = "is for the flight side alone, so the truth cannot differ; change it in the rig"
    for name in _differing(described, true, _OF_THE_RIG):
        raise (true.key / name).error(reason)
    for stated, device in zip(described.all_devices, true.all_devices, strict=True):
        for name in _differing(stated, device, (*_OF_ANY_DEVICE, *_BY_KIND.get(device.KIND, ()))):
            raise (true.key_of(device) / name).error(reason)


def refuse_other_drives(described: Rig, true: Rig, emulated: bool) -> None:
    """A `device` table may differ only where an emulator stands in for it, and acts on that key."""
    pairs = zip(described.all_devices, true.all_devices, strict=True)
    changed = {device.name: device for stated, device in pairs if stated.device != device.device}
    if not changed:
        return
    stated_parts, parts = (
        {p.name: p for line in plan(rig) if line.driver_name in PROTOCOLS for p in line.parts}
        for rig in (described, true)
    )
    for device in changed.values():
        own = [name for name, part in (stated_parts | parts).items() if part.device.name == device.name]
        if not (emulated and own and all(name in stated_parts and name in parts for name in own)):
            raise (true.key_of(device) / "device").error(
                "can differ only for a device that is emulated, with --link serial"
            )
        for name in own:
            stated, part = stated_parts[name].settings, parts[name]
            facts = _EMULATED.get(stated.driver.lower(), ())
            for other in _differing(
                stated, part.settings, [n for n in stated.__struct_fields__ if n not in facts]
            ):
                raise (part.key / other).error(
                    f"cannot differ; the emulator acts on {', '.join(facts) or 'none'}"
                )


def _differing(stated: object, true: object, names: Iterable[str]) -> Iterator[str]:
    return (name for name in names if getattr(stated, name, None) != getattr(true, name, None))
