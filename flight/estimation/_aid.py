"""The interface between a kind of sensor and the filter."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, ClassVar, NamedTuple

import numpy as np

from airbearing.core.kernels import bind, kernel
from airbearing.core.records import Field, Record, Records, layout, records_from
from airbearing.core.rotation import Quat, compose, from_rotvec, perpendicular
from airbearing.core.vector import IDENTITY, Array, Mat, Vec, cross, mat, put
from airbearing.flight.context import Context
from airbearing.flight.estimation._belief import BUILT
from airbearing.flight.estimation._filter import gyro_frame, motion_at
from airbearing.flight.estimation._observation import delay_state, offsets_rad


class Expected(NamedTuple):
    """The body as the filter has it at the time of a reading."""

    attitude: Quat
    """Turned by what has been learnt of this sensor, so that the rig's mount holds."""
    rate_rad_s: Vec
    covariance: Mat
    gyro_frame: Quat
    """To the lab from axes that do not turn, and that no correction disturbs."""
    afresh: bool
    """The filter is starting, and may be far off. It asks again and again with the same reading."""


class Aid:
    """Turns the readings of one kind of device into observations, which must be angles.

    The filter starts by iterating on them from far away, so they should point the right way for large errors.
    """

    FORMULA: ClassVar[Callable[[Record, Record, Expected, Record], None]]
    """Takes `sensor, reading, expected, observation`, and calls `observe` for each row."""
    SENSOR: ClassVar[Mapping[str, Field]]
    """The layout of `sensor`, which is filled from the device's keys."""
    FEELS_GRAVITY: ClassVar[bool] = False
    HEADING_ONLY: ClassVar[bool] = False
    """It may correct the heading, but never the tilt."""
    MISTAKES: ClassVar[Mapping[str, Callable[[Record], None]]] = {}
    """What is often wrong with such readings, and how to undo it."""

    def __init__(self, context: Context, kind: str) -> None:
        self.context, self.kind = context, kind
        self.sensors = records_from(layout(**self.SENSOR), context.rig.devices[kind])

    @staticmethod
    def sees_lab(device: Any, attitude: Quat) -> Array:
        """The axes about which it sees a turn, as orthonormal rows."""
        raise NotImplementedError

    @staticmethod
    def noise_rad(device: Any) -> float:
        return float(np.max(device.noise_rad))

    def warming_up(self) -> bool:
        """Whether the filter should wait a little longer for these devices before it starts."""
        return False

    def bound(self, filter_: Record, beliefs: Records, trail: Records, own: Records) -> Callable[[], None]:
        """The call that turns new readings into the observations `own`."""
        inputs = self.context.readings[self.kind], self.context.watches[self.kind]
        return bind(_for_each(type(self).FORMULA), filter_, beliefs[BUILT], trail, self.sensors, *inputs, own)


def across(direction: Any) -> Array:
    """The two axes at right angles to a unit vector."""
    first = perpendicular(Vec(*direction))
    return np.array([first, cross(Vec(*direction), first)])


def in_radians(*fields: str) -> Callable[[Record], None]:
    def undo(reading: Record) -> None:
        for name in fields:
            reading[name] = np.radians(reading[name])

    return undo


@cache
def _for_each(formula: Callable[[Record, Record, Expected, Record], None]) -> Callable[..., None]:
    @kernel
    def run(
        filter_: Record,
        belief: Record,
        trail: Records,
        sensors: Records,
        readings: Records,
        watches: Records,
        observations: Records,
    ) -> None:
        for index in range(len(sensors)):
            reading, watch, observation = readings[index], watches[index], observations[index]
            if not (watch.fresh or (filter_.afresh and watch.usable and reading.valid)):
                continue
            taken_ns = reading.t_ns - round(1e9 * filter_.nominal[delay_state(observation)])
            attitude, rate_rad_s = motion_at(filter_, trail, taken_ns)
            observation.t_ns, observation.repeated = reading.t_ns, watch.repeats > 0
            put(observation.attitude, attitude)
            put(observation.rate_rad_s, rate_rad_s)
            mount_rad, lab_rad = offsets_rad(observation, filter_.nominal)
            attitude = compose(from_rotvec(lab_rad), compose(attitude, from_rotvec(mount_rad)))
            covariance = IDENTITY if filter_.afresh else mat(belief.covariance)
            expected = Expected(attitude, rate_rad_s, covariance, gyro_frame(filter_, trail), filter_.afresh)
            formula(sensors[index], reading, expected, observation)

    return run
