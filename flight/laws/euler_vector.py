"""Feedback of the Euler vector ε = 2 sin(φ/2) c (Meyer's example 4, eq. 31):

z = −k1 ε − k2 ω
"""

from airbearing.core.kernels import kernel
from airbearing.core.records import Record
from airbearing.core.vector import vec
from airbearing.flight.law import CompiledLaw, Defaults
from airbearing.flight.laws import _meyer
from airbearing.flight.laws._meyer import command
from airbearing.flight.tuning import Tuning


@kernel
def _torque(state: Record, gains: Record, values: Record) -> None:
    command(state, gains, vec(state.error_quat) * 2.0)


class EulerVector(CompiledLaw["EulerVector.Gains"]):
    class Gains(_meyer.Gains):
        pass

    KERNEL = _torque

    def defaults(self, given: Gains, tuning: Tuning) -> Defaults:
        return _meyer.linear_defaults(given, tuning, terms=2)
