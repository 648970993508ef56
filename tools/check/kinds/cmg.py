"""A CMG array's torque and momentum envelopes, and how far from zero momentum it is free of singularities."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import minimize

from airbearing.core.vector import Array
from airbearing.drivers.devices._cmg_array import CmgArray, spread_directions
from airbearing.drivers.devices.cmg import Cmg
from airbearing.drivers.rig import Rig

_DIRECTIONS = 1500
_POLISHED = 6
_MAX_SEARCHED_UNITS = 8
"""Each direction has 2ⁿ singular states."""


def describe(rig: Rig) -> dict[str, object]:
    array = CmgArray(rig.of(Cmg), rig.free_axes)
    axes, park_rad = np.eye(array.dimensions), array.park_angles_rad()
    torques_nm = array.jacobian_nms(park_rad) * [cmg.max_gimbal_rate_rad_s for cmg in array.cmgs]
    facts: dict[str, object] = {
        "rotor_momentum_nms": array.rotor_nms,
        "momentum_envelope_nms": array.envelope_nms(axes).tolist(),
        "least_momentum_envelope_nms": _least(array.envelope_nms, array.dimensions),
        "park_angle_deg": (np.degrees(park_rad).round(2) + 0.0).tolist(),
        "parked_torque_envelope_nm": np.abs(torques_nm).sum(axis=1).tolist(),
        "least_parked_torque_nm": _least(lambda u: np.abs(u @ torques_nm).sum(axis=1), array.dimensions),
    }
    if len(array.cmgs) <= _MAX_SEARCHED_UNITS:
        facts["singularity_free_radius_nms"] = singularity_free_radius_nms(array)
        if len(array.cmgs) > array.dimensions:
            facts["radius_free_of_impassable_singularities_nms"] = _least(
                lambda u: _impassable_nms(array, u), array.dimensions
            )
    return facts


def singularity_free_radius_nms(array: CmgArray) -> float:
    """The least momentum of any singular state."""
    if array.dimensions == 1:
        return float(_sizes_nms(array, array.singular_angles_rad(np.ones((1, 1)))).min())
    nearest_nms = _least(lambda u: _sizes_nms(array, array.singular_angles_rad(u)).min(axis=1), 3)
    # Along a gimbal axis that unit is singular at any angle, so the search by direction misses these.
    return min(nearest_nms, *(_about_gimbal_nms(array, np.array(cmg.gimbal_axis)) for cmg in array.cmgs))


def _about_gimbal_nms(array: CmgArray, axis: Array) -> float:
    """The least momentum with no torque along `axis`, the units that turn about it being free."""
    free = np.array([abs(axis @ cmg.gimbal_axis) > 1 - 1e-9 for cmg in array.cmgs])
    fixed_nms = array.momenta_nms(array.singular_angles_rad(axis[None])[0])[:, ~free].sum(axis=1)
    sizes_nms = np.array([cmg.momentum_nms for cmg in array.cmgs])[free]
    along_nms = fixed_nms @ axis
    across_nms = np.linalg.norm(fixed_nms - np.outer(along_nms, axis), axis=1)
    reached_nms = across_nms.clip(max(0.0, 2 * sizes_nms.max() - sizes_nms.sum()), sizes_nms.sum())
    return float(np.hypot(along_nms, across_nms - reached_nms).min())


def _sizes_nms(array: CmgArray, angles_rad: Array) -> Array:
    return np.array(np.linalg.norm(array.momenta_nms(angles_rad).sum(axis=-2), axis=-1))


def _impassable_nms(array: CmgArray, directions: Array) -> Array:
    """Null motion cannot leave a singularity where Σ (u·hᵢ) δ̇ᵢ² has one sign for all δ̇ with A δ̇ = 0."""
    angles_rad = array.singular_angles_rad(directions)
    null = np.linalg.svd(array.jacobian_nms(angles_rad))[2][..., array.dimensions - 1 :, :]
    along_nms = np.einsum("dsnk,dk->dsn", array.momenta_nms(angles_rad), directions)
    bends = np.linalg.eigvalsh((null * along_nms[..., None, :]) @ null.swapaxes(-1, -2))
    impassable = bends[..., 0] * bends[..., -1] > 0
    return np.array(np.where(impassable, _sizes_nms(array, angles_rad), math.inf).min(axis=1))


def _least(function: Callable[[Array], Array], dimensions: int) -> float:
    """Over all unit vectors: a grid, whose best points are then polished."""
    directions = spread_directions(_DIRECTIONS, dimensions)
    values = function(directions)
    if dimensions == 1:
        return float(values[0])

    def at(vector: Array) -> float:
        return float(function(vector[None] / np.linalg.norm(vector))[0])

    options: Any = {"xatol": 1e-5, "fatol": 1e-6, "maxfev": 200}
    starts = directions[np.argsort(values)[:_POLISHED]]
    return float(min(minimize(at, start, method="Nelder-Mead", options=options).fun for start in starts))
