"""What a control law sees."""

from airbearing.core.records import Record, cell, view
from airbearing.core.vector import Array


class State:
    """The present tick, as read-only arrays that change in place. Vectors are in body axes unless said."""

    quat: Array
    """The estimated attitude: body to lab, scalar last."""
    rate_rad_s: Array
    reference_quat: Array
    reference_rate_body_rad_s: Array
    reference_acceleration_body_rad_s2: Array
    """The reference's angular acceleration as seen from the lab, turned into body axes."""
    error_quat: Array
    """reference⁻¹ ⊗ attitude, with a scalar part that is never negative."""
    rate_error_rad_s: Array
    """The body's rate less the reference's."""
    inertia_kg_m2: Array
    """Less the rotors' inertia about their spin axes."""
    stored_momentum_nms: Array
    """Of wheels and CMGs, so that the total is `inertia_kg_m2 @ rate_rad_s + stored_momentum_nms`."""
    known_torque_nm: Array
    """Outside torque that the rig describes: gravity on the offset centre of mass."""

    def __init__(self, record: Record) -> None:
        for name in State.__annotations__:
            array = view(record, name)
            array.flags.writeable = False
            setattr(self, name, array)
        self._t_s, self._dt_s, self._saturated = (cell(record, n) for n in ("t_s", "dt_s", "saturated"))

    @property
    def t_s(self) -> float:
        """Since the first tick."""
        return float(self._t_s[0])

    @property
    def dt_s(self) -> float:
        """Since the last tick, but at most three periods, so that a stall cannot kick an integrator."""
        return float(self._dt_s[0])

    @property
    def saturated(self) -> bool:
        """Whether the actuators fell short of the last torque. An integrator should then hold."""
        return bool(self._saturated[0])
