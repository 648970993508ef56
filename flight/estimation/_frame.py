"""Which sensor defines the frame about each axis. The others' mounts are learnt against it."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from airbearing.core import plugins
from airbearing.core.rotation import Quat
from airbearing.core.tables import NO_ROTATION
from airbearing.core.vector import Array
from airbearing.drivers.device import AttitudeReference
from airbearing.drivers.rig import Rig
from airbearing.flight.estimation._aid import Aid

AIDS = "airbearing.flight.estimation.aids"
LEVEL = Quat(*NO_ROTATION)
_NONE = np.zeros((0, 3))
_CLEARLY, _AT_ALL = 0.5, 0.1
"""How far a sensor's axis must lie from those already defined, as a sine, to define another."""


class Share(NamedTuple):
    """A sensor's share in the frame, as orthonormal rows in lab axes."""

    sees_lab: Array
    defines_lab: Array


def aid_of(device: AttitudeReference) -> type[Aid]:
    return plugins.built_in(AIDS, device.KIND, Aid)


def references(rig: Rig) -> list[AttitudeReference]:
    """The devices of every kind that has an aid."""
    kinds = plugins.names_in(AIDS)
    return [d for d in rig.all_devices if d.KIND in kinds and isinstance(d, AttitudeReference)]


def frame_shares(rig: Rig, attitude: Quat = LEVEL) -> dict[str, Share]:
    """By name, from the best sensor to the worst. A yaw bearing defines both tilts itself."""
    sees = {d.name: aid_of(d).sees_lab(d, attitude) for d in references(rig)}

    def rank(device: AttitudeReference) -> tuple[bool, float, int]:
        density = aid_of(device).noise_rad(device) ** 2 / rig.reading_rate_hz(device)
        # Of two that are as good, the one that sees more axes; or else the one that knows the vertical.
        breadth = 2 * (len(sees[device.name]) == 3) + aid_of(device).FEELS_GRAVITY
        return not device.defines_frame, density, -breadth

    ranked, defines = sorted(references(rig), key=rank), dict.fromkeys(sees, _NONE)
    defined = locked_axes(rig)
    for least in (_CLEARLY, _AT_ALL):
        for device in ranked:
            known = locked_axes(rig) if device.defines_frame else defined
            new = beyond(sees[device.name], known, least)
            defines[device.name], defined = span([defines[device.name], new]), span([defined, new])
    return {device.name: Share(sees[device.name], defines[device.name]) for device in ranked}


def definers(shares: dict[str, Share]) -> list[str]:
    return [name for name, share in shares.items() if len(share.defines_lab)]


def locked_axes(rig: Rig) -> Array:
    return np.asarray(np.eye(3)[rig.free_axes == 0])


def unseen_axes(rig: Rig, attitude: Quat = LEVEL) -> Array:
    """The lab axes about which only the gyro follows the platform."""
    seen = (share.defines_lab for share in frame_shares(rig, attitude).values())
    return beyond(np.eye(3), span([locked_axes(rig), *seen]))


def span(rows: Iterable[Array]) -> Array:
    """Orthonormal rows that span the given ones."""
    _, sizes, axes = np.linalg.svd(np.vstack([np.zeros((3, 3)), *rows]), full_matrices=False)
    return np.asarray(axes[sizes > 0.5 * _AT_ALL])


def beyond(rows: Array, known: Array, least: float = _CLEARLY) -> Array:
    """The directions among orthonormal `rows` that lie outside the span of orthonormal `known`."""
    if not len(rows):
        return _NONE
    mixes, sizes, _ = np.linalg.svd(rows - rows @ known.T @ known, full_matrices=False)
    return np.asarray(mixes.T[sizes > least] @ rows)
