"""Runs the wheels up and lets them coast, one way and then the other, on a seated platform."""

import math
from collections.abc import Iterator

import numpy as np

from airbearing.core.commands import Command, CommandError
from airbearing.core.tables import Positive
from airbearing.core.vector import norm, vec
from airbearing.drivers.devices.wheel import Wheel
from airbearing.flight.bringup.motors import Drive
from airbearing.flight.components import Guidance
from airbearing.flight.context import Context, UnsuitableError
from airbearing.flight.guidance._reference import attitude, rest_at

_SPEED_SHARES = (0.8, -0.4)
_TORQUE_SHARE = 0.7
_LONGEST_RUN_UP_S = 20.0
_SEATED_RAD_S = math.radians(2)


class _CoastTest(Command):
    """Runs the wheels up and lets them coast, for `calibrate wheels`. Seat the platform first."""

    NAME = "coast_test"

    coast_s: Positive = 25.0
    """In each direction."""


class CoastTest(Guidance):
    COMMAND = _CoastTest
    OPEN_LOOP = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._wheels = context.rig.of(Wheel)
        if not self._wheels:
            raise UnsuitableError("the rig has no wheels")
        self._drives = [Drive(context, wheel) for wheel in self._wheels]

    def start(self, command: _CoastTest) -> None:
        self._steps, self._finished = self._run(command.coast_s), False

    def update(self) -> None:
        state = self.context.state
        rest_at(state, attitude(state))
        self.context.bus.commands["wheel"][:] = 0
        if not self._finished and norm(vec(state["rate_rad_s"])) > _SEATED_RAD_S:
            raise CommandError("the platform turns; seat it on its pedestal first")
        next(self._steps, None)

    def done(self) -> bool:
        return self._finished

    def _run(self, coast_s: float) -> Iterator[None]:
        for share in _SPEED_SHARES:
            yield from self._run_to(share)
            yield from self._ticks(coast_s)
        yield from self._run_to(0.0)
        self._finished = True

    def _run_to(self, share: float) -> Iterator[None]:
        context = self.context
        speeds_rad_s = context.readings["wheel"]["speed_rad_s"]
        goals_rad_s = share * np.array([wheel.max_speed_rad_s for wheel in self._wheels])
        signs = np.sign(goals_rad_s - speeds_rad_s)
        for _ in self._ticks(_LONGEST_RUN_UP_S):
            signs *= (signs * (goals_rad_s - speeds_rad_s) > 0) & context.watches["wheel"]["usable"]
            if not signs.any():
                return
            for index in np.flatnonzero(signs):
                self._drives[index].push(signs[index] * _TORQUE_SHARE * self._wheels[index].max_torque_nm)
            yield

    def _ticks(self, duration_s: float) -> Iterator[None]:
        end_s = self.context.state["t_s"] + duration_s
        while self.context.state["t_s"] < end_s:
            yield
