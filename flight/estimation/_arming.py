"""When the filter has settled, and why it may not be flown by."""

import math

import numpy as np

from airbearing.core.vector import norm, vec
from airbearing.flight.context import Context
from airbearing.flight.estimation._coasting import Coasting
from airbearing.flight.estimation._diagnosis import cause_at_rest
from airbearing.flight.estimation._estimate import Estimate
from airbearing.flight.estimation._frame import unseen_axes
from airbearing.flight.estimation._learnt import Learnt
from airbearing.flight.estimation._referee import Referee

_CONFIRMING_S, _AVERAGING_S = 0.5, 2.0
_SETTLED_RAD, _UNSEEN_RAD = math.radians(0.3), math.radians(20)
_TURNING_RAD_S = math.radians(2)
_WRONG_UNIT_RATIO = 30.0
_BEYOND_STOP_RAD = math.radians(5)


class Arming:
    def __init__(
        self, context: Context, estimate: Estimate, referee: Referee, learnt: Learnt, coasting: Coasting
    ) -> None:
        """Made when the filter starts."""
        self._context, self._estimate, self._referee = context, estimate, referee
        self._learnt, self._coasting, self._started_s = learnt, coasting, context.state["t_s"]
        self._seen = (unseen_axes(context.rig) ** 2).sum(axis=0) < 1e-3
        self._still_rad_s = max(_TURNING_RAD_S, 1.5 * estimate.filter["still_rad_s"])

    def settling(self) -> bool:
        if self._is_past_stop() or (self._referee.complaint and not self._is_too_young()):
            return False
        return bool(self._is_too_young() or self._referee.has_just_restarted or self._disputed(may_pass=True))

    def _is_too_young(self) -> bool:
        """Noisy sensors need averaging; and a gyro that reads a rate from the start, the others' word."""
        state, estimate = self._context.state, self._estimate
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

    def refusal(self) -> str | None:
        context, estimate = self._context, self._estimate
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
        past = self._context.state["tilt_rad"] > self._context.rig.body.tilt_stop_rad + _BEYOND_STOP_RAD
        return bool(past and self._estimate.observe)

    def _disputed(self, may_pass: bool = False) -> list[int]:
        """The usable sensors that are being rejected. With `may_pass`, those that have agreed before."""
        filter_ns = self._estimate.filter["t_ns"]
        observations, unusable = self._estimate.observations, self._context.health.unusable()
        return [
            index
            for index, (device, own) in enumerate(zip(self._estimate.devices, observations, strict=True))
            if filter_ns - own["t_ns"] < 1e9 * (own["delay_s"] + 3 * own["period_s"] + _CONFIRMING_S)
            if device not in unusable and own["rejected_in_a_row"] > bool(own["agreed"])
            if device.name in self._estimate.frame_sensors or not own["heading_only"]
            if not may_pass or own["agreed"] or own["rejected_in_a_row"] < 5
        ]
