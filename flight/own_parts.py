"""Flies a user's estimators and guidance as components, and trusts nothing that they return."""

import math
from collections.abc import Sequence
from typing import Any

from airbearing.core import plugins
from airbearing.core.commands import Command, CommandError, Handlers
from airbearing.core.messages import ARMED, BRAKING
from airbearing.core.records import view
from airbearing.core.rotation import Quat, angle_of, normalised, relative, tilt_of, unrotate
from airbearing.core.tables import dump, parse
from airbearing.core.vector import Z_AXIS, Vec, norm
from airbearing.flight import parts
from airbearing.flight.components import Estimator, Guidance
from airbearing.flight.context import Context
from airbearing.flight.direct import numbers
from airbearing.flight.estimation._frame import unseen_axes
from airbearing.flight.guidance._reference import attitude, check_tilt
from airbearing.flight.state import State

_APART_FOR_S = 0.25


def _rotation(value: object) -> Quat:
    values = numbers(value, 4, "the quaternion").tolist()
    if abs(math.hypot(*values) - 1) > 0.1:
        raise ValueError(f"the quaternion has length {math.hypot(*values):.3g}, not 1")
    return normalised(Quat(*values))


def _several(answer: Any, *names: str) -> Sequence[object]:
    if not isinstance(answer, tuple | list) or len(answer) != len(names):
        raise ValueError(f"it must return ({', '.join(names)}), not {answer!r:.60}")
    return answer


class Passenger:
    """Runs a user's estimator on the built-in one's tick, and logs how far apart they are."""

    def __init__(self, context: Context, part: parts.Estimator) -> None:
        self._context, self.part, self._view = context, part, State(context)
        part.gains = parse(part.Gains, dump(context.settings(part.name, part.Gains)))
        self._only_tilt = len(unseen_axes(context.rig)) > 0
        self.answer: tuple[Quat, Vec] | None = None
        self.failed = self._begun = False

    def fail(self, why: str) -> None:
        self.failed, self.answer, self.part.values["known"] = True, None, False
        self._context.fault("estimator_error", f"{self.part.name}: {why}")

    def clear(self) -> None:
        if self.failed:
            self.failed = self._begun = False

    def step(self) -> None:
        state, values = self._context.state, self.part.values
        if self.failed or not state["attitude_known"]:
            return
        try:
            if not self._begun:
                self._begun = True
                self.part.reset(self._view)
            answer = self.part.estimate(self._view)
            if answer is None:
                self.answer, values["known"] = None, False
                return
            given_quat, given_rad_s = _several(answer, "quat", "rate_rad_s")
            q, rate_rad_s = _rotation(given_quat), Vec(*numbers(given_rad_s, 3, "the rate").tolist())
        except (Exception, SystemExit) as error:
            self.fail(plugins.describe(error))
            return
        self.answer, built_in = (q, rate_rad_s), attitude(state)
        values["known"], values["quat"], values["rate_rad_s"] = True, q, rate_rad_s
        values["rate_gap_rad_s"] = math.dist(rate_rad_s, state["rate_rad_s"].tolist())
        if self._only_tilt:
            chord = norm(unrotate(q, Z_AXIS) - unrotate(built_in, Z_AXIS))
            values["gap_rad"] = 2 * math.asin(min(1.0, chord / 2))
        else:
            values["gap_rad"] = angle_of(relative(built_in, q))


class OwnEstimator(Estimator):
    """A user's estimate for guidance and law. The built-in one still guards the limits, and brakes."""

    def __init__(self, context: Context, built_in: Estimator, own: Passenger, max_gap_rad: float) -> None:
        super().__init__(context)
        self._built_in, self._own, self._max_gap_rad = built_in, own, max_gap_rad
        self._quat, self._rate_rad_s = view(context.state, "quat"), view(context.state, "rate_rad_s")
        self._kept = self._quat.copy(), self._rate_rad_s.copy()
        self._apart_s = 0.0
        self.update = self._update

    def _update(self) -> None:
        self._quat[:], self._rate_rad_s[:] = self._kept
        self._built_in.update()
        self._kept = self._quat.copy(), self._rate_rad_s.copy()

    def take_over(self) -> None:
        """After all that watches the platform has seen the built-in estimate."""
        own, mode, dispute = self._own, self.context.mode[0], self._dispute()
        self._apart_s = self._apart_s + self.context.state["dt_s"] if dispute and mode == ARMED else 0.0
        if dispute and mode == ARMED and not own.failed and (not own.answer or self._apart_s > _APART_FOR_S):
            own.fail(f"it {dispute}")
        if own.answer and mode != BRAKING:
            self._quat[:], self._rate_rad_s[:] = own.answer

    def _dispute(self) -> str | None:
        if self._own.answer is None:
            return "gives no estimate"
        gap_rad, gap_rad_s = self._own.part.values["gap_rad"], self._own.part.values["rate_gap_rad_s"]
        if max(gap_rad, gap_rad_s) <= self._max_gap_rad:
            return None
        return f"is {math.degrees(gap_rad):.1f} deg and {math.degrees(gap_rad_s):.1f} deg/s from the built-in"

    def commands(self) -> Handlers:
        return self._built_in.commands()

    def reset(self) -> None:
        self._built_in.reset()

    def settling(self) -> bool:
        return self._built_in.settling() or bool(self._dispute() and not self._own.failed)

    def blocks_arming(self) -> str | None:
        dispute = self._dispute()
        return self._built_in.blocks_arming() or (
            dispute and f"the estimator {self._own.part.name} {dispute}"
        )

    def trusts_rate(self) -> bool:
        return self._built_in.trusts_rate()


class OwnGuidance(Guidance):
    def __init__(self, context: Context, part: parts.Guidance) -> None:
        super().__init__(context)
        self._part, self._view = part, State(context)
        members = {"NAME": part.name, "__doc__": type(part).__doc__ or "Guidance of the scenario's own."}
        self.COMMAND = type(Command)(type(part).__name__, (part.Gains, Command), members)  # type: ignore[misc]
        self._begun = self._done = False
        self.update = self._update

    def start(self, command: Command) -> None:
        self._part.gains = parse(self._part.Gains, dump(command))
        self._begun = self._done = False

    def done(self) -> bool:
        return self._done

    def _update(self) -> None:
        part, state, rig = self._part, self.context.state, self.context.rig
        try:
            if not self._begun:
                self._begun = True
                part.reset(self._view)
            else:
                self._done = self._done or bool(part.done(self._view))
            answer = _several(part.reference(self._view), "quat", "rate_rad_s", "acceleration_rad_s2")
            q, rate_rad_s = _rotation(answer[0]), numbers(answer[1], 3, "the rate")
            acceleration_rad_s2 = numbers(answer[2], 3, "the acceleration")
            # A yaw table's own estimate may lean a little, and a reference may well start from it.
            leaning_rad = tilt_of(attitude(state)) if rig.body.bearing == "yaw" else 0.0
            check_tilt(rig, tilt_of(q) - leaning_rad, "the reference")
            if (speed_rad_s := math.hypot(*rate_rad_s)) > rig.limits.rate_rad_s:
                raise ValueError(
                    f"the reference turns at {math.degrees(speed_rad_s):.1f} deg/s, past the limit"
                )
        except (Exception, SystemExit) as error:
            why = str(error) if isinstance(error, CommandError) else plugins.describe(error)
            self.context.fault("guidance_error", f"{part.name}: {why}")
            return
        state["reference_quat"] = state["goal_quat"] = q
        state["reference_rate_rad_s"], state["reference_acceleration_rad_s2"] = (
            rate_rad_s,
            acceleration_rad_s2,
        )
