"""Measures the loop's frequency response, by adding a small signal to the law's torque.

About one axis at a time the signal d is a sum of sines, all periodic in one period. With u the torque that
leaves for the actuators, the sensitivity at each frequency is S = U / D, and the open loop is L = 1 / S − 1.
The first period lets the transient die; each later one is a measurement of its own.
"""

import math
from collections.abc import Iterator
from typing import Annotated

import numpy as np
from msgspec import Meta

from airbearing.core.commands import Command, CommandError, Handlers, Progress, SupersededError
from airbearing.core.kernels import bind, kernel
from airbearing.core.messages import ARMED
from airbearing.core.records import Record, Records, layout, new_record
from airbearing.core.tables import dump
from airbearing.flight.allocation.thrusters import Thrusters
from airbearing.flight.components import Task
from airbearing.flight.context import Context
from airbearing.flight.tuning import Tuning, tuning_for

_SPACING, _MAX_LINES = 1.12, 160
_LOWEST_SHARE = 1 / 20
"""Of the rig's bandwidth."""
_TORQUE_SHARE, _SWING_RAD = 0.2, 0.2
"""The signal's peak is this share of the actuators' torque, or what a default law gives at this error."""
_CREST = 3.0
_MAX_STRAY_RAD = math.radians(10)
_LINE = layout(rad_s=float, phase_rad=float, size_nm=float, cos=float, sin=float, sent=2, given=2)
_SIGNAL = layout(axis=int, lines=int, start_s=float, torque_nm=float, saturated_ticks=int)


class MeasureMargins(Command):
    """Adds a small signal to the torque, axis by axis, to measure the loop's margins."""

    NAME = "margins"

    lowest_rad_s: Annotated[float, Meta(ge=1e-3, le=100)] | None = None
    """By default a twentieth of the rig's bandwidth. One period of it is the signal's."""
    periods: Annotated[int, Meta(ge=2, le=100)] = 2
    """That are measured about each axis, after one to settle."""
    strength: Annotated[float, Meta(ge=-5, le=5)] = 1.0
    """At 1 the signal's peak is at most about a fifth of the actuators' torque."""

    def __post_init__(self) -> None:
        if abs(self.strength) < 1e-6:
            raise ValueError("strength cannot be zero")


class Response(Task):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._signal, self._lines = new_record(_SIGNAL), np.zeros(_MAX_LINES, _LINE)
        self._inject, self._listen = (
            bind(k, context.state, self._signal, self._lines) for k in (_inject, _listen)
        )
        self._steps: Iterator[None] | None = None
        self._failure: CommandError | None = None
        self._injected = False
        self.observe, self.act = self._observe, self._act

    def commands(self) -> Handlers:
        return {MeasureMargins: self._start}

    def plan(self, command: MeasureMargins) -> tuple[Tuning, int, int, list[int]]:
        """The ticks of the signal's period and of the actuators', and the axes."""
        context, active = self.context, self.context.active
        tuning = tuning_for(context.rig, context.state["inertia_kg_m2"], active.allocation.capacity())
        pulsed = isinstance(active.allocation, Thrusters) and active.allocation.modulator["period_s"]
        step = round((pulsed or context.period_s) / context.period_s)
        lowest_rad_s = command.lowest_rad_s or max(1e-3, _LOWEST_SHARE * tuning.bandwidth_rad_s)
        ticks = 2 * step * max(8, round(math.pi / (lowest_rad_s * step * context.period_s)))
        return tuning, ticks, step, np.flatnonzero(context.rig.free_axes * active.law.AXES).tolist()

    def _start(self, command: MeasureMargins) -> Progress:
        self.context.require_armed()
        if self._steps is not None:
            raise CommandError("the margins are being measured already")
        if self.context.active.guidance.OPEN_LOOP or not self.plan(command)[-1]:
            raise CommandError("no law is closing a loop")
        self._flown, self._failure = self._in_charge(), None
        self._steps = steps = self._measure(command)

        def progress() -> bool:
            if self._failure:
                raise self._failure
            return self._steps is not steps

        return progress

    def _in_charge(self) -> tuple[object, ...]:
        active = self.context.active
        return (
            self.context.mode[0] == ARMED,
            active.law,
            id(active.law.gains),
            active.allocation,
            active.guidance,
        )

    def _observe(self) -> None:
        """The last tick's torque is heard here, since that of a law's own commands is known only then."""
        if self._injected:
            self._injected = False
            self._listen()
        if self._steps is not None and self._in_charge() != self._flown:
            self._steps, self._failure = None, SupersededError("the mode, law, gains or guidance changed")

    def _act(self) -> None:
        if self._steps is None:
            return
        try:
            next(self._steps)
        except (StopIteration, CommandError) as end:
            self._steps, self._failure = None, end if isinstance(end, CommandError) else None
            return
        self._inject()
        self._injected = True

    def _measure(self, command: MeasureMargins) -> Iterator[None]:
        context, state, signal = self.context, self.context.state, self._signal
        tuning, ticks, step, axes = self.plan(command)
        period_s, highest = ticks * context.period_s, ticks // (2 * step)
        count = min(_MAX_LINES, math.ceil(math.log(highest, _SPACING)) + 1)
        harmonics = np.unique(np.rint(np.geomspace(1, highest, count)))
        lines, signal["lines"] = self._lines[: len(harmonics)], len(harmonics)
        lines["rad_s"] = math.tau / period_s * harmonics
        # Schroeder's phases keep the peak low. The last line may have only two samples a turn: its crests.
        lines["phase_rad"] = math.pi * np.arange(len(lines))[::-1] ** 2 / len(lines)
        # The platform answers less at high frequencies, so they get more of the signal.
        weights = np.minimum(3.0, np.sqrt(1 + lines["rad_s"] / tuning.bandwidth_rad_s))
        weights *= command.strength / (_CREST * math.sqrt(weights @ weights / 2))
        most_rad, start_s = state["error_rad"] + _MAX_STRAY_RAD, float(state["t_s"])
        for axis in axes:
            stiffness_nm = tuning.inertia_kg_m2[axis] * (tuning.bandwidth_rad_s / 4) ** 2
            peak_nm = min(
                _TORQUE_SHARE * tuning.capacity.torque_nm(np.eye(3)[axis]), _SWING_RAD * stiffness_nm
            )
            lines["size_nm"], signal["axis"], signal["start_s"] = peak_nm * weights, axis, start_s
            measured = []
            for period in range(command.periods + 1):
                lines["sent"] = lines["given"] = 0.0
                signal["saturated_ticks"] *= period > 1
                start_s += period_s
                while state["t_s"] < start_s - context.period_s / 2:
                    if state["error_rad"] > most_rad:
                        raise CommandError("the platform strayed 10 deg: the loop is unstable, or too soft")
                    yield
                measured.append((lines["given"] @ [1, 1j]) / (lines["sent"] @ [1, 1j]))
            law = context.active.law
            context.frame.event(
                "result",
                "margins",
                f"the response about {'xyz'[axis]} is measured; `airbearing margins RUN` shows it",
                axis="xyz"[axis],
                rad_s=lines["rad_s"].tolist(),
                real=np.real(measured[1:]).tolist(),
                imaginary=np.imag(measured[1:]).tolist(),
                saturated_share=int(signal["saturated_ticks"]) / (ticks * command.periods),
                law=law.name,
                gains=dump(law.gains),
                actuators=type(context.active.allocation).__module__.rpartition(".")[2],
            )


@kernel
def _inject(state: Record, signal: Record, lines: Records) -> None:
    signal.torque_nm = 0.0
    for index in range(signal.lines):
        line = lines[index]
        angle_rad = line.rad_s * (state.t_s - signal.start_s) + line.phase_rad
        line.cos, line.sin = math.cos(angle_rad), math.sin(angle_rad)
        signal.torque_nm += line.size_nm * line.cos
    state.torque_nm[signal.axis] += signal.torque_nm


@kernel
def _listen(state: Record, signal: Record, lines: Records) -> None:
    signal.saturated_ticks += state.saturated
    for index in range(signal.lines):
        line = lines[index]
        line.sent[0] += signal.torque_nm * line.cos
        line.sent[1] -= signal.torque_nm * line.sin
        line.given[0] += state.torque_nm[signal.axis] * line.cos
        line.given[1] -= state.torque_nm[signal.axis] * line.sin
