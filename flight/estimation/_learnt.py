"""The channel `/learnt`: how each sensor differs from the rig, with a warning once that matters."""

import math

from airbearing.core.kernels import bind, kernel
from airbearing.core.records import Record, Records, layout
from airbearing.core.vector import ZERO, Vec, inline, norm, put, unit, vec
from airbearing.drivers.device import Device
from airbearing.drivers.devices.gyro import Gyro
from airbearing.flight.context import Context
from airbearing.flight.estimation._belief import BUILT, GAIN, expect, gain_error
from airbearing.flight.estimation._estimate import Estimate
from airbearing.flight.estimation._frame import aid_of, locked_axes
from airbearing.flight.estimation._fusion import fill_offsets
from airbearing.flight.estimation._observation import delay_state, offsets_rad, row_of
from airbearing.flight.estimation._strapdown import IDEAL_RAD_S

_LEARNT = layout(
    in_use=bool,
    noise_ratio=float,
    disagreement_rad=float,
    mount_error_rad=3,
    delay_s=float,
    # The rest is not logged.
    least_noise=float,
    reviews=3,  # For how many in a row each sort of warning has been due.
    news=int,
    told=int,
)
_MISALIGNED, _NOISY, _LATE = 1, 2, 4
_SURE_SIGMAS = 8.0
_REVIEWS = 6
_NOISY_RATIO, _NOISE_SAMPLES = 3.0, 20
_LATE_S = 0.01
_MISALIGNED_RAD, _GYRO_MISALIGNED_RAD = math.radians(0.05), math.radians(0.5)
_IDEAL_RAD = math.radians(0.005)
"""Noise is compared with no less than this, since a rig may state none."""
_LAPSE_S, _LAPSE_READINGS = 0.3, 3
_ADVICE = "`airbearing calibrate sensors` gives lines for the rig"


class Learnt:
    def __init__(self, context: Context, estimate: Estimate) -> None:
        self._context, self._estimate, gyros = context, estimate, context.rig.of(Gyro)
        self._devices: list[Device] = [*estimate.devices, *gyros]
        names, hidden = [device.name for device in self._devices], (_LEARNT.names or ())[5:]
        self._records = records = context.frame.records("/learnt", _LEARNT, names, sparse=True, hide=hidden)
        self.references = records[: len(estimate.devices)]
        self.references["least_noise"] = [max(aid_of(d).noise_rad(d), _IDEAL_RAD) for d in estimate.devices]
        records["least_noise"][len(estimate.devices) :] = IDEAL_RAD_S
        parts = (
            estimate.filter,
            estimate.beliefs[BUILT],
            estimate.observations,
            estimate.strapdown,
            estimate.gyros,
        )
        self._review = bind(_review, *parts, records)

    def review(self) -> None:
        if self._review():
            for device, record in zip(self._devices, self._records, strict=True):
                self._warn(device, record)

    def noise_ratio(self, device: Device) -> float:
        return float(self._records["noise_ratio"][self._devices.index(device)])

    def _warn(self, device: Device, record: Record) -> None:
        news, name, fault = record["news"], device.name, self._context.fault
        if news & _MISALIGNED:
            frame = [other for other in self._estimate.frame_sensors if other != name]
            frame += ["the bearing"] * bool(len(locked_axes(self._context.rig)))
            off = f"{math.degrees(record['disagreement_rad']):.2f} deg"
            fault(
                "sensor_misaligned",
                f"{name} is misaligned with {' and '.join(frame)} by {off}; {_ADVICE}",
                device,
            )
        if news & _NOISY:
            fault(
                "sensor_noisy",
                f"{name} has {record['noise_ratio']:.1f} times the rig's noise; {_ADVICE}",
                device,
            )
        if news & _LATE:
            delay_ms, older = abs(1e3 * record["delay_s"]), "more" if record["delay_s"] > 0 else "less"
            fault("sensor_late", f"{name} has {delay_ms:.0f} ms {older} delay than stated; {_ADVICE}", device)


@kernel
def _review(
    filter_: Record, built: Record, observations: Records, strapdown: Record, gyros: Records, records: Records
) -> bool:
    """Says whether there is `news`."""
    filter_.tilt_disagreement_rad, any_news = 0.0, False
    for index in range(len(records)):
        record, gyro = records[index], index - len(observations)
        if gyro < 0:
            found = _of_reference(filter_, built, observations[index], record)
        else:
            record.in_use = filter_.has_gyro and gyro == strapdown.gyro
            found = _of_gyro(filter_, built, record) if record.in_use else 0
            stated_rad_s = max(math.sqrt(gyros[gyro].stated_variance), record.least_noise)
            record.noise_ratio = max(
                1.0, math.sqrt(gyros[gyro].learnt_variance) / stated_rad_s * (gyros[gyro].squares > 0)
            )
        found |= _NOISY if record.noise_ratio > _NOISY_RATIO else 0
        for sort in range(3):
            record.reviews[sort] = record.reviews[sort] + 1.0 if found >> sort & 1 else 0.0
            found &= ~(1 << sort) if record.reviews[sort] < _REVIEWS else ~0
        record.news, record.told = found & ~record.told, record.told | found
        any_news = any_news or record.news != 0
    return any_news


@inline
def _of_reference(filter_: Record, built: Record, observation: Record, record: Record) -> int:
    lapse_s = _LAPSE_S + _LAPSE_READINGS * observation.period_s
    record.in_use = (
        observation.agreed > 0
        and (filter_.t_ns - observation.agreed_ns) * 1e-9 < lapse_s + observation.delay_s
    )
    # Mount and lab cannot be told apart until the body turns, but what they add up to is seen at once.
    seen_lab_rad, variance, sensitivity = ZERO, 0.0, filter_.sensitivity[0]
    record.noise_ratio = 1.0
    for row in range(observation.rows):
        fill_offsets(sensitivity, observation, row, filter_.states)
        offset_rad, by_turn = 0.0, row_of(observation.sensitivity_lab, row)
        for state in range(filter_.states):
            offset_rad += sensitivity[state] * filter_.nominal[state]
        seen_lab_rad = seen_lab_rad + unit(by_turn) * (offset_rad / max(norm(by_turn), 0.3))
        variance += expect(built, sensitivity, filter_.states)[1] / max(norm(by_turn), 0.3) ** 2
        stated = max(observation.variance[row], _IDEAL_RAD**2)
        if observation.samples > _NOISE_SAMPLES:
            record.noise_ratio = max(record.noise_ratio, math.sqrt(observation.learnt_variance[row] / stated))
    record.disagreement_rad = norm(seen_lab_rad)
    put(record.mount_error_rad, offsets_rad(observation, filter_.nominal)[0])
    if filter_.free_axes[0] and observation.agreed and not observation.heading_only:
        tilt_rad = math.hypot(seen_lab_rad.x, seen_lab_rad.y)
        filter_.tilt_disagreement_rad = max(filter_.tilt_disagreement_rad, tilt_rad)
    matters_rad = max(_MISALIGNED_RAD, 2.0 * record.least_noise, _SURE_SIGMAS * math.sqrt(variance))
    delay = delay_state(observation)
    steady = abs(filter_.nominal[delay] - record.delay_s) < 0.1 * abs(record.delay_s)
    record.delay_s = filter_.nominal[delay]
    late = steady and abs(record.delay_s) > max(
        _LATE_S, 2.0 * _SURE_SIGMAS * math.sqrt(built.covariance[delay, delay])
    )
    return (_MISALIGNED if record.disagreement_rad > matters_rad else 0) | (_LATE if late else 0)


@inline
def _of_gyro(filter_: Record, built: Record, record: Record) -> int:
    """A turn of its mount is the skew part of its gain errors."""
    gains, covariance = gain_error(filter_.nominal), built.covariance
    put(
        record.mount_error_rad, Vec(gains.y.z - gains.z.y, gains.z.x - gains.x.z, gains.x.y - gains.y.x) * 0.5
    )
    record.disagreement_rad, sure = norm(vec(record.mount_error_rad)), False
    for axis in range(3):
        one, other = (
            GAIN + 3 * ((axis + 1) % 3) + (axis + 2) % 3,
            GAIN + 3 * ((axis + 2) % 3) + (axis + 1) % 3,
        )
        variance = 0.25 * (covariance[one, one] + covariance[other, other] - 2.0 * covariance[one, other])
        sure = sure or record.mount_error_rad[axis] ** 2 > _SURE_SIGMAS**2 * variance
    return _MISALIGNED if sure and record.disagreement_rad > _GYRO_MISALIGNED_RAD else 0
