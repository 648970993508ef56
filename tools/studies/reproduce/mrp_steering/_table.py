"""The four-wheel table on which Basilisk's results were made, with ideal sensors."""

import json
from pathlib import Path
from typing import Any

from airbearing.core.tables import Key
from airbearing.drivers.rig import parse_rig
from airbearing.tools.run.scenario import Scenario, parse_scenario

_FOLDER = Path(__file__).parent


def basilisk(name: str) -> Any:
    return json.loads((_FOLDER / f"{name}.json").read_text(encoding="utf-8"))


SLEW = basilisk("slew_closed_loop")


def set_up(gains: dict[str, Any], duration_s: float = 1.0, **truth: Any) -> Scenario:
    """Armed, and pointing at the identity."""
    limits = {"max_torque_nm": SLEW["max_torque_nm"], "max_speed_rpm": 6000}
    rig = {
        "format": 1,
        "rate_hz": SLEW["rate_hz"],
        "body": {"inertia_kg_m2": SLEW["body"]["inertia_kg_m2"], "mass_kg": 50},
        "wheel": [{"axis": w["axis"], "inertia_kg_m2": w["inertia_kg_m2"], **limits} for w in SLEW["wheels"]],
    }
    scenario = {
        "format": 1,
        "rig": "table",
        "duration_s": duration_s,
        "truth": truth,
        "control": {"estimator": "none", "law": "mrp_steering", "gains": gains},
        "command": [{"at_s": 0, "name": "arm"}, {"at_s": 0, "name": "point", "quat": [0, 0, 0, 1]}],
    }
    return parse_scenario(scenario, parse_rig(rig, Key("table"), _FOLDER), Key("table"), _FOLDER)
