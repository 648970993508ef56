"""The modes, and the one table by which they change."""

from collections.abc import Callable
from typing import Literal

from airbearing.core.commands import CommandError
from airbearing.core.messages import Mode
from airbearing.flight.context import Context

Step = Literal["arm", "disarm", "stop", "let go", "clear"]

NEXT: dict[Step, dict[Mode, Mode]] = {
    "arm": {Mode.STANDBY: Mode.ARMED, Mode.ARMED: Mode.ARMED},
    "disarm": {Mode.STANDBY: Mode.STANDBY, Mode.ARMED: Mode.STANDBY},
    "stop": dict.fromkeys(Mode, Mode.BRAKING),
    "let go": dict.fromkeys(Mode, Mode.SAFE),
    "clear": {Mode.STANDBY: Mode.STANDBY, Mode.SAFE: Mode.STANDBY},
}
"""Where each step leads, from each mode that allows it."""

_WAY_OUT = {
    Mode.ARMED: "it is armed; `stop` or `disarm` first",
    Mode.BRAKING: "it is braking; wait until it is safe, and then `clear`",
    Mode.SAFE: "it is in safe; an operator must `clear` that first",
}


class Modes:
    def __init__(self, context: Context, on_change: Callable[[Mode, Mode], None]) -> None:
        """`on_change` is given the mode that was left and the one that was entered."""
        self._context, self._on_change = context, on_change
        self.turn = 0
        """Counts the steps, so that whatever waits can tell that it was overtaken."""

    @property
    def now(self) -> Mode:
        return Mode(self._context.mode[0])

    def check(self, step: Step) -> None:
        if self.now not in NEXT[step]:
            raise CommandError(f"cannot {step}: {_WAY_OUT[self.now]}")

    def take(self, step: Step, why: str) -> None:
        self.check(step)
        self.turn += 1
        context, left, entered = self._context, self.now, NEXT[step][self.now]
        if entered == left:
            return
        state = context.state
        state["mode"] = entered
        if entered != Mode.ARMED:
            context.bus.make_safe()
            state["torque_nm"] = state["delivered_torque_nm"] = state["saturated"] = 0
        context.frame.event("mode", entered.name.lower(), why)
        self._on_change(left, entered)
