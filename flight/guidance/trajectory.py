"""Follows a trajectory from a CSV file or a Python function, and comes to rest at its end."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from airbearing.core.commands import Command, CommandError
from airbearing.core.errors import InputError, suggestion
from airbearing.core.kernels import bind, kernel
from airbearing.core.records import Record, Records, layout, new_record
from airbearing.core.rotation import Quat, compose, conjugate, normalised, quat
from airbearing.core.tables import NO_ROTATION, NonNegative, Positive, Table
from airbearing.core.vector import Array, vec
from airbearing.flight.components import Guidance
from airbearing.flight.context import Context
from airbearing.flight.guidance._reference import arrived, attitude, check_tilt, set_reference
from airbearing.flight.guidance._trajectory_source import from_csv, from_function
from airbearing.flight.guidance._trajectory_table import after, tabulate

_FINEST_STEP_S = 0.01
_MAX_ROWS = 1_000_000
_STOPPING_SHARE = 0.5
_CHECKED_ROWS = 1000
"""That `start` looks at, so that it does not hold up a tick."""

_RUN = layout(start_s=float, step_s=float, origin_quat=4, brake_s=float, stop_s=float)
"""The reference begins to slow `brake_s` after the start, and takes `stop_s` to come to rest."""


class _Trajectory(Command, kw_only=True):
    """Follows a CSV file or `file.py:function`, which the scenario must name."""

    NAME = "trajectory"

    file: str
    """Relative to the scenario."""
    duration_s: Positive | None = None
    """A function needs it. It cuts a CSV file short."""
    relative: bool = False
    """Whether the attitudes count from the present one. Rates and accelerations always do."""
    smoothing_s: NonNegative = 0.1
    """Rows of attitude closer than half of this are fitted, so that their rounding shakes nothing."""
    tolerance_rad: Positive = math.radians(0.5)
    """The command is done when it has ended, and the error is within this."""


class _Settings(Table):
    load: tuple[_Trajectory, ...] = ()
    """Trajectories for an operator to start."""


class _Loaded(NamedTuple):
    command: _Trajectory
    rows: Records
    step_s: float
    room_s: float
    integrated: bool
    unused: list[str]
    sample: Records
    """Some of the rows, with those of the highest rate and acceleration among them."""
    follow: Callable[[], None]


class Trajectory(Guidance):
    COMMAND = _Trajectory

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._loaded: list[_Loaded] = []
        self._run = new_record(_RUN)
        for index, command in enumerate(context.settings("trajectory", _Settings).load):
            try:
                self.prepare(command)
            except CommandError as error:
                raise (context.key / "trajectory" / "load" / index).error(str(error)) from None

    def prepare(self, command: _Trajectory) -> None:
        context, duration_s = self.context, command.duration_s
        try:
            if ".py" not in command.file.lower():
                samples = from_csv(context.file(command.file))
                t_s = self._times(min(duration_s or math.inf, samples.t_s[-1]))
                rows, room_s = tabulate(samples, t_s, command.smoothing_s)
            elif duration_s is None:
                raise CommandError("a trajectory from a function needs duration_s")
            else:
                t_s = self._times(duration_s)
                samples = from_function(context.reference(command.file), self._times(duration_s, 2))
                rows, room_s = tabulate(samples, t_s, None)
        except InputError as error:
            raise CommandError(str(error)) from None
        peaks = [
            np.linalg.norm(rows[name], axis=1).argmax() for name in ("rate_rad_s", "acceleration_rad_s2")
        ]
        sample = rows[[*range(0, len(rows), 1 + len(rows) // _CHECKED_ROWS), *peaks, -1]]
        follow = bind(_follow, context.state, self._run, rows)
        integrated = samples.form in ("rate", "acceleration")
        loaded = _Loaded(command, rows, t_s[1], room_s, integrated, samples.unused, sample, follow)
        self._check(loaded, None if command.relative or loaded.integrated else Quat(*NO_ROTATION))
        self._loaded.append(loaded)

    def start(self, command: _Trajectory) -> None:
        loaded, state, run = self._find(command), self.context.state, self._run
        origin = Quat(*NO_ROTATION)
        if command.relative or loaded.integrated:
            # From the reference if the body is at it, so that its small error is not built in.
            here = quat(state["reference_quat"]) if arrived(state, command.tolerance_rad) else attitude(state)
            if self.context.rig.body.bearing == "yaw":
                here = normalised(Quat(0.0, 0.0, here.z, here.w))  # Any tilt is the estimate's error.
            origin = compose(here, conjugate(quat(loaded.rows[0]["quat"])))
        self._check(loaded, origin)
        if (share := self._torque_share(loaded.sample["acceleration_rad_s2"])) > 1.0:
            text = f"{command.file} asks for {share:.3g} times the actuators' torque; the body will lag"
            self.context.frame.event("info", "trajectory_too_quick", text)
        if loaded.unused:
            text = f"{command.file}: these columns have no effect: {', '.join(loaded.unused)}"
            self.context.frame.event("result", "trajectory", text, columns=loaded.unused)
        length_s = loaded.step_s * (len(loaded.rows) - 1)
        stop_s = max(loaded.step_s, self._torque_share(loaded.rows[-1]["rate_rad_s"]) / _STOPPING_SHARE)
        # Stopping covers half as much of the path as going on would. What has no room comes before the end.
        stop_s = min(stop_s, 2 * (length_s + loaded.room_s))
        brake_s = length_s - max(0.0, stop_s / 2 - loaded.room_s)
        run["start_s"], run["step_s"], run["origin_quat"] = state["t_s"], loaded.step_s, origin
        run["brake_s"], run["stop_s"] = brake_s, stop_s
        self._tolerance_rad, self.update = command.tolerance_rad, loaded.follow
        self._end_s = state["t_s"] + brake_s + stop_s

    def done(self) -> bool:
        state = self.context.state
        return state["t_s"] >= self._end_s and arrived(state, self._tolerance_rad)

    def _times(self, duration_s: float, per_row: int = 1) -> Array:
        step_s = max(_FINEST_STEP_S, self.context.period_s)
        if duration_s > step_s * _MAX_ROWS:
            raise CommandError(
                f"the trajectory lasts {duration_s:g} s; the limit is {step_s * _MAX_ROWS:g} s"
            )
        return np.linspace(0.0, duration_s, per_row * max(1, round(duration_s / step_s)) + 1)

    def _find(self, command: _Trajectory) -> _Loaded:
        named = [loaded for loaded in self._loaded if loaded.command.file == command.file]
        same_length = [loaded for loaded in named if loaded.command.duration_s == command.duration_s]
        for loaded in [each for each in named if each.command == command] + same_length:
            return loaded
        if named and command.duration_s is None:
            return named[0]
        hint = suggestion(command.file, {loaded.command.file for loaded in self._loaded})
        raise CommandError(
            f"'{command.file}' was not loaded before the run{' with that duration' * bool(named)}; "
            f"list it under [[control.trajectory.load]] in the scenario{f' ({hint})' * (not named)}"
        )

    def _check(self, loaded: _Loaded, origin: Quat | None) -> None:
        """The rate, and the tilt if it is known where the trajectory starts."""
        rig, name = self.context.rig, loaded.command.file
        fastest_rad_s = np.linalg.norm(loaded.sample["rate_rad_s"], axis=1).max()
        if fastest_rad_s > rig.limits.rate_rad_s:
            raise CommandError(f"{name} reaches {math.degrees(fastest_rad_s):.3g} deg/s, past the rate limit")
        if origin is not None:
            q = compose(origin, Quat(*loaded.sample["quat"].T))
            check_tilt(rig, 2 * math.asin(min(1.0, np.hypot(q.x, q.y).max())), name)

    def _torque_share(self, acceleration_rad_s2: Array) -> float:
        rows_per_nm = self.context.active.allocation.capacity().torque_rows_per_nm
        return float(np.abs(acceleration_rad_s2 @ self.context.state["inertia_kg_m2"] @ rows_per_nm.T).max())


@kernel
def _follow(state: Record, run: Record, rows: Records) -> None:
    """To stop, the path's own time slows evenly to a standstill. Past the last row its rate goes on."""
    elapsed_s = state.t_s - run.start_s
    braked_s = min(max(0.0, elapsed_s - run.brake_s), run.stop_s)
    pace = 1.0 - braked_s / run.stop_s
    path_s = min(elapsed_s, run.brake_s) + braked_s * (1.0 + pace) / 2
    index = min(int(path_s / run.step_s + 1e-6), len(rows) - 1)
    q, rate_rad_s = after(rows[index], path_s - index * run.step_s)
    slowing_per_s = 1.0 / run.stop_s if elapsed_s >= run.brake_s - 1e-9 and pace > 0.0 else 0.0
    acceleration_rad_s2 = vec(rows[index].acceleration_rad_s2) * pace**2 - rate_rad_s * slowing_per_s
    set_reference(state, compose(quat(run.origin_quat), q), rate_rad_s * pace, acceleration_rad_s2)
