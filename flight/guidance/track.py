"""Points a sensor's boresight along its line of sight: search, follow, coast while hidden, search again."""

import math
from typing import Literal

from airbearing.core.commands import CommandError
from airbearing.core.errors import spelt, suggestion
from airbearing.core.kernels import bind, kernel
from airbearing.core.records import Record, Records, layout, new_record
from airbearing.core.rotation import quat, rotate, turn_between
from airbearing.core.tables import NO_ROTATION, NonNegative, Positive
from airbearing.core.vector import ZERO, norm, vec
from airbearing.drivers.rig import Rig, RigCommand
from airbearing.flight.components import Guidance
from airbearing.flight.context import Context
from airbearing.flight.guidance._boresight import Boresight, aim, axis_of
from airbearing.flight.guidance._reference import attitude, rest_at
from airbearing.flight.guidance._search import Search, swept
from airbearing.flight.safety.alarms import Alarms
from airbearing.flight.targets._target_sensors import line_of_sight_sensors
from airbearing.flight.targets.sight import Sight

_PHASES = ("searching", "following", "coasting")
_SEARCHING, _FOLLOWING, _COASTING = range(3)
_FOUND, _LOST, _BAND_DONE = 1, 2, 3
_SHOWN = layout(phase=int)
_PROGRESS = layout(sensor=int, moving=bool, level=bool, coast_s=float, unseen_s=float)


class _Track(RigCommand):
    """Points a line-of-sight sensor or camera at the target that it sees."""

    NAME = "track"

    sensor: str | None = None
    """By default the rig's first."""
    moving: bool = True
    """With false, the target's rate is taken as zero and the readings are used unfiltered."""
    search: bool = False
    """Whether to look for a target that is not in view, or else to refuse."""
    search_rate_rad_s: Positive | None = None
    """By default a rate that can be stopped within the sensor's field."""
    coast_s: NonNegative = 3.0
    """How long to follow the last known motion of a hidden target, before searching or holding."""
    roll: Literal["level", "free"] | None = None
    """Level takes the least tilt, and is the default on a bearing that limits it."""
    tolerance_rad: Positive = math.radians(0.5)
    """The command is done within this. Tracking goes on."""

    def check(self, rig: Rig) -> None:
        names = [sensor.name for sensor in line_of_sight_sensors(rig)]
        self.sensor = self.sensor and spelt(self.sensor, names)
        if self.sensor is not None and self.sensor not in names:
            raise CommandError(
                f"no line of sight comes from '{self.sensor}'; {suggestion(self.sensor, names)}"
            )
        if self.roll == "free" and rig.body.bearing == "yaw":
            raise CommandError("this bearing turns only in yaw, so the roll cannot be free")


class Track(Guidance):
    COMMAND = _Track
    FOLLOWS_TARGET = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._alarms = context.component(Alarms)
        self._sight = context.component(Sight)
        self._boresight = boresight = context.component(Boresight).record
        self._search, self._progress = Search(context, boresight), new_record(_PROGRESS)
        self._shown = context.frame.record("/track", _SHOWN, sparse=True, labels={"phase": _PHASES})
        self._step = bind(
            _step,
            context.state,
            self._shown,
            self._progress,
            boresight,
            self._search.sweep,
            self._sight.lines,
        )
        self.update = self._update

    def start(self, command: _Track) -> None:
        progress, names = self._progress, [sensor.name for sensor in self._sight.sensors]
        index = names.index(command.sensor or names[0])
        sensor, seen = self._sight.sensors[index], self._sight.lines[index]["seen"]
        if not (seen or command.search):
            raise CommandError(f"{sensor.name} has no target in view; give search = true to look for one")
        self._command, self._sensor = command, sensor
        self._boresight["mount_quat"] = getattr(sensor, "mount_quat", NO_ROTATION)
        limited = self._boresight["max_tilt_rad"] < math.inf
        progress["sensor"], progress["moving"], progress["coast_s"] = index, command.moving, command.coast_s
        progress["level"], progress["unseen_s"] = command.roll == "level" if command.roll else limited, 0.0
        rest_at(self.context.state, attitude(self.context.state))
        self._shown["phase"] = _FOLLOWING
        if not seen:
            self._begin_search()

    def done(self) -> bool:
        axis = axis_of(self._boresight)
        error_rad = norm(turn_between(axis, rotate(quat(self.context.state["error_quat"]), axis)))
        return bool(self._shown["phase"] == _FOLLOWING and error_rad < self._command.tolerance_rad)

    def _update(self) -> None:
        news = self._step()
        if news == _FOUND:
            self.context.frame.event("info", "target_found", f"{self._sensor.name} sees the target")
        elif news == _BAND_DONE:
            self._search.next_band()
        elif news == _LOST:
            lost = f"{self._sensor.name} has not seen the target for {self._command.coast_s:g} s"
            self._alarms.sound("tracking_lost", lost)
            if not self._command.search:
                raise CommandError(lost)
            self.context.frame.event("info", "target_lost", f"{lost}; searching")
            self._begin_search()

    def _begin_search(self) -> None:
        self._shown["phase"] = _SEARCHING
        self._search.begin(self._sensor.field_rad, self._command.search_rate_rad_s)  # type: ignore[attr-defined]


@kernel
def _step(
    state: Record, shown: Record, progress: Record, boresight: Record, sweep: Record, lines: Records
) -> int:
    line, searching = lines[progress.sensor], shown.phase == _SEARCHING
    direction, rate, acceleration = vec(line.measured_lab), ZERO, ZERO
    if searching and not line.seen:
        direction, rate = swept(sweep, state.dt_s)
        news = _BAND_DONE if sweep.swept_rad > math.tau else 0
    else:
        shown.phase = _FOLLOWING if line.seen else _COASTING
        progress.unseen_s = 0.0 if line.seen else progress.unseen_s + state.dt_s
        if progress.moving:
            direction, rate = vec(line.direction_lab), vec(line.rate_lab_rad_s)
            acceleration = vec(line.acceleration_lab_rad_s2)
        news = _FOUND if searching else _LOST if progress.unseen_s > progress.coast_s else 0
    aim(state, boresight, direction, rate, acceleration, progress.level)
    return news
