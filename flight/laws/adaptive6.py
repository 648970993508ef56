"""Adaptive tracking that learns the moments and products of inertia. The law is in `_adaptive`."""

from airbearing.flight.laws._adaptive import AdaptiveLaw


class Adaptive6(AdaptiveLaw):
    PARAMETERS = 6
