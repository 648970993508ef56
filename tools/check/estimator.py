"""Which sensors define the frame, and what follows if none of them sees an axis."""

import math

import numpy as np

from airbearing.drivers.devices.gyro import Gyro
from airbearing.drivers.rig import Rig
from airbearing.flight.estimation._estimate import START_TILT_SIGMA_RAD
from airbearing.flight.estimation._frame import beyond, definers, frame_shares, unseen_axes
from airbearing.flight.estimation._output import DOUBT_SIGMAS

_LONGEST_S = 86_400.0


def frame_sensors(rig: Rig) -> list[str]:
    return definers(frame_shares(rig))


def warnings(rig: Rig) -> list[str]:
    unseen = unseen_axes(rig)
    if not len(unseen):
        return []
    gyro, tilts = rig.of(Gyro)[0], len(beyond(unseen, np.eye(3)[2:], 0.99))
    t_s = np.geomspace(1, _LONGEST_S, 1000)
    drift_rad2 = (gyro.bias_sigma_rad_s * t_s) ** 2 + gyro.noise_rad_rts**2 * t_s
    drift_rad2 += gyro.bias_walk_rad_s_rts**2 * t_s**3 / 3
    in_a_minute_deg = math.degrees(math.sqrt(np.interp(60, t_s, drift_rad2)))
    what = "heading" if not tilts else "tilt" if tilts == len(unseen) else "tilt or heading"
    text = f"no sensor sees the {what}, which drifts by {in_a_minute_deg:.2g} deg (1σ) in a minute"
    too_late_s = t_s[
        DOUBT_SIGMAS * np.sqrt(tilts * (START_TILT_SIGMA_RAD**2 + drift_rad2)) > rig.tilt_limit_rad
    ]
    if len(too_late_s):
        text += (
            f". After {too_late_s[0]:.0f} s at most the tilt is too uncertain and the platform is stopped; "
            "add an accelerometer, inclinometers or motion capture"
        )
    return [text]
