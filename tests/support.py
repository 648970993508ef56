"""Small rigs and scenarios built in memory."""

from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from airbearing.core.tables import Key
from airbearing.drivers.rig import parse_rig
from airbearing.flight.cycle import Cycle, Orders
from airbearing.tools.run.scenario import parse_scenario
from airbearing.tools.run.simulation import simulate

INERTIA = [[2.4, 0.1, -0.05], [0.1, 2.9, 0.08], [-0.05, 0.08, 3.3]]
PYRAMID = [[1, 1, 1], [-1, 1, 1], [-1, -1, 1], [1, -1, 1]]
ASKEW = Rotation.from_rotvec([0.7, -1.1, 0.4]).as_quat().tolist()
ARM = {"at_s": 0, "name": "arm"}


def wheels(axes=PYRAMID, **keys):
    return [
        {"axis": a, "inertia_kg_m2": 0.004, "max_torque_nm": 0.5, "max_speed_rpm": 6000} | keys for a in axes
    ]


def rig_document(body=None, **tables):
    body = {"inertia_kg_m2": INERTIA, "mass_kg": 50} | (body or {})
    return {"format": 1, "rate_hz": 100, "body": body, "wheel": wheels()} | tables


def rig_of(document):
    return parse_rig(document, Key("rig.toml"), Path())


def scenario_of(rig=None, folder=Path(), **tables):
    document = {"format": 1, "rig": "rig.toml", "duration_s": 10} | tables
    return parse_scenario(document, rig_of(rig or rig_document()), Key("scenario.toml"), folder)


def fly(rig=None, folder=Path(), **tables):
    return simulate(scenario_of(rig, folder, **tables))


def cycle_of(rig, control, commands=(), **orders):
    return Cycle(rig_of(rig), Orders(control, commands, Key("scenario.toml"), Path(), **orders))


def at(t_s, name, **arguments):
    return {"at_s": t_s, "name": name, **arguments}


def faults(result):
    return [(fault["name"], fault["action"]) for fault in result.summary["faults"]]


def answers(result, name):
    return [(e.data["status"], e.text) for e in result.events if e.kind == "answer" and e.name == name]


def angle_rad(a, b):
    return (Rotation.from_quat(np.array(a)).inv() * Rotation.from_quat(np.array(b))).magnitude()
