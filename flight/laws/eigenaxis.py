"""The saturated eigenaxis law (Meyer's example 8, eq. 36). For an error of φ about the axis c:

    z = −k1 min(φ/φs, 1) c − k2 ω

A large error is closed about its own axis at the rate k1/k2, and z stays within 2 k1.
"""

from airbearing.core.kernels import kernel
from airbearing.core.records import Record
from airbearing.core.rotation import quat
from airbearing.flight.law import CompiledLaw, Defaults
from airbearing.flight.laws import _meyer
from airbearing.flight.laws._meyer import command, eigenaxis_gradient
from airbearing.flight.tuning import Tuning


@kernel
def _torque(state: Record, gains: Record, values: Record) -> None:
    command(state, gains, eigenaxis_gradient(quat(state.error_quat), gains.saturation_rad))


class Eigenaxis(CompiledLaw["Eigenaxis.Gains"]):
    class Gains(_meyer.SaturatedGains):
        pass

    KERNEL = _torque

    def defaults(self, given: Gains, tuning: Tuning) -> Defaults:
        return _meyer.saturated_defaults(given, tuning)
