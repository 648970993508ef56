"""Names the likely cause when sensors cannot all be right: the usual slips of convention."""

import math
from operator import itemgetter

import numpy as np

from airbearing.core.rotation import quat, tilt_of
from airbearing.core.vector import Array
from airbearing.flight.context import Context
from airbearing.flight.estimation._estimate import Estimate, rows_in_use
from airbearing.flight.estimation._frame import aid_of

_FITS_RAD = math.radians(6)
_MUCH_FASTER = 3.0


def cause_at_rest(context: Context, estimate: Estimate) -> str:
    """Undoes each usual mistake of each sensor in turn, and names those after which all is consistent."""
    causes = []
    for device in estimate.devices:
        reading = context.readings[device.KIND][context.rig.index_of(device)]
        for mistake, undo in aid_of(device).MISTAKES.items():
            with estimate.trial(reading):
                undo(reading)
                estimate.fit()
                if (misfit_rad := _misfit_rad(context, estimate)) < _FITS_RAD:
                    causes.append((round(math.degrees(misfit_rad)), f"{device.name}: {mistake}"))
    if not causes:
        return (
            "check each mount_quat, and for a quaternion with its scalar first, y up, or the inverse rotation"
        )
    likely = [cause for _, cause in sorted(causes, key=itemgetter(0))]
    return f"likely cause: {'; or '.join(likely)}; or else a wrong mount_quat"


def _misfit_rad(context: Context, estimate: Estimate) -> float:
    if tilt_of(quat(estimate.filter["quat"])) > context.rig.body.tilt_stop_rad:
        return math.inf
    observations = estimate.observations
    used = rows_in_use(observations) & observations["pending"][:, None]
    return float(np.abs(observations["residual_rad"][used]).max(initial=0.0))


def cause_of_drift(by_gyro_lab_rad_s: Array, by_sensor_lab_rad_s: Array, seen_lab: Array) -> str:
    """From the rates that a gyro and a sensor give, about the axes that the sensor sees. It may be empty."""
    gyro, sensor = seen_lab @ by_gyro_lab_rad_s, seen_lab @ by_sensor_lab_rad_s
    gyro_size, sensor_size = math.hypot(*gyro) + 1e-12, math.hypot(*sensor) + 1e-12
    ratio, cosine = gyro_size / sensor_size, gyro @ sensor / (gyro_size * sensor_size)
    if ratio > _MUCH_FASTER:
        return "; likely cause: the gyro gives degrees for radians, or has a large bias"
    if ratio < 1 / _MUCH_FASTER:
        return ""
    if cosine < -0.7:
        return "; likely cause: the sensor gives the inverse rotation, or the gyro is mounted in reverse"
    return "; likely cause: one of them has y up, or its mount_quat is wrong" if cosine < 0.7 else ""
