"""What the page's 3D platform and camera panels show, as plain numbers in body axes."""

import base64
import math
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from airbearing.core.messages import ARMED
from airbearing.core.picture_notes import notes_of
from airbearing.ground.feed import STALE_S, Session
from airbearing.ground.flight_record import FlightRecord
from airbearing.ground.quantities import tilt_limit_rad

_CAMERAS = ("camera", "marker_camera")
_SIGHTS = (*_CAMERAS, "line_of_sight")
_TRACKER_STATES = ("search", "lock", "coast", "lost")
_PULSE_SHOWN_S = 0.12


def described(rig: dict[str, Any]) -> dict[str, Any]:
    """All that does not move."""
    sights = [
        device
        for kind in _SIGHTS
        for device in rig.get(kind, ())
        if device.get("on", "body") in ("body", "deck") and device.get("sees") != "platform"
    ]
    return {
        "tilt_limit_rad": tilt_limit_rad(rig),
        "wheels": [wheel["axis"] for wheel in rig.get("wheel", ())],
        "gimbals": [cmg["gimbal_axis"] for cmg in rig.get("cmg", ())],
        "thrusters": [[t["position_m"], t["direction"]] for t in rig.get("thruster", ())],
        "sights": [{"name": s["name"], "quat": s["mount_quat"], "on": s.get("on")} for s in sights],
        "cameras": [
            {"name": camera["name"], "size_px": camera["size_px"]}
            for kind in _CAMERAS
            for camera in rig.get(kind, ())
        ],
    }


def pose(record: FlightRecord, state: dict[str, object], t_s: float) -> dict[str, Any]:
    cmgs, momenta = record.at("/cmg", t_s), []
    for at, cmg in enumerate(record.header.rig.get("cmg", ()) if cmgs else ()):
        angle_rad, spin = cmgs["gimbal_angle_rad"][at], np.array(cmg["spin_axis"])
        axis = np.cos(angle_rad) * spin + np.sin(angle_rad) * np.cross(cmg["gimbal_axis"], spin)
        momenta.append({"axis": axis, "share": cmgs["speed_rad_s"][at] / cmg["nominal_speed_rad_s"]})
    pulses = {}
    if "/thruster_command" in record.channels:
        pulses = record.window("/thruster_command", t_s - _PULSE_SHOWN_S, t_s)
    return {
        "quat": state["quat"],
        "reference": state["reference_quat"] if state["guided"] and state["mode"] == ARMED else None,
        "cmgs": momenta,
        "firing": (pulses["open_s"] > 0).any(axis=0) if pulses else [],
        "deck_rad": next(iter(record.at("/deck", t_s).get("angle_rad", ())), 0.0),
    }


def cameras(record: FlightRecord, t_s: float, shown: Mapping[str, float]) -> list[dict[str, Any]]:
    """A picture is sent unless it is the one `shown`. A log has none, so the page draws the spots instead."""
    listed = [(kind, *each) for kind in _CAMERAS for each in enumerate(record.header.rig.get(kind, ()))]
    by_kind, views = {kind: record.at(f"/{kind}", t_s) for kind, _, _ in listed}, []
    for kind, at, camera in listed if all(by_kind.values()) else ():
        readings = by_kind[kind]
        spots_rad = list(readings["spot_rad"][at][: readings["spots"][at]]) if kind == "camera" else []
        if readings["valid"][at] and camera.get("sees", "target") == "target":
            spots_rad.append((readings["azimuth_rad"][at], readings["elevation_rad"][at]))
        spots = -np.tan(spots_rad) / (2 * math.tan(camera["fov_rad"] / 2))
        state = "frozen" if readings["frozen"][at] else _TRACKER_STATES[readings["state"][at] % 4]
        view: dict[str, Any] = {"state": state, "spots": spots}
        if isinstance(record, Session) and camera["name"] in record.pictures:
            came_s, jpeg = record.pictures[camera["name"]]
            view |= {
                "stamp": came_s,
                "stale": time.monotonic() - came_s > 2 * STALE_S + 1 / camera["rate_hz"],
            }
            if shown.get(camera["name"]) != came_s:
                view |= {"jpeg": base64.b64encode(jpeg).decode(), "rejected": notes_of(jpeg)}
        views.append(view)
    return views
