"""The relay's references for body and deck: searches for missing ends, and dual line of sight."""

import math

from airbearing.core.kernels import bind, kernel
from airbearing.core.records import Record, layout, new_record
from airbearing.core.rotation import (
    Quat,
    from_rotvec,
    quat,
    relative,
    rotate,
    to_rotvec,
    turn_between,
    turned,
    unrotate,
    wrapped,
)
from airbearing.core.vector import X_AXIS, ZERO, Vec, clamp, dot, inline, norm, put, unit, vec
from airbearing.flight.context import Context
from airbearing.flight.guidance._boresight import Boresight
from airbearing.flight.guidance._reference import attitude, set_reference
from airbearing.flight.guidance._search import Search, swept
from airbearing.flight.optics.axis import Axis, closing_rate, follow, search_rate_rad_s
from airbearing.flight.optics.dual_los import Ends, Form, Pose, about_z, aim
from airbearing.flight.optics.end import SEARCHING, End
from airbearing.flight.tuning import tuning_for

_TRANSMITTER = int(Form.TRANSMITTER)
_APART_S = 0.05
"""The goal's rate and acceleration are differences between solutions for times this far apart."""
_ACCELERATION_SHARE = 0.5
_TURN_BACK_RAD = math.radians(0.5)

_POINTING = layout(
    form=int,
    transmitter=3,
    receiver=3,
    max_tilt_rad=float,
    deck_search_rad_s=float,  # Signed.
    constrained=bool,
    # The reference closes on the goal within these limits. Its rate is in its own axes.
    bandwidth_rad_s=float,
    max_rate_rad_s=float,
    max_acceleration_rad_s2=float,
    quat=4,
    rate_rad_s=3,
)


class Pointing:
    def __init__(self, context: Context, target: End, source: End, deck: Axis) -> None:
        self._context, self._field_rad = context, target.camera.field_rad
        boresight = Boresight(context).record
        boresight["mount_quat"] = target.camera.mount_quat
        self._search = Search(context, boresight)
        self.record = new_record(
            _POINTING,
            transmitter=rotate(Quat(*target.camera.mount_quat), X_AXIS),
            receiver=rotate(Quat(*source.camera.mount_quat), X_AXIS),
            max_tilt_rad=min(boresight["max_tilt_rad"], math.radians(80)),
            deck_search_rad_s=search_rate_rad_s(deck.device, source.camera.field_rad),
        )
        ends = target.record, source.record
        self._step = bind(
            _step, context.state, self.record, *ends, self._search.sweep, deck.record, deck.reading
        )

    def restart(self, leftward: bool) -> None:
        """From the body's present motion."""
        context, record, state = self._context, self.record, self._context.state
        tuning = tuning_for(context.rig, state["inertia_kg_m2"], context.active.allocation.capacity())
        record["quat"], record["rate_rad_s"] = attitude(state), state["rate_rad_s"]
        record["bandwidth_rad_s"], record["max_rate_rad_s"] = tuning.bandwidth_rad_s, tuning.cruise_rad_s
        record["max_acceleration_rad_s2"] = _ACCELERATION_SHARE * tuning.acceleration_rad_s2
        self.look_for_target()
        for search, name in ((self._search.sweep, "speed_rad_s"), (record, "deck_search_rad_s")):
            search[name] = abs(search[name]) * (1 if leftward else -1)

    def look_for_target(self) -> None:
        self._search.begin(self._field_rad, None)

    def update(self) -> None:
        if self._step():
            self._search.next_band()


@kernel
def _step(
    state: Record, pointing: Record, target: Record, source: Record, sweep: Record, deck: Record, at: Record
) -> bool:
    """True when the search for the target has been once round."""
    pose = Pose(quat(pointing.quat), at.angle_rad)
    boresights = Ends(vec(pointing.transmitter), vec(pointing.receiver))
    if target.phase == SEARCHING:
        direction, rate_rad_s = swept(sweep, state.dt_s)
        _pretend(target, direction, rate_rad_s)
    if source.phase == SEARCHING:
        _pretend(source, rotate(pose.quat, about_z(boresights.receiver, pose.deck_rad)), ZERO)
    form = _TRANSMITTER if target.phase == SEARCHING or source.phase == SEARCHING else pointing.form
    before, _ = aim(form, pose, boresights, _ends_after(target, source, -_APART_S), pointing.max_tilt_rad)
    goal, possible = aim(form, pose, boresights, _ends_after(target, source, 0.0), pointing.max_tilt_rad)
    after, _ = aim(form, pose, boresights, _ends_after(target, source, _APART_S), pointing.max_tilt_rad)
    pointing.constrained = not possible
    back_rad, on_rad = _turn_lab(goal.quat, before.quat), _turn_lab(goal.quat, after.quat)
    goal_lab_rad_s = (on_rad - back_rad) / (2.0 * _APART_S)
    _close_on(state, pointing, goal.quat, goal_lab_rad_s, (on_rad + back_rad) / _APART_S**2)

    if source.phase == SEARCHING:
        if at.angle_rad * math.copysign(1.0, pointing.deck_search_rad_s) > deck.travel_rad - _TURN_BACK_RAD:
            pointing.deck_search_rad_s = -pointing.deck_search_rad_s
        follow(deck, state, at.angle_rad, pointing.deck_search_rad_s)
    else:
        # The deck is quicker than the body, so it makes up for the heading that the body still lacks.
        lacking_rad = to_rotvec(relative(quat(state.quat), goal.quat)).z
        lacking_rad_s = (unrotate(goal.quat, goal_lab_rad_s) - vec(pointing.rate_rad_s)).z
        deck_rad_s = wrapped(after.deck_rad - before.deck_rad) / (2.0 * _APART_S) + lacking_rad_s
        follow(deck, state, _within_travel(goal.deck_rad + lacking_rad, deck.travel_rad), deck_rad_s)
    return bool(target.phase == SEARCHING and sweep.swept_rad > math.tau)


@inline
def _pretend(end: Record, direction: Vec, rate_rad_s: Vec) -> None:
    """Stands in for an end that has not been found."""
    put(end.direction, direction)
    put(end.rate_rad_s, rate_rad_s)
    put(end.acceleration_rad_s2, ZERO)


@inline
def _ends_after(target: Record, source: Record, after_s: float) -> Ends:
    return Ends(_direction_after(target, after_s), _direction_after(source, after_s))


@inline
def _direction_after(end: Record, after_s: float) -> Vec:
    turn_rad = (vec(end.rate_rad_s) + vec(end.acceleration_rad_s2) * (0.5 * after_s)) * after_s
    return rotate(from_rotvec(turn_rad), vec(end.direction))


@inline
def _turn_lab(origin: Quat, q: Quat) -> Vec:
    return rotate(origin, to_rotvec(relative(origin, q)))


@inline
def _within_travel(angle_rad: float, travel_rad: float) -> float:
    """The same direction the other way round, if only that can be reached."""
    other_rad = angle_rad - math.copysign(math.tau, angle_rad)
    return other_rad if abs(other_rad) <= travel_rad < abs(angle_rad) else angle_rad


@inline
def _limited(turn: Vec, boresight: Vec, most: float) -> Vec:
    """What moves the transmitter has the first claim, and the roll about it takes what is left."""
    across = turn - boresight * dot(boresight, turn)
    size = min(norm(across), most)
    return unit(across) * size + boresight * clamp(dot(boresight, turn), math.sqrt(most**2 - size**2))


@inline
def _close_on(state: Record, pointing: Record, goal: Quat, goal_lab_rad_s: Vec, goal_lab_rad_s2: Vec) -> None:
    """Moves the reference toward the goal, no faster than the actuators can follow."""
    q, rate_rad_s, boresight = quat(pointing.quat), vec(pointing.rate_rad_s), vec(pointing.transmitter)
    gain, most_rad_s2, gap = pointing.bandwidth_rad_s, pointing.max_acceleration_rad_s2, relative(q, goal)
    across_rad, roll_rad = turn_between(boresight, rotate(gap, boresight)), dot(boresight, to_rotvec(gap))
    closing_rad_s = unit(across_rad) * closing_rate(norm(across_rad), gain, most_rad_s2)
    closing_rad_s = closing_rad_s + boresight * closing_rate(roll_rad, gain, most_rad_s2)
    wanted_rad_s = _limited(unrotate(q, goal_lab_rad_s) + closing_rad_s, boresight, pointing.max_rate_rad_s)
    ahead_rad_s2 = _limited(unrotate(q, goal_lab_rad_s2), boresight, 0.5 * most_rad_s2)
    wanted_rad_s2 = ahead_rad_s2 + (wanted_rad_s - rate_rad_s) * (4.0 * gain)
    acceleration_rad_s2 = _limited(wanted_rad_s2, boresight, most_rad_s2)
    set_reference(state, q, rate_rad_s, acceleration_rad_s2)
    put(state.goal_quat, goal)
    put(pointing.quat, turned(q, (rate_rad_s + acceleration_rad_s2 * (0.5 * state.dt_s)) * state.dt_s))
    put(pointing.rate_rad_s, rate_rad_s + acceleration_rad_s2 * state.dt_s)
