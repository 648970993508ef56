"""Keeps a change of law, actuators or gains from dropping the torque that holds a steady load.

The load is the torque that the rig does not describe, found whatever the law by low-passing, twice,

    d = J ω̇ + ω × (J ω + h) − τ − L

A law that is put in charge knows nothing of it, so −d is added to its torque. About an axis on which that law
has an integrator the addition stays, and stands for the integrator's first value. About the others it fades.
"""

from airbearing.core.kernels import bind, kernel
from airbearing.core.records import Record, layout, new_record
from airbearing.core.vector import Array, cross, mat, norm, put, times, vec
from airbearing.flight.law import CompiledLaw, Law
from airbearing.flight.tuning import Tuning

_AVERAGING, _FADING = 4.0, 40.0
"""Time constants, in units of one over the bandwidth."""
_RECORD = layout(
    rough_nm=3,
    load_nm=3,
    carried_nm=3,
    fading_per_s=3,
    averaging_s=float,
    begun=bool,
    rate_rad_s=3,
    torque_nm=3,
)


class Handover:
    def __init__(self, state: Record) -> None:
        self._record = new_record(_RECORD)
        self.step = bind(_step, state, self._record)
        """After the law, in every tick in which it flies."""

    def forget(self) -> None:
        for name in ("rough_nm", "load_nm", "carried_nm", "begun"):
            self._record[name] = 0

    def carry_nothing(self) -> None:
        self._record["carried_nm"] = 0

    def to_law(self, law: Law, tuning: Tuning) -> None:
        self._record["carried_nm"] = -self._record["load_nm"] * law.AXES
        self.to_gains(law, tuning)

    def to_gains(self, law: Law, tuning: Tuning, dropped_nm: Array | float = 0.0) -> None:
        """`dropped_nm` is what the law's integrator gave with the old gains, less what it gives now."""
        keeps = law.integrates() if isinstance(law, CompiledLaw) else (False, False, False)
        self._record["carried_nm"] += dropped_nm
        self._record["fading_per_s"] = [0.0 if kept else tuning.bandwidth_rad_s / _FADING for kept in keeps]
        self._record["averaging_s"] = _AVERAGING / tuning.bandwidth_rad_s


@kernel
def _step(state: Record, own: Record) -> None:
    rate, inertia, carried = vec(state.rate_rad_s), mat(state.inertia_kg_m2), vec(own.carried_nm)
    if own.begun:
        # What the actuators fell short by is no load, nor is the thrust that momentum dumping cancels.
        given_nm = vec(state.delivered_torque_nm) if state.saturated else vec(own.torque_nm)
        gyroscopic = cross(rate, inertia @ rate + vec(state.stored_momentum_nms))
        surprise_nm = gyroscopic - given_nm - vec(state.known_torque_nm) - vec(own.rough_nm)
        impulse_nms = inertia @ (rate - vec(own.rate_rad_s)) + surprise_nm * state.dt_s
        averaging_s, load = max(own.averaging_s, state.dt_s), vec(own.load_nm)
        put(own.rough_nm, vec(own.rough_nm) + impulse_nms / averaging_s)
        # After one pass, the noise of the last gyro reading is still there in full.
        put(own.load_nm, load + (vec(own.rough_nm) - load) * (state.dt_s / averaging_s))
    own.begun = True
    if norm(carried) > 0.0:
        put(state.torque_nm, vec(state.torque_nm) + carried)
        put(own.carried_nm, carried - times(carried, vec(own.fading_per_s)) * state.dt_s)
    put(own.rate_rad_s, rate)
    put(own.torque_nm, vec(state.torque_nm))
