"""A balance mass on a straight rail. The body's mass, inertia and centre of mass include it, at zero."""

from airbearing.core.records import layout
from airbearing.core.tables import Direction, NonNegative, Positive, Vector
from airbearing.drivers.device import Device, Inventory, reading


class Slider(Device, kw_only=True):
    KIND = "slider"
    ROLE = "actuator"
    READING = reading(position_m=float)
    # Without `move` it stops where it is.
    COMMAND = layout(move=bool, position_m=float)

    axis: Direction
    mass_kg: Positive
    """Of the part that moves."""
    travel_m: Positive
    """To either side of zero."""
    max_speed_m_s: Positive
    origin_m: Vector = (0.0, 0.0, 0.0)
    """Where the mass is at zero: from the pivot, in body axes."""
    step_m: NonNegative = 0.0
    """The least move."""

    def check(self, rig: Inventory) -> None:
        if sum(slider.mass_kg for slider in rig.of(Slider)) >= rig.body.mass_kg:
            raise ValueError("the sliders weigh more than the body, whose mass_kg includes them")
