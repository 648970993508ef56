"""Automatic balancing: weigh the imbalance, move the sliders, and repeat until nothing is left to move.

Level, only the sideways offset gives a torque. Tilted one way and then the other, the vertical offset does.
A last round at level takes out what the vertical slider has added sideways.
"""

import math
from collections.abc import Generator
from typing import Any, TypeAlias

import numpy as np

from airbearing.core.commands import CommandError
from airbearing.core.records import layout
from airbearing.core.rotation import Quat, compose, from_rotvec
from airbearing.core.tables import NonNegative, Positive
from airbearing.core.vector import Array, Vec
from airbearing.drivers.devices.slider import Slider
from airbearing.drivers.rig import Rig, RigCommand
from airbearing.flight.balancing import trim
from airbearing.flight.balancing.sliders import Sliders
from airbearing.flight.balancing.weighing import Dwell, Offset, Weight
from airbearing.flight.components import Guidance
from airbearing.flight.context import Context, UnsuitableError
from airbearing.flight.guidance._reference import attitude, check_tilt
from airbearing.flight.guidance._tilt import heading_and_tilt, roomy_tilt_rad
from airbearing.flight.guidance.slew import Slew

_Steps: TypeAlias = Generator[None, None, Any]
"""Yields once a tick."""

_FINE_DWELL_S, _LONGEST_DWELL_S = 5.0, 60.0
_RATE_RAD_S = math.radians(10)
_MAX_MOVES = 10
_FINE_TOLERANCES = 4.0
"""An imbalance within this many tolerances is weighed with care."""
_WRONG_SIGMAS = 5.5
_COARSE_SHARE = 0.05
_FULL_SHARE = 0.7
_VERTICAL_KNOWN_M = 100e-6
_TELEMETRY = layout(cg_offset_m=3, cg_offset_sigma_m=3, moves=int, balanced=bool)


class _Balance(RigCommand, kw_only=True):
    """Moves the sliders until the centre of mass is just below the pivot, or says what ballast to add."""

    NAME = "balance"

    margin_m: NonNegative = trim.DEFAULT_MARGIN_M
    """How far below the pivot the centre of mass is left."""
    tolerance_m: Positive = 0.5e-6
    """Sideways. The vertical one is this over the sine of the tilt."""
    tilt_rad: Positive | None = None
    """At which the vertical offset is weighed. By default 60% of the tilt limit, and at most 15 deg."""
    ballast_arm_m: Positive | None = None
    """How far from the pivot ballast can be mounted. By default the radius of gyration."""

    def check(self, rig: Rig) -> None:
        check_tilt(rig, self.tilt_rad or 0.0, "the platform")
        if self.tilt_rad and not math.radians(1) <= self.tilt_rad <= math.radians(60):
            raise CommandError("the tilt must be from 1 to 60 deg")


class _FullError(Exception):
    """The actuators cannot hold the platform up for much longer."""


class Balance(Guidance):
    COMMAND = _Balance

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        rig = context.rig
        if rig.body.bearing == "yaw" or rig.lab.gravity_m_s2 == 0:
            raise UnsuitableError("balancing needs gravity and a bearing that tilts")
        self._slew = context.component(Slew)
        self._sliders = context.component(Sliders) if rig.of(Slider) else None
        self._shown = context.frame.record("/balance", _TELEMETRY, sparse=True)

    def start(self, command: _Balance) -> None:
        self._capacity = self.context.active.allocation.capacity()
        if not self._capacity.momentum_rows_per_nms.any() or not all(self.context.active.law.AXES):
            raise CommandError("it needs a three-axis law on wheels or CMGs, which weigh the imbalance")
        self._check_sliders()
        self._command, self._offset = command, Offset(self.context.rig, self._positions_m())
        self._target_m = np.array([0.0, 0.0, -command.margin_m])
        self._shown["moves"], self._shown["balanced"] = 0, False
        self._steps = self._balance()

    def update(self) -> None:
        next(self._steps, None)

    def done(self) -> bool:
        return bool(self._shown["balanced"])

    def _balance(self) -> _Steps:
        rig, level = self.context.rig, heading_and_tilt(attitude(self.context.state))[0]
        tilt_rad = self._command.tilt_rad or roomy_tilt_rad(rig)
        fine_m = _FINE_TOLERANCES * self._command.tolerance_m
        self._slew.start(Slew.COMMAND(quat=attitude(self.context.state)))
        try:
            # Before any slew, so that the imbalance has no time to fill the actuators.
            yield from self._trim(math.inf)
            for roll_rad, enough_m in ((0.0, fine_m), (tilt_rad, fine_m), (-tilt_rad, fine_m), (0.0, 0.0)):
                yield from self._turn_to(compose(level, from_rotvec(Vec(roll_rad, 0.0, 0.0))))
                yield from self._trim(enough_m)
        except _FullError:
            self._refuse_if_short()
            raise CommandError("the actuators are nearly full; empty them and balance again") from None
        self._refuse_if_short()
        self._report()

    def _turn_to(self, q: Quat) -> _Steps:
        try:
            self._slew.start(Slew.COMMAND(quat=q, max_rate_rad_s=_RATE_RAD_S))
        except CommandError:
            raise _FullError from None
        while not self._slew.done():
            yield from self._tick()
            if self._full():
                raise _FullError

    def _tick(self) -> _Steps:
        self._slew.update()  # type: ignore[misc]
        yield

    def _trim(self, enough_m: float) -> _Steps:
        """Weighs and moves in turn, until a move gains less than `enough_m` at this attitude."""
        rig, offset, tolerance_m = self.context.rig, self._offset, self._command.tolerance_m
        for _ in range(_MAX_MOVES):
            before_m = offset.positions_m
            shifts_m = offset.follow(self._positions_m())
            weight = yield from self._weigh()
            self._check_effect(weight, shifts_m, before_m)
            offset.fuse(weight)
            self._shown["cg_offset_m"], self._shown["cg_offset_sigma_m"] = offset.value_m, offset.sigma_m
            goals_m = self._goals_m(weight)
            gain_m = np.linalg.norm(weight.rows @ trim.leverage(rig) @ (goals_m - offset.positions_m))
            if self._sliders is None or gain_m < tolerance_m / 2:
                return
            self._sliders.learn(offset.at_zero_m)
            self._sliders.move(goals_m)
            self._shown["moves"] += 1
            while not self._sliders.arrived:
                yield from self._tick()
            self._check_sliders()
            if gain_m < enough_m:
                return
        raise CommandError(
            f"it does not settle in {_MAX_MOVES} moves; check the sliders' mass_kg and step_m, "
            "keep draughts away, or give a wider tolerance"
        )

    def _goals_m(self, weight: Weight) -> Array:
        """The part of the offset that has not been seen yet is left alone."""
        error_m = self._offset.value_m - self._target_m
        if self._offset.sigma_m[2] > _VERTICAL_KNOWN_M:
            error_m = np.linalg.pinv(weight.rows) @ weight.rows @ error_m
        rig = self.context.rig
        return trim.positions_for(rig, trim.leverage(rig) @ self._offset.positions_m - error_m)

    def _weigh(self) -> _Steps:
        """A large imbalance is weighed quickly and roughly; a small one until the tolerance can be judged."""
        dwell, tolerance_m = Dwell(self.context.rig, self.context.state), self._command.tolerance_m
        while True:
            yield from self._tick()
            if (weight := dwell.add()) is None:
                continue
            error_m = float(np.linalg.norm(weight.offset_m - weight.rows @ self._target_m))
            if error_m > _FINE_TOLERANCES * tolerance_m and weight.sigma_m < _COARSE_SHARE * error_m:
                return weight
            if dwell.lasted_s >= _FINE_DWELL_S and weight.sigma_m < tolerance_m / 5:
                return weight
            if dwell.lasted_s > _LONGEST_DWELL_S:
                raise CommandError(
                    f"after {dwell.lasted_s:.0f} s it is known to only {weight.sigma_m * 1e6:.2g} µm; "
                    "give a tolerance of at least five times that"
                )

    def _check_effect(self, weight: Weight, shifts_m: Array, before_m: Array) -> None:
        """Undoes a move whose effect was nothing like the rig's, and gives up."""
        effects_m, (surprise_m, sigmas) = weight.rows @ shifts_m, self._offset.surprise(weight)
        size_m = np.linalg.norm(effects_m.sum(axis=1))
        large = size_m > _FINE_TOLERANCES * self._command.tolerance_m
        if self._sliders is None or not (large and sigmas > _WRONG_SIGMAS):
            return
        self._sliders.move(before_m)
        self._sliders.learn(self._offset.at_zero_m)
        left_if_reversed_m = np.linalg.norm(surprise_m[:, None] + 2 * effects_m, axis=0)
        what = "the sliders do not act as the rig says"
        if left_if_reversed_m.min() < 0.3 * np.linalg.norm(surprise_m):
            what = f"{self._sliders.devices[int(np.argmin(left_if_reversed_m))].name} is reversed"
        raise CommandError(f"{what}; the last move is being undone")

    def _refuse_if_short(self) -> None:
        rig, offset, command = self.context.rig, self._offset, self._command
        wanted_m = self._target_m - offset.at_zero_m
        known = offset.sigma_m < _VERTICAL_KNOWN_M
        short_m = (wanted_m - trim.leverage(rig) @ trim.positions_for(rig, wanted_m * known)) * known
        short = known & (np.abs(short_m) > np.maximum(command.tolerance_m, 3 * offset.sigma_m))
        if not short.any():
            return
        least, centring = (trim.ballast(rig, m * short, command.ballast_arm_m) for m in (short_m, wanted_m))
        text = f"there are no sliders: add {trim.in_words(least)}"
        if self._sliders is not None:
            text = (
                f"the sliders have too little travel: add ballast of at least {trim.in_words(least)}; "
                f"{trim.in_words(centring)} would centre them"
            )
        text += "" if known.all() else "; the vertical offset has not been weighed yet"
        self._announce("ballast", text, ballast=trim.as_data(least), centring=trim.as_data(centring))
        raise CommandError(text)

    def _report(self) -> None:
        offset = self._offset
        if self._sliders is not None:
            self._sliders.learn(offset.at_zero_m)
        parts = zip(offset.value_m * 1e6, offset.sigma_m * 1e6, strict=True)
        text = f"the offset is {', '.join(f'{um:.2f} ± {sigma_um:.2f}' for um, sigma_um in parts)} µm"
        if self._sliders is not None:
            text += f" with the sliders at {np.round(offset.positions_m * 1e3, 3).tolist()} mm"
        line = f"cg_offset_um = {np.round(offset.at_zero_m * 1e6, 2).tolist()}"
        self._announce("balanced", f"{text}; for the rig's [body]: {line}")
        self._shown["balanced"] = True

    def _announce(self, name: str, text: str, **data: object) -> None:
        offset = self._offset
        self.context.frame.event(
            "result",
            name,
            text,
            cg_offset_m=offset.value_m.tolist(),
            cg_offset_sigma_m=offset.sigma_m.tolist(),
            slider_position_m=offset.positions_m.tolist(),
            **data,
        )

    def _full(self) -> bool:
        """By what the actuators would hold with the platform at rest."""
        state = self.context.state
        total_nms = state["inertia_kg_m2"] @ state["rate_rad_s"] + state["stored_momentum_nms"]
        return bool(self._capacity.momentum_nms(total_nms) < 1 / _FULL_SHARE)

    def _positions_m(self) -> Array:
        return np.zeros(0) if self._sliders is None else self._sliders.positions_m

    def _check_sliders(self) -> None:
        if self._sliders is not None and (failed := self._sliders.failed()):
            raise CommandError(f"{', '.join(failed)} cannot be used")
