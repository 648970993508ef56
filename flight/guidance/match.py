"""Matches a tumbling target's attitude and rate, as the observer estimates them."""

import math

from airbearing.core.commands import Command, CommandError
from airbearing.core.kernels import bind, kernel
from airbearing.core.records import Record, layout, new_record
from airbearing.core.rotation import quat, tilt_of
from airbearing.core.tables import Positive
from airbearing.core.vector import vec
from airbearing.flight.components import Guidance
from airbearing.flight.context import Context, UnsuitableError
from airbearing.flight.guidance._boresight import TILT_SHARE
from airbearing.flight.guidance._reference import arrived, set_reference
from airbearing.flight.safety.alarms import Alarms
from airbearing.flight.targets._target_sensors import sample_period_s
from airbearing.flight.targets.observer import Observer

_COAST_S, _COAST_SAMPLES = 3.0, 20


class _Match(Command):
    """Turns with the target, so that the platform's axes stay parallel to the target's."""

    NAME = "match"

    tolerance_rad: Positive = math.radians(0.5)
    coast_s: Positive | None = None
    """How long to follow the estimate with no reading. By default 3 s or 20 readings, whichever is longer."""


class Match(Guidance):
    COMMAND = _Match
    MATCHES_TARGET = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._observer = context.component(Observer)
        if context.rig.body.bearing == "yaw":
            raise UnsuitableError("a bearing that turns only in yaw cannot match a tumbling target")
        self._limits = new_record(
            layout(coast_s=float, tilt_rad=float), tilt_rad=TILT_SHARE * context.rig.tilt_limit_rad
        )
        self._follow = bind(_follow, context.state, self._observer.estimate, self._limits)
        self.update = self._update

    def start(self, command: _Match) -> None:
        sample_s = sample_period_s(self.context.rig, self._observer.sensor)
        coast_s = command.coast_s or max(_COAST_S, _COAST_SAMPLES * sample_s)
        self._check(coast_s)
        self._limits["coast_s"], self._tolerance_rad = coast_s, command.tolerance_rad

    def done(self) -> bool:
        return arrived(self.context.state, self._tolerance_rad)

    def _update(self) -> None:
        if not self._follow():
            if self._observer.estimate["age_s"] > self._limits["coast_s"]:
                what = f"{self._observer.sensor.name} has lost the target"
                self.context.component(Alarms).sound("tracking_lost", what)
            self._check(self._limits["coast_s"])

    def _check(self, coast_s: float) -> None:
        estimate, name = self._observer.estimate, self._observer.sensor.name
        if not estimate["known"]:
            raise CommandError(f"{name} has not seen the target yet")
        if estimate["age_s"] > coast_s:
            raise CommandError(f"{name} has not seen the target for {estimate['age_s']:.3g} s")
        if (tilt_rad := tilt_of(quat(estimate["quat"]))) > self._limits["tilt_rad"]:
            raise CommandError(
                f"the target is tilted {math.degrees(tilt_rad):.1f} deg, too near the tilt limit"
            )


@kernel
def _follow(state: Record, estimate: Record, limits: Record) -> bool:
    q = quat(estimate.quat)
    set_reference(state, q, vec(estimate.rate_rad_s), vec(estimate.acceleration_rad_s2))
    return bool(estimate.age_s <= limits.coast_s and tilt_of(q) <= limits.tilt_rad)
