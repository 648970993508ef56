"""A rig's `[body]` table: the platform that floats on the bearing."""

import math
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from airbearing.core.tables import Matrix, NonNegative, Positive, Table, Tidy, Vector


def _physical(inertia: Matrix) -> Matrix:
    matrix = np.array(inertia)
    if np.abs(matrix - matrix.T).max() > 1e-4 * np.abs(matrix).max():
        raise ValueError("is not symmetric")
    least, middle, most = np.linalg.eigvalsh(matrix)
    moments = f"its principal moments are {least:.4g}, {middle:.4g} and {most:.4g}"
    if least <= 0:
        raise ValueError(f"is not positive definite: {moments}")
    if most > (least + middle) * (1 + 1e-4):
        raise ValueError(f"is impossible: {moments}, and none may exceed the sum of the other two")
    x, y, z = map(tuple, ((matrix + matrix.T) / 2).tolist())
    return x, y, z


Inertia = Annotated[Matrix, Tidy(_physical)]


class Body(Table, kw_only=True):
    inertia_kg_m2: Inertia
    """About the pivot, wheels locked, CMG units left out."""
    mass_kg: Positive
    cg_offset_m: Vector = (0.0, 0.0, 0.0)
    """The centre of mass from the pivot, as far as it is known."""
    bearing: Literal["spherical", "yaw"] = "spherical"
    tilt_stop_rad: Annotated[float, Meta(gt=0, lt=math.pi)] = math.inf
    bearing_drag_nms: NonNegative = 0.0
    air_drag_nms2: NonNegative = 0.0
    turbine_torque_nm: float = 0.0
    """The steady torque of the bearing's air about the lab's z."""
