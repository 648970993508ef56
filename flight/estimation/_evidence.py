"""What the sensors, the other gyros and the commanded torque say about a disagreement."""

import math

import numpy as np

from airbearing.core.records import Record
from airbearing.core.rotation import quat, rotate
from airbearing.core.vector import Array, vec
from airbearing.flight.context import Context
from airbearing.flight.estimation._diagnosis import cause_of_drift
from airbearing.flight.estimation._estimate import Estimate, rows_in_use
from airbearing.flight.estimation._frame import beyond, locked_axes, span

_MODEST_SHARE, _MODEST_DELAY_S = 0.3, 0.25
_SAME_TIME_NS = 500_000_000


class Evidence:
    def __init__(self, context: Context, estimate: Estimate) -> None:
        self._context, self._estimate = context, estimate

    def cause(self, drift_lab_rad_s: Array, indices: list[int] | None = None) -> str:
        filter_ = self._estimate.filter
        by_sensor_lab_rad_s = self.in_lab(filter_["rate_rad_s"]) + filter_["pull_lab_rad_s"] + drift_lab_rad_s
        return cause_of_drift(self.in_lab(filter_["measured_rad_s"]), by_sensor_lab_rad_s, self.seen(indices))

    def blames_gyro(self, drift_lab_rad_s: Array) -> bool:
        """Whether another gyro shows this drift too, or the torque does; or this gyro has stuck."""
        estimate = self._estimate
        if estimate.gyro is None:
            return True
        if (
            estimate.gyro.is_noisy
            and self._context.watches["gyro"]["repeats"][estimate.strapdown["gyro"]] > 2
        ):
            return True
        read_rad_s = estimate.gyros[estimate.strapdown["gyro"]]["rate_rad_s"]
        unexplained_rad_s = estimate.strapdown["modelled_rad_s"] - read_rad_s
        commanded_rad_s = size(estimate.strapdown["commanded_rad_s"])
        defies_torque = size(unexplained_rad_s) > max(0.7 * commanded_rad_s, 0.3 * size(drift_lab_rad_s))
        by_torque = defies_torque or _matches(self.in_lab(unexplained_rad_s), drift_lab_rad_s)
        return by_torque or self.spare_sees(drift_lab_rad_s)

    def spare_leads_rad_s(self) -> Array:
        rates_rad_s = self._estimate.gyros["rate_rad_s"]
        return np.asarray(rates_rad_s - rates_rad_s[self._estimate.strapdown["gyro"]])

    def spare_sees(self, drift_lab_rad_s: Array) -> bool:
        leads_rad_s = self.spare_leads_rad_s()[self._context.health.working("gyro")]
        return any(_matches(self.in_lab(lead_rad_s), drift_lab_rad_s) for lead_rad_s in leads_rad_s)

    def seconded(self, index: int) -> bool:
        """Whether another sensor is rejected for the same miss."""
        observations = self._estimate.observations
        miss_lab_rad, recent_ns = (
            observations["miss_lab_rad"][index],
            observations["t_ns"][index] - _SAME_TIME_NS,
        )
        return any(
            _matches(miss_lab_rad, other["miss_lab_rad"]) and _matches(other["miss_lab_rad"], miss_lab_rad)
            for at, other in enumerate(observations)
            if at != index
            and other["rejected_in_a_row"] > 1
            and other["t_ns"] > recent_ns
            and not other["heading_only"]
        )

    def confirmed(self, index: int) -> bool:
        """Whether others that agree with the filter see the axis of this sensor's miss, and well enough."""
        own = self._estimate.observations[index]
        miss_lab_rad = own["miss_lab_rad"] if own["rejected_in_a_row"] else own["lean_lab_rad"]
        witnesses = [at for at in self._agreeing() if at != index]
        sharp = [
            at for at in witnesses if self._estimate.observations["scatter_rad"][at] < 2 * size(miss_lab_rad)
        ]
        return not len(beyond(miss_lab_rad[None] / (size(miss_lab_rad) + 1e-12), self.seen(sharp)))

    def _agreeing(self) -> list[int]:
        observations = self._estimate.observations
        age_s = (self._estimate.filter["t_ns"] - observations["agreed_ns"]) / 1e9 - observations["delay_s"]
        recent = (age_s < 0.1 + 3 * observations["period_s"]) & (observations["agreed"] > 0)
        return list(map(int, np.flatnonzero(recent & (observations["rejected_in_a_row"] < 2))))

    def seen(self, indices: list[int] | None = None) -> Array:
        """The lab axes that these sensors see, or by default all that agree; and those of the bearing."""
        observations = self._estimate.observations[self._agreeing() if indices is None else indices]
        rows = observations["sensitivity_lab"]
        rows[observations["heading_only"], :, :2] = 0.0
        return span([locked_axes(self._context.rig), rows[rows_in_use(observations)]])

    def in_lab(self, body: Array) -> Array:
        return np.array(rotate(quat(self._estimate.filter["quat"]), vec(body)))


def is_drift(own: Record, lasted_s: float) -> bool:
    """Whether the miss has grown steadily from nothing. A jump comes at once, and noise goes to and fro."""
    grown_rad = size(own["miss_lab_rad"] - own["first_miss_lab_rad"])
    steady = own["path_rad"] < 1.5 * (grown_rad + own["rejected_in_a_row"] * own["scatter_rad"])
    unseen_s = (own["rejected_since_ns"] - own["agreed_ns"]) / 1e9
    from_nothing = (
        size(own["first_miss_lab_rad"]) < 1.5 * own["gate_rad"] + 2 * grown_rad * unseen_s / lasted_s
    )
    from_nothing |= size(own["miss_lab_rad"]) > 3 * size(own["first_miss_lab_rad"])
    return bool(grown_rad > 5 * own["scatter_rad"] and steady and from_nothing)


def is_modest(own: Record, drift_lab_rad_s: Array) -> bool:
    """Whether an error of gain could explain the drift; or a delay the miss, if it lies along the turn."""
    rate_lab_rad_s, miss_lab_rad = rotate(quat(own["attitude"]), vec(own["rate_rad_s"])), own["miss_lab_rad"]
    rate_rad_s, miss_rad = math.hypot(*rate_lab_rad_s), size(miss_lab_rad)
    along = abs(miss_lab_rad @ rate_lab_rad_s) > 0.9 * miss_rad * rate_rad_s
    by_delay = along and miss_rad < _MODEST_DELAY_S * rate_rad_s
    return bool(by_delay or size(drift_lab_rad_s) < _MODEST_SHARE * rate_rad_s)


def _matches(evidence: Array, claim: Array) -> bool:
    return bool(evidence @ claim > 0.3 * (claim @ claim))


def size(vector: Array) -> float:
    return math.hypot(*vector)
