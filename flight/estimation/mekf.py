"""A multiplicative EKF that learns how the sensors differ from the rig. docs/estimator.md describes it."""

import math

from airbearing.core.messages import Mode
from airbearing.core.records import cell
from airbearing.core.rotation import Quat
from airbearing.core.tables import NO_ROTATION, Positive, Quaternion, Table
from airbearing.drivers.device import Device
from airbearing.drivers.devices.gyro import Gyro
from airbearing.flight.components import Estimator
from airbearing.flight.context import Context, UnsuitableError
from airbearing.flight.estimation._arming import Arming
from airbearing.flight.estimation._belief import BIAS, BUILT, GAIN
from airbearing.flight.estimation._coasting import Coasting
from airbearing.flight.estimation._estimate import Estimate
from airbearing.flight.estimation._frame import unseen_axes
from airbearing.flight.estimation._fusion import DISPUTED, GYRO_AT_LIMIT, TURNED_FAR
from airbearing.flight.estimation._learnt import Learnt
from airbearing.flight.estimation._referee import Referee
from airbearing.flight.estimation._strapdown import APART, SATURATED, SPIKED

_REVIEW_NS = 250_000_000
_BRAKING_RAD_S = math.radians(5)
"""With no gyro: the 1σ of rate up to which braking does more good than harm."""


class _Settings(Table):
    start_quat: Quaternion = NO_ROTATION
    """The attitude to assume about axes that no sensor sees."""
    max_acceleration_rad_s2: Positive = 50.0
    """A gyro reading that implies more is dropped as a spike."""
    max_coasting_error_rad: Positive = math.radians(2)
    """3σ of the error that may grow about an axis whose sensors are lost, before the platform is stopped."""


class Mekf(Estimator):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        settings = context.settings("mekf", _Settings)
        if len(unseen_axes(context.rig)) and not context.rig.of(Gyro):
            raise UnsuitableError("with no gyro, the rig's attitude sensors must see every axis")
        self._estimate = estimate = Estimate(
            context, Quat(*settings.start_quat), settings.max_acceleration_rad_s2
        )
        self._referee, self._learnt = Referee(context, estimate), Learnt(context, estimate)
        self._coasting = Coasting(context, estimate, settings.max_coasting_error_rad)
        self._propagate, self._observe, self._fuse = estimate.propagate, estimate.observe, estimate.fuse
        self._known, self._t_ns = cell(context.state, "attitude_known"), context.frame.t_ns
        self._review_ns = 0
        self._arming: Arming | None = None
        self.update = self._update

    def _update(self) -> None:
        if of_gyros := self._propagate():
            self._hear_gyros(of_gyros)
        if self._known[0]:
            for observe in self._observe:
                observe()
            if trouble := self._fuse():
                self._hear(trouble)
        elif not self._start():
            return
        if self._t_ns[0] >= self._review_ns:
            self._review()

    def _hear_gyros(self, trouble: int) -> None:
        if trouble & SPIKED:
            self.context.fault("gyro_spike", "a gyro reading was dropped")
        if trouble & SATURATED:
            self.context.fault("gyro_saturated", "the rate is beyond the gyro's range", self._estimate.gyro)
            self._estimate.change_gyro()
        if trouble & APART and self._known[0]:
            self._referee.hear_gyros()

    def _hear(self, trouble: int) -> None:
        if trouble & TURNED_FAR and not self._referee.has_just_restarted:
            self._estimate.align()  # A first sight of an axis, which the linear update cannot take.
        elif trouble & GYRO_AT_LIMIT:
            self._referee.hear_limit()
        if trouble & DISPUTED:
            self._referee.hear_sensors()

    def _start(self) -> bool:
        estimate, awaited = self._estimate, self.context.health.awaited()
        waiting = any(aid.warming_up() for aid in estimate.aids) or not estimate.filter["trail_length"]
        if waiting or any(device in awaited and not device.MAY_BE_BLIND for device in estimate.devices):
            return False
        self._known[0] = True
        self._arming = Arming(self.context, estimate, self._referee, self._learnt, self._coasting)
        estimate.align()
        return True

    def _review(self) -> None:
        self._review_ns = self._t_ns[0] + _REVIEW_NS
        self._learnt.review()
        self._coasting.review(self._learnt.references["in_use"])
        if self._coasting.too_long and self.context.mode[0] == Mode.ARMED:
            self.context.fault("attitude_lost", self._coasting.too_long)
        if self._estimate.gyro is None and len(self._estimate.gyros):
            self._estimate.change_gyro()

    def reset(self) -> None:
        self._referee.clear()

    def settling(self) -> bool:
        return self._arming is None or self._arming.settling()

    def blocks_arming(self) -> str | None:
        return super().blocks_arming() if self._arming is None else self._arming.refusal()

    def trusts_rate(self) -> bool:
        estimate = self._estimate
        if estimate.gyro is not None:
            return True
        variance = estimate.beliefs[BUILT]["covariance"].diagonal()[BIAS:GAIN].max()
        return bool(
            estimate.sensors_see_all
            and self._known[0]
            and (estimate.strapdown["modelled_for_s"] < 1 or variance < _BRAKING_RAD_S**2)
        )

    def can_do_without(self, device: Device) -> bool | None:
        if isinstance(device, Gyro):
            self._estimate.change_gyro()
            return bool(self.context.health.working("gyro").any())
        # The gyro bridges a gap, for as long as `Coasting` allows.
        return True if device in self._estimate.devices else None
