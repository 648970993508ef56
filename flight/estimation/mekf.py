"""A multiplicative EKF that learns how the sensors differ from the rig. docs/estimator.md describes it."""

import math

import numpy as np

from airbearing.core.messages import Mode
from airbearing.core.records import cell
from airbearing.core.rotation import Quat
from airbearing.core.tables import NO_ROTATION, Positive, Quaternion, Table
from airbearing.core.vector import norm, vec
from airbearing.drivers.device import Device
from airbearing.drivers.devices.gyro import Gyro
from airbearing.flight.components import Estimator
from airbearing.flight.context import Context, UnsuitableError
from airbearing.flight.estimation._belief import BIAS, BUILT, GAIN
from airbearing.flight.estimation._coasting import Coasting
from airbearing.flight.estimation._diagnosis import cause_at_rest
from airbearing.flight.estimation._estimate import Estimate
from airbearing.flight.estimation._frame import unseen_axes
from airbearing.flight.estimation._fusion import DISPUTED, GYRO_AT_LIMIT, TURNED_FAR
from airbearing.flight.estimation._learnt import Learnt
from airbearing.flight.estimation._referee import Referee
from airbearing.flight.estimation._strapdown import APART, SATURATED, SPIKED

_REVIEW_NS = 250_000_000
_CONFIRMING_S, _AVERAGING_S = 0.5, 2.0
_SETTLED_RAD, _UNSEEN_RAD = math.radians(0.3), math.radians(20)
_BRAKING_RAD_S = math.radians(5)
"""With no gyro: the 1σ of rate up to which braking does more good than harm."""
_TURNING_RAD_S = math.radians(2)
_WRONG_UNIT_RATIO = 30.0
_BEYOND_STOP_RAD = math.radians(5)


class _Settings(Table):
    start_quat: Quaternion = NO_ROTATION
    """The attitude to assume about axes that no sensor sees."""
    max_acceleration_rad_s2: Positive = 50.0
    """A gyro reading that implies more is dropped as a spike."""
    max_coasting_error_rad: Positive = math.radians(1.5)
    """3σ of the error that may grow about an axis whose sensors are lost, before the platform is stopped."""


class Mekf(Estimator):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        settings = context.settings("mekf", _Settings)
        unseen = unseen_axes(context.rig)
        self._seen = (unseen**2).sum(axis=0) < 1e-3
        if len(unseen) and not context.rig.of(Gyro):
            raise UnsuitableError("with no gyro, the rig's attitude sensors must see every axis")
        self._estimate = estimate = Estimate(
            context, Quat(*settings.start_quat), settings.max_acceleration_rad_s2
        )
        self._referee, self._learnt = Referee(context, estimate), Learnt(context, estimate)
        self._coasting = Coasting(context, estimate, settings.max_coasting_error_rad)
        self._propagate, self._observe, self._fuse = estimate.propagate, estimate.observe, estimate.fuse
        self._known, self._t_ns = cell(context.state, "attitude_known"), context.frame.t_ns
        self._review_ns, self._started_s, self._still_rad_s = 0, math.inf, 0.0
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
        self._known[0], self._started_s = True, self.context.state["t_s"]
        self._still_rad_s = max(_TURNING_RAD_S, 1.5 * estimate.filter["still_rad_s"])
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
        if not self._known[0]:
            return True
        if self._is_past_stop() or (self._referee.complaint and not self._is_too_young()):
            return False
        return bool(self._is_too_young() or self._referee.has_just_restarted or self._disputed(may_pass=True))

    def _is_too_young(self) -> bool:
        """Noisy sensors need averaging; and a gyro that reads a rate from the start, the others' word."""
        state, estimate = self.context.state, self._estimate
        age_s, gyro = state["t_s"] - self._started_s, estimate.gyro
        sigmas_rad = estimate.shown["attitude_sigma_lab_rad"]
        if (
            age_s < _AVERAGING_S
            and ((sigmas_rad > _SETTLED_RAD) & (sigmas_rad < _UNSEEN_RAD) & self._seen).any()
        ):
            return True
        if age_s < _AVERAGING_S and self._referee.has_just_doubted:
            return True
        rate_rad_s = norm(vec(estimate.filter["measured_rad_s"] - estimate.filter["known_bias_rad_s"]))
        if age_s >= _CONFIRMING_S or not estimate.observe:
            return False
        if gyro is None or not (gyro.is_noisy and rate_rad_s > self._still_rad_s):
            return gyro is None
        # If all is as the rig says, that shows as soon as the turn stands clear of every sensor's noise.
        heard = estimate.observations[estimate.observations["agreed"] > 0]
        clear = (heard["agreed"] >= 3) & (rate_rad_s * age_s > 12 * np.sqrt(heard["variance"].max(axis=1)))
        return not (clear.all() and estimate.shown["as_described"] > 0.99)

    def blocks_arming(self) -> str | None:
        if not self._known[0]:
            return super().blocks_arming()
        context, estimate = self.context, self._estimate
        frame = " and ".join(estimate.frame_sensors)
        gyro = estimate.gyro
        if gyro and gyro.is_noisy and (ratio := self._learnt.noise_ratio(gyro)) > _WRONG_UNIT_RATIO:
            cause = (
                "it gives degrees for radians; or else it is shaken, and the rig must state its true noise"
            )
            return f"{gyro.name} has {ratio:.0f} times the rig's noise; likely cause: {cause}"
        if self._is_past_stop():
            tilt_deg = math.degrees(context.state["tilt_rad"])
            cause = cause_at_rest(context, estimate)
            return f"by {frame} the tilt is {tilt_deg:.0f} deg, which is past the stop; {cause}"
        if missed := [
            d.name for d in context.health.unusable() if d in estimate.devices and not estimate.is_covered(d)
        ]:
            return f"there is no good reading from {', '.join(missed)}"
        if self._referee.complaint:
            return f"{self._referee.complaint}. Once that is mended, `clear` lets it try again"
        if disputed := self._disputed():
            index = disputed[0]
            own, name = estimate.observations[index], estimate.devices[index].name
            off_deg = math.degrees(norm(vec(own["miss_lab_rad"])))
            if own["agreed"]:
                return f"{name} has moved by {off_deg:.1f} deg, which the gyro denies"
            others = [other for other in estimate.frame_sensors if other != name]
            against = " and ".join(others) or "a bearing that turns only in yaw"
            return f"{name} disagrees with {against} by {off_deg:.0f} deg; {cause_at_rest(context, estimate)}"
        if self.settling():
            return "the filter has not settled"
        return self._coasting.too_long

    def _is_past_stop(self) -> bool:
        past = self.context.state["tilt_rad"] > self.context.rig.body.tilt_stop_rad + _BEYOND_STOP_RAD
        return bool(past and self._estimate.observe)

    def _disputed(self, may_pass: bool = False) -> list[int]:
        """The usable sensors that are being rejected. With `may_pass`, those that have agreed before."""
        observations, unusable = self._estimate.observations, self.context.health.unusable()
        return [
            index
            for index, (device, own) in enumerate(zip(self._estimate.devices, observations, strict=True))
            if device not in unusable and own["rejected_in_a_row"] > bool(own["agreed"])
            if device.name in self._estimate.frame_sensors or not own["heading_only"]
            if not may_pass or own["agreed"] or own["rejected_in_a_row"] < 5
        ]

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
