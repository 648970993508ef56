"""Feedback straight from the angles of gimballed star trackers (Meyer's example 7, eq. 34 and 35):

    z = −k1 Σ [B g(β − β⁰) + C g(γ − γ⁰)] − k2 ω,    g(q) = clip(q/φs, ±1)

where β̇ = B·ω and γ̇ = C·ω, and β⁰ and γ⁰ are the angles at the reference attitude. The sum is over the
trackers that see their stars. The form `inner` leaves out the outer gimbals; `oao` leaves tan β out of C, as
the Orbiting Astronomical Observatory did, and so is no longer the gradient of an error function.
"""

from typing import Literal

from airbearing.core.errors import InputError
from airbearing.core.kernels import kernel
from airbearing.core.records import Record, Records, layout, records_from
from airbearing.core.rotation import compose, quat, rotate, unrotate, wrapped
from airbearing.core.vector import ZERO, clamp, vec
from airbearing.drivers.devices.gimballed_tracker import GimballedTracker, gimbal_angles, gimbal_slopes
from airbearing.flight.context import Context, UnsuitableError
from airbearing.flight.law import CompiledLaw, Defaults
from airbearing.flight.laws import _meyer
from airbearing.flight.laws._meyer import command
from airbearing.flight.tuning import Tuning

_TRACKER = layout(mount_quat=4, star_lab=3, use_outer=bool, use_tangent=bool)


@kernel
def _torque(
    state: Record, gains: Record, values: Record, trackers: Records, readings: Records, watches: Records
) -> None:
    gradient, values.stars = ZERO, 0.0
    for index in range(len(trackers)):
        tracker, reading = trackers[index], readings[index]
        if not (watches[index].usable and reading.valid):
            continue
        mount = quat(tracker.mount_quat)
        inner_rad, outer_rad = gimbal_angles(
            unrotate(compose(quat(state.reference_quat), mount), vec(tracker.star_lab))
        )
        inner, outer = gimbal_slopes(reading.inner_rad if tracker.use_tangent else 0.0, reading.outer_rad)
        own = inner * clamp((reading.inner_rad - inner_rad) / gains.saturation_rad, 1.0)
        if tracker.use_outer:
            own = own + outer * clamp(wrapped(reading.outer_rad - outer_rad) / gains.saturation_rad, 1.0)
        gradient = gradient + rotate(mount, own)
        values.stars += 1.0
    command(state, gains, gradient)


class GimbalAngles(CompiledLaw["GimbalAngles.Gains"]):
    class Gains(_meyer.SaturatedGains):
        form: Literal["both", "inner", "oao"] = "both"

    KERNEL = _torque
    VALUES = {"stars": float}

    def __init__(self, context: Context, name: str) -> None:
        self._trackers, kind = records_from(_TRACKER, context.rig.of(GimballedTracker)), GimballedTracker.KIND
        if len(self._trackers) < 2:
            raise UnsuitableError("it needs at least two gimballed trackers")
        super().__init__(context, name, self._trackers, context.readings[kind], context.watches[kind])

    def defaults(self, given: Gains, tuning: Tuning) -> Defaults:
        return _meyer.saturated_defaults(given, tuning, terms=len(self._trackers))

    def take_gains(self, gains: Gains) -> None:
        if gains.form == "inner" and len(self._trackers) < 3:
            raise InputError("the form 'inner' of gimbal_angles needs three gimballed trackers")
        super().take_gains(gains)
        self._trackers["use_outer"] = gains.form != "inner"
        self._trackers["use_tangent"] = gains.form != "oao"
