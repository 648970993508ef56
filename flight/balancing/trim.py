"""Where the sliders must go, or what ballast must be added, to move the centre of mass."""

import math

import numpy as np
from numpy.typing import ArrayLike

from airbearing.core.vector import Array
from airbearing.drivers.devices.slider import Slider
from airbearing.drivers.rig import Rig

DEFAULT_MARGIN_M = 20e-6
_SIDEWAYS_FIRST = np.array([1.0, 1.0, 1e-3])


def leverage(rig: Rig) -> Array:
    """The shift of the centre of mass for each slider's move, a column each."""
    columns = [np.multiply(s.axis, s.mass_kg / rig.body.mass_kg) for s in rig.of(Slider)]
    return np.reshape(columns, (-1, 3)).T


def positions_for(rig: Rig, shift_m: Array) -> Array:
    """The positions within travel that come nearest to a shift from where all at zero would leave it."""
    columns, wanted_m = leverage(rig) * _SIDEWAYS_FIRST[:, None], shift_m * _SIDEWAYS_FIRST
    travel_m = np.array([slider.travel_m for slider in rig.of(Slider)])
    positions_m, free = np.zeros(len(travel_m)), np.ones(len(travel_m), bool)
    while free.any():
        left_m = wanted_m - columns[:, ~free] @ positions_m[~free]
        positions_m[free] = np.linalg.lstsq(columns[:, free], left_m)[0]
        worst = np.argmax(np.abs(positions_m) / travel_m)
        if abs(positions_m[worst]) <= travel_m[worst]:
            break
        positions_m[worst], free[worst] = math.copysign(travel_m[worst], positions_m[worst]), False
    return positions_m


def default_arm_m(rig: Rig) -> float:
    """Where the platform is likely to have room: its radius of gyration about z, to two digits."""
    return float(f"{math.sqrt(rig.body.inertia_kg_m2[2][2] / rig.body.mass_kg):.2g}")


def ballast(rig: Rig, shift_m: ArrayLike, arm_m: float | None = None) -> list[tuple[float, Array]]:
    """Masses in kg that shift the centre of mass, each with its place on one body axis."""
    arm_m = arm_m or default_arm_m(rig)
    return [
        (rig.body.mass_kg * abs(part_m) / arm_m, axis * math.copysign(arm_m, part_m) + 0.0)
        for part_m, axis in zip(np.asarray(shift_m).tolist(), np.eye(3), strict=True)
        if part_m
    ]


def in_words(masses: list[tuple[float, Array]]) -> str:
    def one(mass_kg: float, place_m: Array) -> str:
        axis = int(np.argmax(np.abs(place_m)))
        return f"{mass_kg * 1e3:.4g} g at {'xyz'[axis]} = {place_m[axis] * 1e3:+.4g} mm"

    return ", ".join(one(*entry) for entry in masses)


def as_data(masses: list[tuple[float, Array]]) -> list[dict[str, object]]:
    return [{"mass_kg": mass_kg, "position_m": place_m.tolist()} for mass_kg, place_m in masses]
