"""What a rig can bear, from which the laws take their default gains."""

import math
from dataclasses import dataclass

import numpy as np

from airbearing.core.vector import Array
from airbearing.drivers.device import AttitudeReference
from airbearing.drivers.devices.gyro import Gyro
from airbearing.drivers.rig import Rig
from airbearing.flight.capacity import Capacity

_PHASE_LAG_RAD = 0.25
"""That the loop's delays may cost at the rate loop's crossover."""
_LINEAR_RATE_S = 0.25
"""The rate loop stays out of saturation for a rate error that full torque removes in this time."""
_DERIVED_RATE_LAG_S, _DERIVED_RATE_NOISE_RAD_S = 0.05, 1e-3
"""What the filter adds where it has no gyro, and gets the rate from attitudes."""
_NOISE_SHARE = 0.1
_MAX_CRUISE_RAD_S = math.radians(20)


@dataclass(frozen=True)
class Tuning:
    inertia_kg_m2: Array
    """About each body axis."""
    acceleration_rad_s2: float
    """At full torque about the weakest axis."""
    cruise_rad_s: float
    """A rate about one axis that leaves room in the momentum and rate limits."""
    bandwidth_rad_s: float
    """For the rate loop. An attitude loop around it should be about four times slower."""
    capacity: Capacity


def rate_sensing(rig: Rig) -> tuple[float, float]:
    """How late the estimated rate is, in seconds, and its noise in rad/s."""
    if rig.of(Gyro):
        gyro = rig.of(Gyro)[0]
        gyro_hz = rig.reading_rate_hz(gyro)
        noise_rad_s = math.hypot(
            gyro.noise_rad_rts * math.sqrt(gyro_hz), 0.4 * gyro.step_rad * gyro_hz, 1e-12
        )
        return 1.5 / gyro_hz + gyro.delay_s, noise_rad_s
    sensors = (device for device in rig.all_devices if isinstance(device, AttitudeReference))
    latest_s = max(1.5 / rig.reading_rate_hz(sensor) + sensor.delay_s for sensor in sensors)
    return latest_s + _DERIVED_RATE_LAG_S, _DERIVED_RATE_NOISE_RAD_S


def tuning_for(rig: Rig, inertia_kg_m2: Array, capacity: Capacity) -> Tuning:
    columns = inertia_kg_m2.T[rig.free_axes > 0]
    acceleration = min(1e3, *(capacity.torque_nm(column) for column in columns))
    by_momentum = min(capacity.momentum_nms(column) for column in columns)
    cruise_rad_s = min(0.35 * by_momentum, 0.4 * rig.limits.rate_rad_s, _MAX_CRUISE_RAD_S)
    cruise_rad_s = min([cruise_rad_s, *(0.6 * gyro.range_rad_s for gyro in rig.of(Gyro)[:1])])
    sensing_s, noise_rad_s = rate_sensing(rig)
    delay_s = sensing_s + capacity.latency_s
    # A weak rig saturates at errors too small to be of use unless it is also slow.
    by_torque = 4 * math.sqrt(acceleration / 0.05)
    bandwidth = min(
        _PHASE_LAG_RAD / delay_s, 1 / _LINEAR_RATE_S, by_torque, _NOISE_SHARE * acceleration / noise_rad_s
    )
    return Tuning(np.diag(inertia_kg_m2).copy(), acceleration, cruise_rad_s, bandwidth, capacity)
