"""What `check` reports of a rig and the control chosen for it."""

import math
from importlib import import_module
from typing import Any

import numpy as np

from airbearing.core import plugins
from airbearing.core.tables import dump
from airbearing.flight.capacity import Capacity
from airbearing.tools.check import estimator
from airbearing.tools.run.assembly import Assembly

_CHECKS = "airbearing.tools.check.kinds"


def facts_of(assembly: Assembly) -> dict[str, Any]:
    rig, catalogue = assembly.plan.scenario.rig, assembly.cycle.catalogue
    law = assembly.cycle.context.active.law
    facts: dict[str, Any] = {
        "rig": rig.name or rig.key.file,
        "rate_hz": rig.rate_hz,
        "principal_inertia_kg_m2": np.linalg.eigvalsh(rig.body.inertia_kg_m2).tolist(),
        "tilt_limit_deg": _finite(math.degrees(rig.tilt_limit_rad)),
        "rate_limit_deg_s": _finite(math.degrees(rig.limits.rate_rad_s)),
        "devices": {kind: [device.name for device in devices] for kind, devices in rig.devices.items()},
        "estimator": catalogue.control.estimator,
        "actuators": catalogue.control.actuators,
        "law": law.name,
        "gains": dump(law.gains),
        "capacity_per_free_axis": {},
    }
    axes = np.eye(3)[rig.free_axes > 0]
    for name, allocation in catalogue.actuators.built.items():
        if name != "none":
            capacity: Capacity = allocation.capacity()
            facts["capacity_per_free_axis"][name] = {
                "torque_nm": [_finite(capacity.torque_nm(axis)) for axis in axes],
                "momentum_nms": [_finite(capacity.momentum_nms(axis)) for axis in axes],
            }
    if catalogue.control.estimator.lower() == "mekf":
        facts |= {"frame_defined_by": estimator.frame_sensors(rig), "warnings": estimator.warnings(rig)}
    for kind in plugins.names_in(_CHECKS):
        if kind in rig.devices:
            facts[kind] = import_module(f"{_CHECKS}.{kind}").describe(rig)
    return facts


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
