"""Decides who is wrong when a sensor and the filter disagree. docs/estimator.md has the cases as a table."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from airbearing.core.messages import DRIVING_MODES
from airbearing.core.records import Record
from airbearing.core.rotation import quat, rotate
from airbearing.core.vector import Array, vec
from airbearing.drivers.device import Device
from airbearing.drivers.devices.gyro import Gyro
from airbearing.flight.context import Context
from airbearing.flight.estimation._diagnosis import cause_of_drift
from airbearing.flight.estimation._estimate import Estimate, rows_in_use
from airbearing.flight.estimation._frame import beyond, locked_axes, span

_RESTARTS, _RESTARTS_WITHIN_S = 3, 30.0
_SETTLING_S = 1.0
_ISOLATE_S = 1.0
_FROZEN_S, _PLAIN_S = 0.5, 0.2
_LEAST_PATIENCE_S, _PATIENCE_S, _MAGNET_S = 0.4, 5.0, 10.0
_PROVEN_READINGS = 5
_MODEST_SHARE, _MODEST_DELAY_S = 0.3, 0.25
"""A drift below this share of the rate, or a miss below this time's turn, may be a gain or a delay."""
_LEAN_S, _SWING_S = 1.0, 5.0
_SPARE_WRONG_RAD = math.radians(2)
_SMALL_RAD = math.radians(10)


class Referee:
    def __init__(self, context: Context, estimate: Estimate) -> None:
        self._context, self._estimate = context, estimate
        self._restarts_s = deque[float](maxlen=_RESTARTS)
        self._troubled_s = self._restarted_s = self._limited_s = -math.inf
        self._leant_s = [-math.inf] * len(estimate.devices)
        self.complaint: str | None = None
        """Why gyro and sensors cannot both be right. It stands until the operator clears it."""

    @property
    def _t_s(self) -> float:
        return float(self._context.state["t_s"])

    @property
    def _driven(self) -> bool:
        return self._context.mode[0] in DRIVING_MODES

    @property
    def has_just_restarted(self) -> bool:
        return self._t_s < self._restarted_s + _SETTLING_S

    @property
    def has_just_doubted(self) -> bool:
        return self._t_s < self._troubled_s + _SETTLING_S

    def clear(self) -> None:
        self._restarts_s.clear()
        self.complaint = None

    def hear_sensors(self) -> None:
        for index, own in enumerate(self._estimate.observations):
            if own["needs_hearing"]:
                own["needs_hearing"], own["heard_ns"] = False, own["t_ns"]
                (self._hear_dispute if own["rejected_in_a_row"] else self._hear_lean)(index, own)

    def _hear_lean(self, index: int, own: Record) -> None:
        """Readings that pass, but all on one side: the filter is too sure of something."""
        estimate, lean_lab_rad = self._estimate, own["lean_lab_rad"].copy()
        swung = lean_lab_rad @ own["last_lean_lab_rad"] < 0 and self._t_s < self._leant_s[index] + _SWING_S
        own["last_lean_lab_rad"], self._leant_s[index] = lean_lab_rad, self._t_s
        if swung:
            self._allow_for(own, lean_lab_rad)
            return
        own_fault = self._confirmed(index) and not len(
            estimate.shares[estimate.devices[index].name].defines_lab
        )
        estimate.doubt_sensor(index, _size(lean_lab_rad), own_fault)
        if not own_fault:
            self._troubled_s = self._t_s
            estimate.doubt_gyro(lean_lab_rad, lean_lab_rad / max(_LEAN_S, 10 * own["period_s"]))

    @staticmethod
    def _allow_for(own: Record, swing_lab_rad: Array) -> None:
        """An error that goes to and fro is not the gyro's or the mount's, and no jump: it is slow noise."""
        own["slack_rad"] = math.hypot(own["slack_rad"], 2 * _size(swing_lab_rad))
        own["lean"] = own["lean_lab_rad"] = own["rejected_in_a_row"] = 0

    def _hear_dispute(self, index: int, own: Record) -> None:
        context, estimate, device = self._context, self._estimate, self._estimate.devices[index]
        lasted_s = max(own["t_ns"] - own["rejected_since_ns"], 1) / 1e9
        drift_lab_rad_s = (own["miss_lab_rad"] - own["first_miss_lab_rad"]) / lasted_s
        drifting, confirmed, proven = (
            _is_drift(own, lasted_s),
            self._confirmed(index),
            own["agreed"] >= _PROVEN_READINGS,
        )
        modest = _size(drift_lab_rad_s) < _MODEST_SHARE * _size(own["rate_rad_s"])
        modest |= drifting and _size(own["miss_lab_rad"]) < _MODEST_DELAY_S * _size(
            own["rate_rad_s"]
        ) * self._is_lag(own)
        if own["screened"] or (own["heading_only"] and own["wander_rad"] > _SMALL_RAD):
            return
        if own["repeated"] and device.is_noisy:
            if lasted_s > _FROZEN_S:
                context.fault(
                    "frozen_sensor", f"{device.name} repeats one value while the gyro turns", device
                )
        elif proven and self._seconded(index):
            self._restart(index, drift_lab_rad_s, gyro_blamed=drifting)
        elif drifting and self._blames_gyro(drift_lab_rad_s):
            self._restart(index, drift_lab_rad_s, gyro_blamed=True)
        elif drifting and modest and not own["repeated"]:
            self._restart(index, drift_lab_rad_s, gyro_blamed=False)
        elif own["miss_lab_rad"] @ own["first_miss_lab_rad"] < 0 and _size(own["miss_lab_rad"]) < _SMALL_RAD:
            self._allow_for(own, own["miss_lab_rad"] / 4)
        elif confirmed or (own["heading_only"] and device.name not in estimate.frame_sensors):
            # A magnet passes; but a north that never was the rig's will not come right.
            lasting = proven != own["heading_only"] and lasted_s > _ISOLATE_S
            if lasting and estimate.is_covered(device):
                own["rejected_in_a_row"] = 0
                context.fault("sensor_disagrees", f"{device.name} disagrees with the other sensors", device)
        elif drifting and lasted_s > _PLAIN_S and (cause := self._cause(drift_lab_rad_s, [index])):
            self._give_up(f"{device.name} does not turn as the gyro and the torque say{cause}", [device])
        elif own["heading_only"] and lasted_s > _MAGNET_S and _size(own["miss_lab_rad"]) < _SMALL_RAD:
            self._restart(index, own["miss_lab_rad"] / lasted_s, gyro_blamed=False)
        elif not self._driven and lasted_s > self._patience_s(own):
            # Nothing is flown by the estimate, so the sensor that has no rival gets its way.
            self._count_restart(f"{device.name} had been rejected for {lasted_s:.2f} s")
            estimate.align()

    @staticmethod
    def _is_lag(own: Record) -> bool:
        """Whether the miss lies along the turn, as that from a delay does."""
        rate_lab_rad_s = np.array(rotate(quat(own["attitude"]), vec(own["rate_rad_s"])))
        return bool(
            abs(own["miss_lab_rad"] @ rate_lab_rad_s)
            > 0.9 * _size(own["miss_lab_rad"]) * _size(rate_lab_rad_s)
        )

    @staticmethod
    def _patience_s(own: Record) -> float:
        if (
            own["rejected_since_ns"] - own["agreed_ns"] > 1e9 * (_PLAIN_S + 3 * own["period_s"])
            and not own["heading_only"]
        ):
            return _LEAST_PATIENCE_S  # Nobody saw it jump: the gyro may have strayed in the gap.
        most_s = _MAGNET_S if own["heading_only"] else _PATIENCE_S
        return float(min(most_s, _LEAST_PATIENCE_S + 2 * own["agreed"] * own["period_s"]))

    def _restart(self, index: int, drift_lab_rad_s: Array, gyro_blamed: bool) -> None:
        """Lets the sensor back in, by doubting whatever could explain its miss."""
        estimate, own = self._estimate, self._estimate.observations[index]
        name, gyro, miss_lab_rad = estimate.devices[index].name, estimate.gyro, own["miss_lab_rad"].copy()
        self._troubled_s, own["rejected_in_a_row"] = self._t_s, 0
        estimate.disbelieve_rig()
        estimate.doubt_gyro(2 * miss_lab_rad, 2 * drift_lab_rad_s)
        estimate.doubt_sensor(index, _size(miss_lab_rad), mount_too=False)
        if gyro is None:
            return
        if gyro_blamed and self._spare_sees(drift_lab_rad_s):
            self._drop_gyro(gyro, f"{gyro.name} disagrees with {name} and with the other gyro")
            return
        cause = self._cause(drift_lab_rad_s, [index])
        too_often = self._count_restart(
            f"{name} and {gyro.name} drifted apart at {_in_deg_s(drift_lab_rad_s)}"
        )
        too_fast = gyro_blamed and _size(drift_lab_rad_s) > 1.5 * estimate.filter["bias_limit_rad_s"]
        if (self._driven and (too_often or too_fast)) or (too_often and cause):
            self._give_up(f"{gyro.name} and {name} keep disagreeing{cause}", [gyro] * gyro_blamed)

    def hear_limit(self) -> None:
        """The sensors ask for more bias, or more error of gain, than the gyro could have."""
        estimate, gyro = self._estimate, self._estimate.gyro
        if gyro is None or (not self._driven and self._t_s < self._limited_s + _PLAIN_S):
            return
        self._limited_s, pull_lab_rad_s = self._t_s, estimate.filter["pull_lab_rad_s"]
        read_rad_s = estimate.gyros[estimate.strapdown["gyro"]]["rate_rad_s"]
        wanted_lab_rad_s = self._in_lab(estimate.filter["rate_rad_s"] - read_rad_s) + pull_lab_rad_s
        detail = (
            f"{gyro.name} and {' and '.join(estimate.frame_sensors)} differ by {_in_deg_s(wanted_lab_rad_s)}"
        )
        detail += self._cause(np.zeros(3)) or "; check the gyro's mount_quat, range and bias"
        sensors = [device for device in estimate.devices if device.name in estimate.frame_sensors]
        blamed = all(map(estimate.is_covered, sensors)) or self._blames_gyro(wanted_lab_rad_s)
        self._give_up(detail, [gyro] if blamed else sensors)

    def hear_gyros(self) -> None:
        """Two gyros differ. The attitude sensors decide if they see that axis, and else the torque does."""
        estimate, gyros = self._estimate, self._context.rig.of(Gyro)
        index, used = int(np.argmax(estimate.gyros["apart_rad"])), estimate.gyro
        assert used is not None
        apart_lab_rad_s = self._in_lab(self._spare_leads_rad_s()[index])
        if len(beyond(apart_lab_rad_s[None] / _size(apart_lab_rad_s), self._seen())):
            used_is_wrong = self._blames_gyro(apart_lab_rad_s)
        else:
            used_is_wrong = self.has_just_doubted
        if used_is_wrong:
            self._drop_gyro(
                used, f"{used.name} disagrees with {gyros[index].name} and with the platform's motion"
            )
        elif estimate.gyros["apart_rad"][index] > _SPARE_WRONG_RAD:
            estimate.gyros["apart_rad"][index] = 0.0
            self._context.fault(
                "sensor_disagrees", f"{gyros[index].name} disagrees with {used.name}", gyros[index]
            )

    def _drop_gyro(self, gyro: Device, detail: str) -> None:
        self._restarts_s.clear()
        self._context.fault("sensor_disagrees", detail, gyro)

    def _give_up(self, detail: str, culprits: Sequence[Device]) -> None:
        """The platform is stopped without the devices that are at fault, if it is known which."""
        context, estimate = self._context, self._estimate
        if estimate.gyro in culprits and context.health.working("gyro").sum() > 1:
            self._drop_gyro(culprits[0], detail)
            return
        self.complaint = detail
        if self._driven:
            context.fault("estimator_lost", detail)
            for device in culprits:
                context.health.isolate(device)
            if culprits and estimate.gyro not in culprits:
                estimate.use(estimate.gyro)  # What they taught of the gyro is wrong.
            estimate.change_gyro()

    def _count_restart(self, detail: str) -> bool:
        self._restarted_s = self._t_s
        self._restarts_s.append(self._t_s)
        self._context.fault("estimator_reset", detail)
        return len(self._restarts_s) == _RESTARTS and self._t_s - self._restarts_s[0] < _RESTARTS_WITHIN_S

    def _cause(self, drift_lab_rad_s: Array, indices: list[int] | None = None) -> str:
        filter_ = self._estimate.filter
        by_sensor_lab_rad_s = (
            self._in_lab(filter_["rate_rad_s"]) + filter_["pull_lab_rad_s"] + drift_lab_rad_s
        )
        return cause_of_drift(
            self._in_lab(filter_["measured_rad_s"]), by_sensor_lab_rad_s, self._seen(indices)
        )

    def _blames_gyro(self, drift_lab_rad_s: Array) -> bool:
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
        commanded_rad_s = _size(estimate.strapdown["commanded_rad_s"])
        defies_torque = _size(unexplained_rad_s) > max(0.7 * commanded_rad_s, 0.3 * _size(drift_lab_rad_s))
        by_torque = defies_torque or _matches(self._in_lab(unexplained_rad_s), drift_lab_rad_s)
        return by_torque or self._spare_sees(drift_lab_rad_s)

    def _spare_leads_rad_s(self) -> Array:
        rates_rad_s = self._estimate.gyros["rate_rad_s"]
        return np.asarray(rates_rad_s - rates_rad_s[self._estimate.strapdown["gyro"]])

    def _spare_sees(self, drift_lab_rad_s: Array) -> bool:
        leads_rad_s = self._spare_leads_rad_s()[self._context.health.working("gyro")]
        return any(_matches(self._in_lab(lead_rad_s), drift_lab_rad_s) for lead_rad_s in leads_rad_s)

    def _seconded(self, index: int) -> bool:
        """Whether another sensor is rejected for the same miss."""
        observations = self._estimate.observations
        miss_lab_rad, recent_ns = (
            observations["miss_lab_rad"][index],
            observations["t_ns"][index] - 500_000_000,
        )
        return any(
            _matches(miss_lab_rad, other["miss_lab_rad"]) and _matches(other["miss_lab_rad"], miss_lab_rad)
            for at, other in enumerate(observations)
            if at != index
            and other["rejected_in_a_row"] > 1
            and other["t_ns"] > recent_ns
            and not other["heading_only"]
        )

    def _confirmed(self, index: int) -> bool:
        """Whether others that agree with the filter see the axis of this sensor's miss, and well enough."""
        own = self._estimate.observations[index]
        miss_lab_rad = own["miss_lab_rad"] if own["rejected_in_a_row"] else own["lean_lab_rad"]
        witnesses = [at for at in self._agreeing() if at != index]
        sharp = [
            at for at in witnesses if self._estimate.observations["scatter_rad"][at] < 2 * _size(miss_lab_rad)
        ]
        return not len(beyond(miss_lab_rad[None] / (_size(miss_lab_rad) + 1e-12), self._seen(sharp)))

    def _agreeing(self) -> list[int]:
        observations = self._estimate.observations
        age_s = (self._estimate.filter["t_ns"] - observations["agreed_ns"]) / 1e9 - observations["delay_s"]
        recent = (age_s < 0.1 + 3 * observations["period_s"]) & (observations["agreed"] > 0)
        return list(map(int, np.flatnonzero(recent & (observations["rejected_in_a_row"] < 2))))

    def _seen(self, indices: list[int] | None = None) -> Array:
        """The lab axes that these sensors see, or by default all that agree; and those of the bearing."""
        observations = self._estimate.observations[self._agreeing() if indices is None else indices]
        rows = observations["sensitivity_lab"]
        rows[observations["heading_only"], :, :2] = 0.0
        return span([locked_axes(self._context.rig), rows[rows_in_use(observations)]])

    def _in_lab(self, body: Array) -> Array:
        return np.array(rotate(quat(self._estimate.filter["quat"]), vec(body)))


def _is_drift(own: Record, lasted_s: float) -> bool:
    """Whether the miss has grown steadily from nothing. A jump comes at once, and noise goes to and fro."""
    grown_rad = _size(own["miss_lab_rad"] - own["first_miss_lab_rad"])
    steady = own["path_rad"] < 1.5 * (grown_rad + own["rejected_in_a_row"] * own["scatter_rad"])
    unseen_s = (own["rejected_since_ns"] - own["agreed_ns"]) / 1e9
    from_nothing = (
        _size(own["first_miss_lab_rad"]) < 1.5 * own["gate_rad"] + 2 * grown_rad * unseen_s / lasted_s
    )
    from_nothing |= _size(own["miss_lab_rad"]) > 3 * _size(own["first_miss_lab_rad"])
    return bool(grown_rad > 5 * own["scatter_rad"] and steady and from_nothing)


def _matches(evidence: Array, claim: Array) -> bool:
    return bool(evidence @ claim > 0.3 * (claim @ claim))


def _size(vector: Array) -> float:
    return math.hypot(*vector)


def _in_deg_s(rate_rad_s: Array) -> str:
    return f"{math.degrees(_size(rate_rad_s)):.1f} deg/s"
