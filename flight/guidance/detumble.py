"""Takes out the rate. The reference follows the attitude until the body is still, and then stays."""

import math

from airbearing.core.commands import Command
from airbearing.core.kernels import bind, kernel
from airbearing.core.records import Record, layout, new_record
from airbearing.core.rotation import quat
from airbearing.core.tables import Positive
from airbearing.core.vector import ZERO, norm, put, vec
from airbearing.flight.components import Guidance
from airbearing.flight.context import Context
from airbearing.flight.guidance._reference import set_reference

_SMOOTHING_S = 0.2


class _Detumble(Command):
    """Brings the platform to rest, and then holds it."""

    NAME = "detumble"

    tolerance_rad_s: Positive = math.radians(0.3)


class Detumble(Guidance):
    COMMAND = _Detumble

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._progress = new_record(layout(tolerance_rad_s=float, mean_rad_s=3, still=bool))
        self.update = bind(_update, context.state, self._progress)

    def start(self, command: _Detumble) -> None:
        self._progress["tolerance_rad_s"], self._progress["still"] = command.tolerance_rad_s, False
        self._progress["mean_rad_s"] = self.context.state["rate_rad_s"]

    def done(self) -> bool:
        return bool(self._progress["still"])


@kernel
def _update(state: Record, progress: Record) -> None:
    if not progress.still:
        set_reference(state, quat(state.quat), ZERO, ZERO)
        mean = vec(progress.mean_rad_s)
        put(
            progress.mean_rad_s,
            mean + (vec(state.rate_rad_s) - mean) * (state.dt_s / (_SMOOTHING_S + state.dt_s)),
        )
        progress.still = norm(vec(progress.mean_rad_s)) < progress.tolerance_rad_s
