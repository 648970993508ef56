"""Nudges each actuator in turn with the loop open, and checks the gyro's answer against the rig."""

import math
from collections.abc import Generator, Iterator
from typing import Annotated

import numpy as np
from msgspec import Meta

from airbearing.core.commands import CommandError
from airbearing.core.errors import spelt, suggestion
from airbearing.core.records import layout
from airbearing.core.rotation import Quat, rotate
from airbearing.core.vector import ZERO, Array, Vec, cross, mat, vec
from airbearing.drivers.devices.gyro import Gyro
from airbearing.drivers.rig import Rig, RigCommand
from airbearing.flight.bringup.probes import Probe, ThrusterProbe, probes_of
from airbearing.flight.bringup.verdict import Answer, Verdict, answer_of, judge
from airbearing.flight.components import Guidance
from airbearing.flight.context import Context, UnsuitableError
from airbearing.flight.guidance._reference import attitude, rest_at

_KINDS = ("wheel", "cmg", "thruster")


class _Nudge(RigCommand, kw_only=True):
    """Tests each actuator gently, with no law in the loop. They then coast until the next command."""

    NAME = "nudge"

    rate_rad_s: Annotated[float, Meta(gt=0, le=0.1)] = math.radians(0.5)
    """That a nudge should give the platform."""
    device: str | None = None
    """One actuator's name, to test it alone."""

    def check(self, rig: Rig) -> None:
        names = [device.name for kind in _KINDS for device in rig.devices.get(kind, ())]
        self.device = self.device and spelt(self.device, names)
        if self.device is not None and self.device not in names:
            raise CommandError(f"there is no actuator '{self.device}'; {suggestion(self.device, names)}")


class Nudge(Guidance):
    COMMAND = _Nudge
    OPEN_LOOP = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._probes = probes_of(context)
        if not self._probes:
            raise UnsuitableError("the rig has no wheels, CMGs or thrusters")
        self._commands = [context.bus.commands[kind] for kind in _KINDS if kind in context.rig.devices]
        self._shown = context.frame.record("/nudge", layout(tested=int, passed=bool), sparse=True)

    def start(self, command: _Nudge) -> None:
        self._shown["tested"], self._shown["passed"] = 0, False
        self._steps = self._test(command)

    def update(self) -> None:
        state = self.context.state
        rest_at(state, attitude(state))
        for commands in self._commands:
            commands[:] = 0
        next(self._steps, None)

    def done(self) -> bool:
        return bool(self._shown["passed"])

    def _test(self, command: _Nudge) -> Iterator[None]:
        waiting = [probe for probe in self._probes if command.device in (None, probe.device.name)]
        failures = []
        while waiting:
            probe = self._next(waiting)
            waiting.remove(probe)
            verdict = yield from self._try(probe, command.rate_rad_s)
            data = verdict._asdict()
            text = f"{probe.name}: {verdict.result}: {data.pop('text')}"
            self.context.frame.event("result", "nudge", text, device=probe.name, **data)
            self._shown["tested"] += 1
            failures += [text] * (verdict.result not in ("ok", "unseen"))
        if failures:
            all_wrong = len(failures) == len(self._probes) > 1
            failures += ["with all of them wrong, suspect the gyro"] * all_wrong
            self.context.fault("nudge_failed", "; ".join(failures))
            raise CommandError("the test did not pass")
        self._shown["passed"] = True

    def _next(self, waiting: list[Probe]) -> Probe:
        """A thruster's nudge leaves a rate behind, so the next is the one that best takes it out."""
        if not isinstance(waiting[0], ThrusterProbe):
            return waiting[0]
        return min(waiting, key=lambda probe: probe.effect_nms() @ self.context.state["rate_rad_s"])

    def _try(self, probe: Probe, rate_rad_s: float) -> Generator[None, None, Verdict]:
        free, inertia_kg_m2 = self.context.rig.free_axes, self.context.state["inertia_kg_m2"]
        answer, effect_nms = yield from self._listen(
            probe, rate_rad_s * inertia_kg_m2.diagonal()[free > 0].min()
        )
        if np.linalg.norm(effect_nms * free) < 0.1 * np.linalg.norm(effect_nms):
            return Verdict("unseen", "the bearing does not turn about its axis")
        alike = (other for other in self._probes if type(other) is type(probe) and other is not probe)
        return judge(answer, effect_nms * free, {other.name: other.effect_nms() * free for other in alike})

    def _listen(self, probe: Probe, momentum_nms: float) -> Generator[None, None, tuple[Answer, Array]]:
        """Follows I ω + ∫ ω × H dt, which only the actuator and the outside torque change."""
        context, state = self.context, self.context.state
        inertia_kg_m2, turned_nms, rows, effects_nms = mat(state["inertia_kg_m2"]), ZERO, [], []
        for shape in probe.nudge(float(momentum_nms)):
            if shape is not None:
                body_nms = inertia_kg_m2 @ self._rate_rad_s()
                total_nms = body_nms + vec(state["stored_momentum_nms"])
                turned_nms += cross(vec(state["rate_rad_s"]), total_nms) * float(state["dt_s"])
                rows.append((shape, probe.position(), *(body_nms + turned_nms)))
                effects_nms.append(probe.effect_nms())
            yield
        table = np.array(rows)
        answer = answer_of(table[:, 0], table[:, 1], table[:, 2:] * context.rig.free_axes, context.period_s)
        return answer, np.mean(effects_nms, axis=0)

    def _rate_rad_s(self) -> Vec:
        """The gyro as it reads, if there is one: a filter would bend it towards the other sensors."""
        context = self.context
        for index in np.flatnonzero(context.health.working("gyro")):
            mount = Quat(*context.rig.of(Gyro)[index].mount_quat)
            return rotate(mount, vec(context.readings["gyro"][index]["rate_rad_s"]))
        return vec(context.state["rate_rad_s"])
