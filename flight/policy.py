"""A learnt policy as a law: the same observations and actions in training as in flight."""

from typing import ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from airbearing.core.vector import Array
from airbearing.flight.direct import Commands, numbers
from airbearing.flight.law import Law
from airbearing.flight.state import State

Actions = Literal["torque", "actuators"]


def observation_of(state: State) -> NDArray[np.float32]:
    parts = state.rate_error_rad_s, state.stored_momentum_nms, state.wheel_speed_rad_s, state.gimbal_angle_rad
    return np.concatenate((2 * state.error_quat[:3], *parts), dtype=np.float32)


class Policy(Law):
    """Subclass this, and write `act`. ACTIONS and TICKS are those that it was trained with."""

    ACTIONS: ClassVar[Actions] = "torque"
    TICKS: ClassVar[int] = 1

    _ticks = 0
    _last_s = -np.inf

    def act(self, observation: NDArray[np.float32]) -> ArrayLike:
        """Numbers from −1 to 1, each a share of its limit."""
        raise NotImplementedError("a policy needs a method act(self, observation)")

    def torque(self, state: State) -> ArrayLike | Commands:
        # Not in `reset`, which a subclass may use to load its weights.
        if (t_s := state.t_s) - self._last_s > state.dt_s + 1e-9:
            self._ticks, self._scale = 0, scale_of(self)
        self._last_s = t_s
        if self._ticks % self.TICKS == 0:
            field, least, most = self._scale
            action = numbers(self.act(observation_of(state)), len(most), "the action")
            asked = np.minimum(most, np.maximum(least, action * most))
            self._held = Commands(**{field: asked}) if field else asked
        self._ticks += 1
        return self._held


def scale_of(policy: Policy) -> tuple[str, Array, Array]:
    """The field of `Commands` that its actions go to, if any, and their limits."""
    allocation = policy._context.active.allocation  # noqa: SLF001
    if policy.ACTIONS == "actuators":
        field, inlet = next(iter(allocation.inlets.items()))
        return field, inlet.least, inlet.most
    if policy.ACTIONS != "torque":
        raise ValueError(f"ACTIONS must be 'torque' or 'actuators', not {policy.ACTIONS!r}")
    capacity, free = allocation.capacity(), policy.rig.free_axes
    most_nm = np.array([capacity.torque_nm(axis) if axis @ free else 0.0 for axis in np.eye(3)])
    most_nm[np.isinf(most_nm)] = 0.0
    return "", -most_nm, most_nm
