"""Points one body axis b, and leaves the turn about it free (Meyer's example 5, eq. 33):

    z = k1 d × g(d − b) − k2 ω

d is the direction in which the reference points b, and g clips each element. Unclipped, the feedback is k1 b
× d. The report prints the clipped form with the opposite sign, which is unstable.
"""

import math

from airbearing.core.kernels import kernel
from airbearing.core.records import Record
from airbearing.core.tables import Direction, Positive
from airbearing.core.vector import vec
from airbearing.flight.law import CompiledLaw, Defaults
from airbearing.flight.laws import _meyer
from airbearing.flight.laws._meyer import command, vector_gradient
from airbearing.flight.tuning import Tuning


@kernel
def _torque(state: Record, gains: Record, values: Record) -> None:
    command(state, gains, vector_gradient(state, vec(gains.axis), gains.clip))


class OneVector(CompiledLaw["OneVector.Gains"]):
    class Gains(_meyer.Gains):
        axis: Direction = (1.0, 0.0, 0.0)
        clip: Positive = math.inf

    KERNEL = _torque

    def defaults(self, given: Gains, tuning: Tuning) -> Defaults:
        return _meyer.linear_defaults(given, tuning, terms=1)
