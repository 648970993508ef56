"""Points two body axes, which fixes the attitude (Meyer's example 6):

    z = k1 [d¹ × g(d¹ − b¹) + d² × g(d² − b²)] − k2 ω

Each term is that of `one_vector`.
"""

import math

from airbearing.core.kernels import kernel
from airbearing.core.records import Record
from airbearing.core.tables import Direction, Positive
from airbearing.core.vector import cross, norm, vec
from airbearing.flight.law import CompiledLaw, Defaults
from airbearing.flight.laws import _meyer
from airbearing.flight.laws._meyer import command, vector_gradient
from airbearing.flight.tuning import Tuning


@kernel
def _torque(state: Record, gains: Record, values: Record) -> None:
    first = vector_gradient(state, vec(gains.axis), gains.clip)
    command(state, gains, first + vector_gradient(state, vec(gains.second_axis), gains.clip))


class TwoVectors(CompiledLaw["TwoVectors.Gains"]):
    class Gains(_meyer.Gains):
        axis: Direction = (1.0, 0.0, 0.0)
        second_axis: Direction = (0.0, 1.0, 0.0)
        clip: Positive = math.inf

        def __post_init__(self) -> None:
            if norm(cross(vec(self.axis), vec(self.second_axis))) < 1e-3:
                raise ValueError("axis and second_axis are in line, which leaves the turn about them free")

    KERNEL = _torque

    def defaults(self, given: Gains, tuning: Tuning) -> Defaults:
        return _meyer.linear_defaults(given, tuning, terms=2)
