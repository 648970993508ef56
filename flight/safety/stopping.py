"""When the platform may be braked, and what is done when it cannot be."""

import math
from collections.abc import Sequence

from airbearing.core.commands import CommandError, Progress, SupersededError
from airbearing.core.messages import DRIVING_MODES, Mode
from airbearing.core.vector import finite, vec
from airbearing.flight.components import Allocation, Task
from airbearing.flight.context import Context
from airbearing.flight.safety.alarms import Alarms
from airbearing.flight.safety.brake import Brake
from airbearing.flight.safety.modes import Modes
from airbearing.flight.safety.motion import Motion

_LAST_BRAKING_S = 120.0
"""How long the end of a run waits, as while a stuck valve is opposed."""
_SECOND_CHANCE_S = 3.0
_HARMLESS_RAD_S = math.radians(0.5)


class Stopping:
    def __init__(
        self, context: Context, modes: Modes, sets: Sequence[Allocation], tasks: Sequence[Task]
    ) -> None:
        self._context, self._modes, self._tasks = context, modes, tasks
        self._alarms, self._motion = context.component(Alarms), context.component(Motion)
        self._brake = Brake(context, sets)
        self.distrust: str | None = None
        """Why the actuators may not brake until `clear`."""
        self._outcome: CommandError | None = None
        """What became of the last braking, if not rest."""
        self._second_chance = -1, 0.0
        """The turn in which silent devices made it let go, and until when it brakes if they come back."""

    def why_not(self) -> str | None:
        if self._context.bus.link["lost"]:
            return "the device link is down"
        if reason := self.distrust or self._interlock():
            return reason
        if self._brake.best_set() is None:
            return "no actuator is left that can give torque"
        return self._find_rate()

    def start(self, why: str) -> None:
        was_braking = self._modes.now == Mode.BRAKING
        self._modes.take("stop", why)
        if not was_braking:
            self._outcome = SupersededError("the platform was made safe before it was at rest")
            self._alarms.end("not_at_rest")
            self._brake.start()

    def on_command(self) -> Progress:
        if reason := self.why_not():
            if self._modes.now in DRIVING_MODES:
                self.give_up(reason)
                reason += ", so it was only made safe"
            raise CommandError(f"cannot stop: {reason}")
        self.start("commanded")

        def progress() -> bool:
            if self._modes.now != Mode.BRAKING and self._outcome:
                raise self._outcome
            return self._modes.now != Mode.BRAKING

        return progress

    def at_the_end(self) -> bool:
        """Says whether there is anything to wait for."""
        if self._modes.now == Mode.ARMED and (self.why_not() or self._brake.at_rest()):
            return False
        self._context.frame.event("info", "ending", "stopping the platform; a second Ctrl-C lets go at once")
        self.start("the run is ending")
        self._brake.finish_within(_LAST_BRAKING_S)
        return True

    def tick(self) -> None:
        """In the mode braking."""
        brake = self._brake
        if reason := self._find_rate():
            self.give_up(reason)
        elif brake.step():
            for drive in brake.drive:
                drive()
        elif brake.failure:
            self.distrust = brake.failure if brake.sped_it_up else self.distrust
            self.give_up(brake.failure)
        else:
            self._outcome = None
            self._modes.take("let go", "it is at rest")

    def give_up(self, reason: str, fault: str = "") -> None:
        context = self._context
        self._outcome = CommandError(f"it was let go before it was at rest: {reason}")
        self._modes.take("let go", fault or f"braking is given up: {reason}")
        if self._motion.slower_than(_HARMLESS_RAD_S):
            return
        speed = f"{math.degrees(self._motion.speed_rad_s):.1f} deg/s"
        self._alarms.sound("not_at_rest", f"it was let go at {speed}, since {reason}", lasting=True)
        silent = context.bus.link["lost"] or context.health.status["lost"].any()
        if silent and self.why_not() and not self._interlock():
            self._second_chance = self._modes.turn, context.state["t_s"] + _SECOND_CHANCE_S

    def review(self) -> None:
        context, motion, (turn, until_s) = self._context, self._motion, self._second_chance
        if turn == self._modes.turn and context.state["t_s"] < until_s and not self.why_not():
            self.start("the devices are back")
        # Without a gyro only the operator can tell that it has been caught.
        if (
            motion.record["blind"] or "not_at_rest" in self._alarms.standing
        ) and context.active.estimator.trusts_rate():
            motion.record["blind"] = False
            if motion.slower_than(_HARMLESS_RAD_S / 2):
                self._alarms.end("not_at_rest")

    def clear(self) -> None:
        self.distrust = None
        self._alarms.end("not_at_rest")

    def _interlock(self) -> str | None:
        return next(filter(None, (task.blocks_driving() for task in self._tasks)), None)

    def _find_rate(self) -> str | None:
        """Says why there is none. Where the gyro has only just fallen silent, the torques since give it."""
        motion = self._motion
        if not finite(vec(self._context.state["rate_rad_s"])):
            return "the rate is not finite"
        if self._context.active.estimator.trusts_rate():
            motion.record["blind"] = False
        elif self._modes.now in DRIVING_MODES and (motion.record["blind"] or motion.can_reckon()):
            motion.record["blind"] = True
        else:
            return "no gyro can be trusted"
        return None
