"""Decides who is wrong when a sensor and the filter disagree. docs/estimator.md has the cases as a table."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from airbearing.core.messages import ARMED, BRAKING
from airbearing.core.records import Record
from airbearing.core.vector import Array
from airbearing.drivers.device import Device
from airbearing.drivers.devices.gyro import Gyro
from airbearing.flight.context import Context
from airbearing.flight.estimation._belief import BIAS, GAIN
from airbearing.flight.estimation._estimate import Estimate
from airbearing.flight.estimation._evidence import Evidence, is_drift, is_modest, size
from airbearing.flight.estimation._frame import beyond

_RESTARTS, _RESTARTS_WITHIN_S = 3, 30.0
_SETTLING_S = 1.0
_ISOLATE_S = 1.0
_FROZEN_S, _PLAIN_S = 0.5, 0.2
_LEAST_PATIENCE_S, _PATIENCE_S, _MAGNET_S = 0.4, 5.0, 10.0
_PROVEN_READINGS = 5
_LEAN_S, _SWING_S = 1.0, 5.0
_LONG_DELAY_S = 0.25
_SPARE_WRONG_RAD = math.radians(2)
_SMALL_RAD = math.radians(10)


class Referee:
    def __init__(self, context: Context, estimate: Estimate) -> None:
        self._context, self._estimate, self._evidence = context, estimate, Evidence(context, estimate)
        self._restarts_s, self._pinned_s = deque[float](maxlen=_RESTARTS), deque[float](maxlen=_RESTARTS)
        self._troubled_s = self._restarted_s = self._limited_s = -math.inf
        self._leant_s = [-math.inf] * len(estimate.devices)
        self.complaint: str | None = None
        """Why gyro and sensors cannot both be right. It stands until the operator clears it."""

    @property
    def _t_s(self) -> float:
        return float(self._context.state["t_s"])

    @property
    def _driven(self) -> bool:
        """By the estimate. The nudge test goes by the gyro alone, and gives its own verdict on it."""
        context = self._context
        return context.mode[0] == BRAKING or (
            context.mode[0] == ARMED and not context.active.guidance.OPEN_LOOP
        )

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
        since_s = self._t_s - self._leant_s[index]
        swung = lean_lab_rad @ own["last_lean_lab_rad"] < 0 and since_s < _SWING_S
        own["last_lean_lab_rad"], self._leant_s[index] = lean_lab_rad, self._t_s
        if swung:
            self._allow_for(own, lean_lab_rad)
            return
        defines = estimate.devices[index].name in estimate.frame_sensors
        own_fault = not defines and self._evidence.confirmed(index)
        estimate.doubt_sensor(index, size(lean_lab_rad), own_fault)
        if not own_fault:
            self._troubled_s = self._t_s
            grown_in_s = min(since_s, max(_LEAN_S, 10 * own["period_s"]))
            estimate.doubt_gyro(lean_lab_rad, lean_lab_rad / max(grown_in_s, _PLAIN_S))
            if self._keeps_leaning_at_limit():
                self.hear_limit()

    def _keeps_leaning_at_limit(self) -> bool:
        """Each doubt lets gains and delay swallow the miss anew, so no reading would ever be rejected."""
        filter_ = self._estimate.filter
        if (
            size(filter_["nominal"][BIAS:GAIN] - filter_["known_bias_rad_s"])
            > 0.95 * filter_["bias_limit_rad_s"]
        ):
            self._pinned_s.append(self._t_s)
        return len(self._pinned_s) == _RESTARTS and self._t_s - self._pinned_s[0] < _LEAN_S

    @staticmethod
    def _allow_for(own: Record, swing_lab_rad: Array) -> None:
        """An error that goes to and fro is not the gyro's or the mount's, and no jump: it is slow noise."""
        own["slack_rad"] = math.hypot(own["slack_rad"], 2 * size(swing_lab_rad))
        own["lean"] = own["lean_lab_rad"] = own["rejected_in_a_row"] = 0

    def _hear_dispute(self, index: int, own: Record) -> None:
        context, estimate, device = self._context, self._estimate, self._estimate.devices[index]
        lasted_s = max(own["t_ns"] - own["rejected_since_ns"], 1) / 1e9
        drift_lab_rad_s = (own["miss_lab_rad"] - own["first_miss_lab_rad"]) / lasted_s
        drifting, proven = is_drift(own, lasted_s), own["agreed"] >= _PROVEN_READINGS
        if own["screened"] or (own["heading_only"] and own["wander_rad"] > _SMALL_RAD):
            return
        if own["repeated"] and device.is_noisy:
            if lasted_s > _FROZEN_S:
                context.fault(
                    "frozen_sensor", f"{device.name} repeats one value while the gyro turns", device
                )
        elif proven and self._evidence.seconded(index):
            self._restart(index, drift_lab_rad_s, gyro_blamed=drifting)
        elif drifting and self._evidence.blames_gyro(drift_lab_rad_s):
            self._restart(index, drift_lab_rad_s, gyro_blamed=True)
        elif (
            drifting
            and (is_modest(own, drift_lab_rad_s) or self._follows_restart(own) or self._is_bent(own))
            and not own["repeated"]
        ):
            self._restart(index, drift_lab_rad_s, gyro_blamed=False)
        elif own["miss_lab_rad"] @ own["first_miss_lab_rad"] < 0 and size(own["miss_lab_rad"]) < _SMALL_RAD:
            self._allow_for(own, own["miss_lab_rad"] / 4)
        elif self._evidence.confirmed(index) or (
            own["heading_only"] and device.name not in estimate.frame_sensors
        ):
            # A magnet passes; but a north that never was the rig's will not come right.
            lasting = proven != own["heading_only"] and lasted_s > _ISOLATE_S
            if lasting and estimate.is_covered(device):
                own["rejected_in_a_row"] = 0
                context.fault("sensor_disagrees", f"{device.name} disagrees with the other sensors", device)
        elif drifting and lasted_s > _PLAIN_S and (cause := self._evidence.cause(drift_lab_rad_s, [index])):
            self._give_up(f"{device.name} does not turn as the gyro and the torque say{cause}", [device])
        elif own["heading_only"] and lasted_s > _MAGNET_S and size(own["miss_lab_rad"]) < _SMALL_RAD:
            self._restart(index, own["miss_lab_rad"] / lasted_s, gyro_blamed=False)
        elif not self._driven and lasted_s > self._patience_s(own):
            # Nothing is flown by the estimate, so the sensor that has no rival gets its way.
            self._count_restart(f"{device.name} had been rejected for {lasted_s:.2f} s")
            estimate.align()

    def _follows_restart(self, own: Record) -> bool:
        """Whether the dispute began as the last restart settled, so that it may have learnt a wrong bias."""
        return bool(0 < own["rejected_since_ns"] / 1e9 - self._restarted_s < _SETTLING_S)

    def _is_bent(self, own: Record) -> bool:
        """While the rate grows evenly, a bias looks like a delay. A long one that no longer fits was that."""
        return abs(self._estimate.learnt_delay_s(own)) > _LONG_DELAY_S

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
        estimate.doubt_sensor(index, size(miss_lab_rad), mount_too=False)
        if (gyro_blamed and gyro is not None) or self._is_bent(own):
            estimate.forget_delay(own)
        if gyro is None:
            return
        if gyro_blamed and self._evidence.spare_sees(drift_lab_rad_s):
            self._drop_gyro(gyro, f"{gyro.name} disagrees with {name} and with the other gyro")
            return
        cause = self._evidence.cause(drift_lab_rad_s, [index])
        too_often = self._count_restart(
            f"{name} and {gyro.name} drifted apart at {_in_deg_s(drift_lab_rad_s)}"
        )
        too_fast = gyro_blamed and size(drift_lab_rad_s) > 1.5 * estimate.filter["bias_limit_rad_s"]
        if (self._driven and (too_often or too_fast)) or (too_often and cause):
            self._give_up(f"{gyro.name} and {name} keep disagreeing{cause}", [gyro] * gyro_blamed)

    def hear_limit(self) -> None:
        """The sensors ask for more bias, or more error of gain, than the gyro could have."""
        estimate, gyro = self._estimate, self._estimate.gyro
        if gyro is None or (not self._driven and self._t_s < self._limited_s + _PLAIN_S):
            return
        self._limited_s, pull_lab_rad_s = self._t_s, estimate.filter["pull_lab_rad_s"]
        read_rad_s = estimate.gyros[estimate.strapdown["gyro"]]["rate_rad_s"]
        wanted_lab_rad_s = self._evidence.in_lab(estimate.filter["rate_rad_s"] - read_rad_s) + pull_lab_rad_s
        detail = (
            f"{gyro.name} and {' and '.join(estimate.frame_sensors)} differ by {_in_deg_s(wanted_lab_rad_s)}"
        )
        detail += self._evidence.cause(np.zeros(3)) or "; check the gyro's mount_quat, range and bias"
        sensors = [device for device in estimate.devices if device.name in estimate.frame_sensors]
        blamed = all(map(estimate.is_covered, sensors)) or self._evidence.blames_gyro(wanted_lab_rad_s)
        self._give_up(detail, [gyro] if blamed else sensors)

    def hear_gyros(self) -> None:
        """Two gyros differ. The attitude sensors decide if they see that axis, and else the torque does."""
        estimate, gyros = self._estimate, self._context.rig.of(Gyro)
        index, used = int(np.argmax(estimate.gyros["apart_rad"])), estimate.gyro
        assert used is not None
        apart_lab_rad_s = self._evidence.in_lab(self._evidence.spare_leads_rad_s()[index])
        if len(beyond(apart_lab_rad_s[None] / size(apart_lab_rad_s), self._evidence.seen())):
            used_is_wrong = self._evidence.blames_gyro(apart_lab_rad_s)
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


def _in_deg_s(rate_rad_s: Array) -> str:
    return f"{math.degrees(size(rate_rad_s)):.1f} deg/s"
