"""A scenario's `[truth]` table: what the simulator alone knows."""

from typing import Any

import numpy as np
from msgspec import field

from airbearing.core.overrides import flattened, override
from airbearing.core.rotation import Quat, tilt_of
from airbearing.core.tables import NO_ROTATION, Key, Positive, Quaternion, Table, Vector
from airbearing.drivers.body import Inertia
from airbearing.drivers.rig import Rig, parse_rig
from airbearing.sim_hw.beliefs import refuse_other_beliefs


class Truth(Table, kw_only=True):
    quat: Quaternion = NO_ROTATION
    rate_rad_s: Vector = (0.0, 0.0, 0.0)
    """Relative to the lab."""
    wheel_speed_rad_s: tuple[float, ...] | float = 0.0
    external_torque_nm: Vector = (0.0, 0.0, 0.0)
    """Steady in body axes."""
    inertia_kg_m2: Inertia | None = None
    cg_offset_m: Vector | None = None
    step_s: Positive | None = None
    """The longest integration step. By default it follows the motion."""
    rig: dict[str, Any] = field(default_factory=dict)
    """Any other key in which the hardware differs from its description, such as `wheel.0.lag_s`."""


def true_rig(described: Rig, truth: Truth, key: Key) -> Rig:
    """The hardware as it really is."""
    changes = {"body.inertia_kg_m2": truth.inertia_kg_m2, "body.cg_offset_m": truth.cg_offset_m}
    document = described.document()
    for name, value in (*changes.items(), *flattened(truth.rig)):
        if value is not None:
            document = override(document, name, value)
    rig = parse_rig(document, key / "rig", described.folder)
    if [d.name for d in rig.all_devices] != [d.name for d in described.all_devices]:
        raise (key / "rig").error("may change the devices' values, but not which devices there are")
    refuse_other_beliefs(described, rig)
    tilt_rad = tilt_of(Quat(*truth.quat))
    if tilt_rad > rig.body.tilt_stop_rad + 1e-9:
        raise (key / "quat").error(f"is tilted {np.degrees(tilt_rad):.1f} deg, beyond the rig's tilt stop")
    if rig.body.bearing == "yaw" and tilt_rad > 1e-9:
        raise (key / "quat").error("is tilted, but the rig's bearing turns only in yaw")
    if rig.body.bearing == "yaw" and any(truth.rate_rad_s[:2]):
        raise (key / "rate_rad_s").error("has an x or y part, but the rig's bearing turns only in yaw")
    return rig


def per_device(value: tuple[float, ...] | float, count: int, key: Key) -> tuple[float, ...]:
    """One number for all devices of a kind, or one each."""
    if not isinstance(value, tuple):
        return (value,) * count
    if len(value) != count:
        raise key.error(f"has {len(value)} values, but the rig has {count} such devices")
    return value
