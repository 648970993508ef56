"""What the page must not let an operator miss: the platform's real condition, the laser, and the alarms."""

import math
from typing import NamedTuple

import numpy as np

from airbearing.core.protocol import Status
from airbearing.ground.flight_record import FlightRecord
from airbearing.ground.wording import ALARM_LEVELS, Level

_MOVING_RAD_S, _GAIN_RAD_S = math.radians(0.5), math.radians(0.1)
_TREND_S = 2.0
_NOISE_SIGMAS = 5.0


class Banner(NamedTuple):
    key: str
    """Differs each time that the alarm starts, so that an acknowledgement holds for that time only."""
    level: Level
    what: str
    advice: str
    t_s: float | None = None


def condition(record: FlightRecord, status: Status, t_s: float) -> tuple[str, Level]:
    """Words to go under the mode's name, and the colour of both. Only a platform at rest is plain."""
    words: str
    level: Level
    if status.mode == "armed":
        words, level = status.guidance.replace("_", " "), "warn"
    else:
        words, level = ("still driven", "bad") if status.mode == "braking" else _coasting(record, t_s)
    return words, "bad" if any(alarm.level == "danger" for alarm in status.alarms.values()) else level


def laser(record: FlightRecord, t_s: float) -> str | None:
    """`on`, `off` or `unknown`; None if the rig has no shutter. One that is told to open counts as open."""
    if not (shutters := record.header.rig.get("shutter")):
        return None
    if any(
        np.any(record.at(channel, t_s).get("open", False)) for channel in ("/shutter", "/shutter_command")
    ):
        return "on"
    return "off" if _any_heard(record, [shutters[0]["name"]], t_s) else "unknown"


def banners(status: Status) -> list[Banner]:
    """The faults make one, since the first is the likely cause of the rest."""
    found = [
        Banner(
            f"{name} {alarm.t_s}", ALARM_LEVELS.get(alarm.level, "bad"), alarm.what, alarm.advice, alarm.t_s
        )
        for name, alarm in status.alarms.items()
    ]
    if status.faults:
        (first, detail), *others = ((name.split()[0], detail) for name, detail in status.faults.items())
        then = f". Then: {', '.join(dict.fromkeys(name for name, _ in others))}" if others else ""
        found.append(Banner(f"faults {first} {len(others)}", "bad", f"Fault {first}: {detail}{then}", ""))
    return found


def _coasting(record: FlightRecord, t_s: float) -> tuple[str, Level]:
    gyros = [gyro["name"] for gyro in record.header.rig.get("gyro", ())]
    if not (_any_heard(record, gyros, t_s) if gyros else record.at("/state", t_s)["attitude_known"]):
        return "motion unknown", "warn"
    recent = record.window("/state", t_s - _TREND_S, t_s, ["rate_rad_s"])
    rates_rad_s, has_trend = recent["rate_rad_s"], np.ptp(recent["t_s"]) > _TREND_S / 4
    # Means of the first and last quarters, since a gyro's noise alone would pass for motion.
    count = max(1, len(rates_rad_s) // 4)
    before, now = (math.hypot(*part.mean(axis=0)) for part in (rates_rad_s[:count], rates_rad_s[-count:]))
    if not math.isfinite(before + now):
        return "motion unknown", "warn"
    steps_rad_s = np.abs(np.diff(rates_rad_s, axis=0))
    noise_rad_s = np.median(steps_rad_s) / math.sqrt(count) if len(steps_rad_s) > 8 else 0.0
    if has_trend and now - before > max(_GAIN_RAD_S, _NOISE_SIGMAS * noise_rad_s):
        return "speeding up", "bad"
    return ("moving", "warn") if now > _MOVING_RAD_S else ("at rest", "plain")


def _any_heard(record: FlightRecord, names: list[str], t_s: float) -> bool:
    health = record.at("/health", t_s)
    devices = record.channels["/health"].devices or () if health else ()
    return any(health["ok"][at] for at, name in enumerate(devices) if name in names)
