"""The upper deck: a second body that turns about the platform's z, with its centre of mass on that axis."""

from airbearing.drivers.body import Inertia
from airbearing.drivers.device import Inventory
from airbearing.drivers.devices._servo import Servo


class Deck(Servo, kw_only=True):
    KIND = "deck"

    inertia_kg_m2: Inertia
    """About the pivot, in body axes at angle zero. The body's own inertia leaves it out."""

    def check(self, rig: Inventory) -> None:
        if len(rig.of(Deck)) > 1:
            raise ValueError("a rig has at most one deck")
