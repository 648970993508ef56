"""An on-off gas thruster. The bearing takes its force, so only its torque about the pivot counts."""

import math
from typing import Annotated

from msgspec import Meta

from airbearing.core.records import layout
from airbearing.core.tables import Direction, NonNegative, Positive, Vector
from airbearing.core.vector import Vec, cross, norm
from airbearing.drivers.device import Device, Inventory, reading

_STANDARD_GRAVITY_M_S2 = 9.80665
_MAX_DELAY_PERIODS = 5
_Delay = Annotated[float, Meta(ge=0, le=1.0)]


class Thruster(Device, kw_only=True):
    KIND = "thruster"
    ROLE = "actuator"
    # A valve's driver says that it is there, but cannot see the valve.
    READING = reading()
    # How much longer the valve stays open, counted from this tick. Zero closes it now.
    COMMAND = layout(open_s=float)

    position_m: Vector
    """From the pivot."""
    direction: Direction
    """Of the force on the body, which is opposite to the jet."""
    force_n: Positive
    specific_impulse_s: Positive = 60.0
    """For the gas used."""
    min_pulse_s: NonNegative = 0.0
    """A shorter command does not open the valve."""
    max_pulse_s: Positive = math.inf
    """The longest pulse of one period. Over the period, it is the duty cap."""
    may_hold_open: bool = False
    """Whether it may stay open beyond `max_pulse_s`, without a break, to oppose a valve that is stuck."""
    pulse_step_s: NonNegative = 0.0
    """The resolution of the pulse timer."""
    period_s: Positive | None = None
    """Pulses start together, this often. By default one tick, or enough ticks for two shortest pulses."""
    opening_delay_s: _Delay = 0.0
    """From the command to the thrust; at most five periods."""
    closing_delay_s: _Delay | None = None
    """By default the opening delay, so that a pulse comes late but keeps its length."""

    def __post_init__(self) -> None:
        if norm(self.torque_nm) <= 1e-6 * self.force_n * norm(Vec(*self.position_m)):
            raise ValueError("gives no torque: its force acts along a line through the pivot")

    @property
    def torque_nm(self) -> Vec:
        return cross(Vec(*self.position_m), Vec(*self.direction) * self.force_n)

    @property
    def flow_kg_s(self) -> float:
        return self.force_n / (self.specific_impulse_s * _STANDARD_GRAVITY_M_S2)

    @property
    def lost_s(self) -> float:
        """By how much the thrust is shorter than the command."""
        return 0.0 if self.closing_delay_s is None else self.opening_delay_s - self.closing_delay_s

    @property
    def longest_delay_s(self) -> float:
        return max(self.opening_delay_s, self.closing_delay_s or 0.0)

    def duty_cap(self, period_s: float) -> float:
        """The most of a period for which it can give thrust. A valve that never closes loses nothing."""
        return min(1.0, (self.max_pulse_s - self.lost_s) / period_s) if self.max_pulse_s < period_s else 1.0

    def check(self, rig: Inventory) -> None:
        period_s = valve_period_s(rig)
        if self.period_s is not None:
            ticks = self.period_s * rig.rate_hz
            if round(ticks) < 1 or abs(ticks - round(ticks)) > 1e-3:
                raise ValueError(f"period_s must be a whole number of ticks, but is {ticks:.4g} of them")
            if abs(self.period_s - period_s) > 0.5 / rig.rate_hz:
                raise ValueError(f"period_s differs from another valve's {period_s:g} s; all share one")
        if self.longest_delay_s > _MAX_DELAY_PERIODS * period_s + 1e-9:
            raise ValueError(f"its delay is more than {_MAX_DELAY_PERIODS} periods; lengthen period_s")
        shortest_s = max(self.min_pulse_s, self.pulse_step_s, self.lost_s + 1e-6)
        if shortest_s > min(period_s, self.max_pulse_s) + 1e-9:
            raise ValueError(f"its shortest pulse, {shortest_s:.4g} s, is above period_s or max_pulse_s")


def valve_period_s(rig: Inventory) -> float:
    """As the rig states it; else the fewest ticks that hold two shortest pulses and a fifth of the delay."""
    thrusters = rig.of(Thruster)
    stated_s = max(thruster.period_s or 0.0 for thruster in thrusters)
    pulse_s = max(max(t.min_pulse_s, t.pulse_step_s, t.lost_s) for t in thrusters)
    roomy_s = max(2 * pulse_s, max(t.longest_delay_s for t in thrusters) / _MAX_DELAY_PERIODS)
    ticks = round(stated_s * rig.rate_hz) or math.ceil(roomy_s * rig.rate_hz - 1e-6)
    return max(1, ticks) * rig.period_ns / 1e9
