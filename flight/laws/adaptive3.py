"""Adaptive tracking that learns the three moments of inertia. The law is in `_adaptive`."""

from airbearing.flight.laws._adaptive import AdaptiveLaw


class Adaptive3(AdaptiveLaw):
    PARAMETERS = 3
